"""Real worker processes, on loopback alone."""

import json
import os
import signal
import time
from functools import wraps

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

import nummodel as nm
from nummodel.cli import app
from nummodel.engines.dask import DaskEngine
from nummodel.runtime.rows.remote import scattered_part
from tests import models

distributed = pytest.importorskip("distributed")

from nummodel.engines import cluster, dask  # noqa: E402

pytestmark = pytest.mark.filterwarnings(
    # Dask leaves the sockets of a killed worker to the garbage collector.
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)


@pytest.fixture(scope="module")
def client():
    with cluster.connected(workers=2) as connected:
        yield connected


def killing(client, at):
    """A callback that kills one of this cluster's own workers in a round."""
    client.wait_for_workers(2)
    victim = min(client.run(os.getpid).values())
    return lambda now: now.round == at and os.kill(victim, signal.SIGKILL)


@pytest.mark.parametrize("name", ["admm", "newton"])
def test_the_local_answer(name, client):
    model = models.line((1, 1))
    found = model.solve(name, engine=client)
    assert (found.status, found.rounds) == ("optimal", model.solve(name).rounds)
    assert found["rate"] == approx(models.line_optimum(1, 1)[0], abs=5e-3)
    assert all(address.startswith("tcp://127.0.0.1:") for address in client.nthreads())


def test_ctrl_c_leaves_the_best_point(client, engines):
    def interrupt(now):
        for process in client.run(os.getpid).values():  # as a terminal would
            os.kill(process, signal.SIGINT)
        raise KeyboardInterrupt

    found = models.line().solve("admm", engine=client, callback=interrupt)
    assert found.message.startswith("interrupted") and engines[-1].replacements == 0


def test_a_slow_worker_does_not_hold_up_asynchronous_rounds(client):
    def slow_down(seconds):
        from nummodel.runtime.worker import Worker

        step = Worker.usual = getattr(Worker, "usual", Worker.step)
        Worker.step = wraps(step)(lambda *arguments: (time.sleep(seconds), step(*arguments))[1])

    model, slow = nm.load("load-balancing"), [min(client.nthreads())]
    client.run(slow_down, 0.3, workers=slow)
    try:
        found = model.solve("admm", engine=client, network=nm.Network(asynchronous=True))
    finally:
        client.run(slow_down, 0.0, workers=slow)
    assert found.status == "optimal"
    assert found.value == approx(-7901.084, abs=1e-4 * found.scale)
    # All 30 users are asked in every round, but 15 of them answer in fewer than half.
    assert found.messages < (30 + 15 + 15 / 2) * found.rounds
    with pytest.raises(nm.NummodelError, match="newton has no meaning under stale messages"):
        model.solve("newton", engine=client, network=nm.Network(asynchronous=True))


def test_a_killed_worker_is_replaced_from_its_last_saved_state(client, monkeypatch, engines):
    monkeypatch.setattr(dask, "_MOST_JOURNAL", 5000)
    model, settings = nm.load("load-balancing"), {"network": nm.Network(drop=0.1), "tol": 1e-3}
    found = model.solve("admm", engine=client, callback=killing(client, 20), **settings)
    alone = model.solve("admm", **settings)
    assert engines[-1].replacements == 1
    assert (found.status, found.rounds) == ("optimal", alone.rounds)
    assert found["x"] == approx(alone["x"], abs=1e-6)


def test_a_killed_worker_reads_its_rows_again(client, users, users_alone, tmp_path):
    model, path = nm.load("load-balancing", users), tmp_path / "run.ck"
    found = model.solve(engine=client, checkpoint=path, callback=killing(client, 5))
    assert scattered_part(found).engine.replacements == 1
    assert (found.status, found.rounds) == ("optimal", users_alone.rounds)
    assert np.abs(found["x"] - users_alone["x"]).max() < 1e-6


def test_an_error_on_a_worker_is_not_taken_for_its_loss(client, tmp_path):
    (tmp_path / "run.ck.parts").write_text("in the way")
    with pytest.raises(nm.NummodelError, match="cannot be written"):
        models.line().solve(engine=client, checkpoint=tmp_path / "run.ck")


def test_the_command_takes_a_schedulers_address(client):
    words = ["solve", "two-links", "--json", "--scheduler", client.scheduler.address]
    outcome = CliRunner().invoke(app, words, catch_exceptions=False)
    assert json.loads(outcome.stdout)["status"] == "optimal"


def test_a_cluster_of_its_own_leaves_the_answer_behind(client, users, users_alone, monkeypatch):
    from contextlib import nullcontext

    monkeypatch.setattr(cluster, "connected", lambda: nullcontext(client))
    found = nm.load("load-balancing", users).solve(engine="dask")
    assert scattered_part(found).engine.replicas[0].actor is None
    assert np.abs(found["x"] - users_alone["x"]).max() < 1e-6


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--engine mpl", "did you mean 'mpi'"),
        ("--workers 0", "from 1 to"),
        ("--engine local --workers 2", "--workers goes with --engine dask"),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "cannot go with --scheduler"),
        ("--asynchronous", "needs the dask engine"),
        ("--checkpoint a.json --out a.json", "would be written over it"),
    ],
)
def test_flags_that_do_not_fit(flags, words):
    outcome = CliRunner().invoke(app, ["solve", "two-links", *flags.split()])
    assert outcome.exit_code == 2 and words in outcome.stderr


@pytest.fixture
def engines(monkeypatch):
    """Every engine that a solve has made."""
    made, start = [], DaskEngine.start
    monkeypatch.setattr(
        DaskEngine, "start", lambda self, recipe: (made.append(self), start(self, recipe))[1]
    )
    return made
