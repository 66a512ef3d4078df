"""Real workers and ranks, on loopback alone, in a job that is ended from outside."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

import nummodel as nm
from nummodel.files.archive import open_archive
from tests import models
from tests.engines.test_mpi import LAUNCHER, LOOPBACK

ENDLESS = "solve two-links --algorithm admm --option rho=1e-9 --max-rounds 100000000 --json"


@pytest.mark.parametrize("engine", ["dask", "mpi"])
def test_sigterm_to_every_process_of_a_job(engine, tmp_path):
    psutil, path = pytest.importorskip("psutil"), tmp_path / "run.ck"
    words = [sys.executable, "-m", "nummodel.cli", *ENDLESS.split(), "--checkpoint", str(path)]
    if engine == "dask":
        words += ["--workers", "1"]
    elif LAUNCHER.exists():
        words = [str(LAUNCHER), "-n", "2", *words, "--engine", "mpi"]
    else:
        pytest.skip("needs the mpich wheel's launcher")
    job = psutil.Popen(words, stdout=subprocess.PIPE, env=os.environ | LOOPBACK)
    while not path.exists() and job.poll() is None:
        time.sleep(0.05)
    processes = job.children() + ([job] if engine == "dask" else [])
    try:
        for process in processes:
            process.send_signal(signal.SIGTERM)
        found = json.loads(job.communicate(timeout=120)[0])
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    assert found["status"] == "stopped" and found["message"].startswith("interrupted")
    with open_archive(path, "checkpoint") as saved:
        assert saved["common"]["round"] == found["rounds"]


@pytest.mark.filterwarnings(
    # Dask leaves the sockets of a closed cluster to the garbage collector.
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)
def test_a_cluster_that_closes_names_the_checkpoint(tmp_path):
    distributed, path = pytest.importorskip("distributed"), tmp_path / "run.ck"
    from nummodel.engines.cluster import local_cluster

    with (
        local_cluster(1) as cluster,
        distributed.Client(cluster, timeout=2, set_as_default=False) as client,
        pytest.raises(nm.NummodelError, match=r"cluster closed.*resume.*run\.ck"),
    ):
        models.line().solve(
            "admm",
            engine=client,
            checkpoint=path,
            callback=lambda now: now.round == 3 and cluster.close(),
        )
    assert models.line().solve("admm", checkpoint=path).status == "optimal"
