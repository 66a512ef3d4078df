"""How load balancing scales over MPI ranks and Dask workers, on this machine's loopback.

    python tests/benchmarks/scaling.py [speed | memory] [--users N] [--repeats N]

Speed compares two workers of one thread with one, at a million users: the rounds alone, and the
whole command. Memory compares the largest of four ranks with one process, at two million.
"""

import argparse
import atexit
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SITES = 10
LEAST_SPEED_UP, MOST_MEMORY = 1.7, 0.4
ENVIRONMENT = {
    "MPIR_CVAR_CH4_NETMOD": "ucx",
    "UCX_TLS": "self,sm",
    "UCX_NET_DEVICES": "lo",
    "FI_PROVIDER": "shm",
    "NUMMODEL_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def write_data(folder, users):
    import numpy as np

    rng = np.random.default_rng(0)
    np.save(folder / "latency.npy", rng.uniform(50, 100, (users, SITES)))
    np.save(folder / "demand.npy", rng.uniform(4.5, 13.5, users))


def solve(folder, engine, workers):
    """The result's record, with the command's wall time and each process's peak in MB."""
    command = [sys.executable, __file__, "measured", "solve", "load-balancing", "--json"]
    command += ["--set", "latency=latency.npy", "--set", "demand=demand.npy", "--out", "x.npz"]
    command += ["--engine", engine, *(["--workers", str(workers)] * (engine == "dask"))]
    if engine == "local":
        command.remove("--json")  # it would print every user's row
    if engine == "mpi":
        command = [Path(sys.executable).with_name("mpiexec.gforker"), "-n", str(workers), *command]
    began = time.perf_counter()
    done = subprocess.run(
        command, cwd=folder, env=os.environ | ENVIRONMENT, stdout=subprocess.PIPE, check=True
    )
    wall, peaks = time.perf_counter() - began, list(folder.glob("*.peak"))
    record = {} if engine == "local" else json.loads(done.stdout)
    record |= {"wall": wall, "peaks": [float(each.read_text()) for each in peaks]}
    for each in peaks:
        each.unlink()
    return record


def measured(arguments):
    """Run the command in this process, and leave its peak memory in a file."""

    def note():
        unit = 2**20 if sys.platform == "darwin" else 2**10
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
        Path(f"{os.getpid()}.peak").write_text(str(peak))

    from nummodel.cli import main

    atexit.register(note)
    main(arguments)


def speed(folder, users, repeats):
    write_data(folder, users)
    ratios = {}
    for engine in ("mpi", "dask"):
        runs = {n: [solve(folder, engine, n) for _ in range(repeats)] for n in (1, 2)}
        for key, what in (("seconds", "the rounds"), ("wall", "the whole command")):
            one, two = (min(run[key] for run in runs[n]) for n in (1, 2))
            ratios[engine, key] = one / two
            print(f"{engine}, {users:,} users, {what}: {one:.2f} s, {two:.2f} s, {one / two:.2f}x")
        print(f"  {runs[2][0]['algorithm']}, {runs[2][0]['rounds']} rounds")
    return ratios["mpi", "seconds"] >= LEAST_SPEED_UP


def memory(folder, users):
    write_data(folder, users)
    (single,), ranks = solve(folder, "local", 1)["peaks"], solve(folder, "mpi", 4)["peaks"]
    print(
        f"{users:,} users: one process peaks at {single:,.0f} MB, and four ranks at "
        f"{min(ranks):,.0f} to {max(ranks):,.0f} MB: {max(ranks) / single:.0%}"
    )
    return max(ranks) < MOST_MEMORY * single


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("what", nargs="?", choices=["speed", "memory"])
    parser.add_argument("--users", type=int)
    parser.add_argument("--repeats", type=int, default=3)
    asked, met = parser.parse_args(), True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_data(folder, 60_000)
        solve(folder, "mpi", 1)  # compiles the kernels
        if asked.what != "memory":
            met &= speed(folder, asked.users or 1_000_000, asked.repeats)
        if asked.what != "speed":
            met &= memory(folder, asked.users or 2_000_000)
    sys.exit(0 if met else "a target is missed")


if __name__ == "__main__":
    measured(sys.argv[2:]) if sys.argv[1:2] == ["measured"] else main()
