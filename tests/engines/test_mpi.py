"""Real ranks, started on loopback alone."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests import models

LAUNCHER = Path(sys.executable).with_name("mpiexec.gforker")
LOOPBACK = {
    "MPIR_CVAR_CH4_NETMOD": "ucx",
    "UCX_TLS": "self,sm",
    "UCX_NET_DEVICES": "lo",
    "FI_PROVIDER": "shm",
    "MPIEXEC_TIMEOUT": "240",
    "PYTHONPATH": str(Path(__file__).parents[2]),
}
pytestmark = pytest.mark.skipif(not LAUNCHER.exists(), reason="needs the mpich wheel's launcher")

SCRIPT = """
import json, os, signal, sys
import numpy as np
from mpi4py import MPI
import nummodel as nm
from tests import models

rank, found = MPI.COMM_WORLD.rank, {}

def error_of(model, **settings):
    try:
        model.solve("admm", engine="mpi", **settings)
    except Exception as error:
        return f"{type(error).__name__}: {error}"

model = models.line((1, 1))
for name in ("admm", "newton", "consensus-admm"):
    ours, alone = model.solve(name, engine="mpi"), model.solve(name)
    found[name] = [ours.status, ours.rounds - alone.rounds, ours["rate"].tolist()]
found["one fails"] = error_of(model, callback=lambda now: 1 / (now.round + rank - 4))
found["two models"] = error_of(models.line((1, 1 + rank)))
stop = (lambda now: True) if rank else None
found["one stops"] = model.solve("admm", engine="mpi", callback=stop).rounds
interrupt = lambda now: rank and now.round == 2 and os.kill(os.getpid(), signal.SIGINT)
found["ctrl-c"] = model.solve("admm", engine="mpi", callback=interrupt).message
large = nm.load("load-balancing", json.loads(sys.argv[1])).solve(engine="mpi")
if rank == 0:
    # Rank 1 has gone on to exit, and still hands over its rows.
    found["served"] = large["x"].sum(axis=1)[[0, -1]].tolist()
    found["left"] = error_of(model)
open(f"{rank}.json", "w").write(json.dumps(found))
"""
KILLED = """
import os, signal, sys
from mpi4py import MPI
from nummodel.cli import main
from nummodel.runtime.checkpoint import Generation

write_part, savings = Generation.write_part, []

def dying(self, index, tables):
    # Between the two ranks' parts of a later saving, which is the worst moment.
    savings.append(index)
    if MPI.COMM_WORLD.rank == 1 and len(savings) == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    write_part(self, index, tables)

Generation.write_part = dying
main(sys.argv[1:])
"""


def launch(folder, ranks, *arguments):
    return subprocess.run(
        [LAUNCHER, "-n", str(ranks), sys.executable, *arguments],
        cwd=folder,
        env=os.environ | LOOPBACK,
        capture_output=True,
        text=True,
        timeout=300,
    )


@pytest.fixture(scope="module")
def ranks(tmp_path_factory, users):
    """What each of two ranks saw in one script."""
    folder = tmp_path_factory.mktemp("ranks")
    done = launch(folder, 2, "-c", SCRIPT, json.dumps(users))
    assert (done.returncode, done.stderr) == (0, "")
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in (0, 1)]


@pytest.mark.parametrize("name", ["admm", "newton", "consensus-admm"])
def test_every_rank_gets_the_local_answer(ranks, name):
    assert ranks[0][name] == ranks[1][name]
    assert ranks[0][name] == ["optimal", 0, approx(models.line_optimum(1, 1)[0], abs=5e-3)]


def test_an_error_on_one_rank_is_raised_on_all(ranks):
    assert ranks[0]["one fails"] == "NummodelError: rank 1: ZeroDivisionError: division by zero"
    assert ranks[1]["one fails"] == "ZeroDivisionError: division by zero"
    assert all("different models" in each["two models"] for each in ranks)
    assert "another rank has exited" in ranks[0]["left"]


def test_one_rank_can_stop_all(ranks):
    assert [each["one stops"] for each in ranks] == [1, 1]
    assert all(each["ctrl-c"].startswith("interrupted") for each in ranks)


def test_one_rank_alone_can_gather(ranks, users):
    assert ranks[0]["served"] == approx(np.load(users["demand"])[[0, -1]])


def test_a_killed_job_resumes_on_another_number_of_ranks(tmp_path, users, users_alone):
    command = ["solve", "load-balancing", "--engine", "mpi", "--checkpoint", "run.ck", "--json"]
    command += ["--out", "x.npz", *(f"--set={name}={path}" for name, path in users.items())]
    killed = launch(tmp_path, 2, "-c", KILLED, *command)
    assert killed.stdout == "" and not (tmp_path / "x.npz").exists()
    assert (tmp_path / "run.ck").exists()
    resumed = launch(tmp_path, 3, "-m", "nummodel.cli", *command)
    assert (resumed.returncode, resumed.stderr) == (0, "")
    record = json.loads(resumed.stdout)  # one object: only rank 0 prints
    assert (record["status"], record["rounds"]) == ("optimal", users_alone.rounds)
    with np.load(tmp_path / "x.npz") as archive:
        assert np.abs(archive["x"] - users_alone["x"]).max() < 1e-6


def test_bad_input_on_one_rank_ends_the_job_in_one_message(tmp_path):
    script = (
        "from mpi4py import MPI; from nummodel.cli import main; "
        "main(['solve', ['two-links', 'lost.toml'][MPI.COMM_WORLD.rank], '--engine', 'mpi'])"
    )
    done = launch(tmp_path, 2, "-c", script)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "error: rank 1: lost.toml: no such file\n"


def test_an_uncaught_error_outside_a_solve_ends_the_job(tmp_path):
    script = (
        "from mpi4py import MPI; from nummodel.engines import choice; "
        "1 / (1 - MPI.COMM_WORLD.rank); MPI.COMM_WORLD.Barrier()"
    )
    done = launch(tmp_path, 2, "-c", script)
    assert done.returncode == 1 and "ZeroDivisionError" in done.stderr
    assert "Timeout" not in done.stderr
