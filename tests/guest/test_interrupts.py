"""Ctrl-C and SIGTERM, at the moments when an exception would be lost or would do harm."""

import signal
import sys
import threading
from contextlib import contextmanager

import cvxpy as cp
import numba
import numpy as np
import osqp
import pytest

import nummodel as nm
from nummodel.central.attempt import Accuracy
from nummodel.cli import terminal
from nummodel.process import interrupts
from nummodel.runtime import driver
from nummodel.runtime.rounds import ProviderRounds
from nummodel.subproblems import solver
from tests import models

SLOW = "solve two-links --algorithm admm --option rho=1e-9 --max-rounds 50"


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@contextmanager
def ctrl_c_on_entering(name):
    """As the first Python function of this name is called, whoever calls it."""

    def watch(frame, event, _):
        if event == "call" and frame.f_code.co_name == name:
            sys.setprofile(None)
            ctrl_c()

    sys.setprofile(watch)
    try:
        yield
    finally:
        sys.setprofile(None)


def assert_stopped(result):
    assert result.status == "stopped" and result.message.startswith("interrupted")
    assert result.violation <= 1e-9 and np.isfinite(result.value)


@pytest.mark.parametrize(
    "callee",
    ["_numba_unpickle", "_raw_object_cache_notify"],
    ids=["as a kernel returns a tuple", "as LLVM compiles"],
)
def test_in_python_code_that_numba_calls(callee):
    def run_a_kernel(now):
        if now.round == 3:
            with ctrl_c_on_entering(callee):
                numba.njit(lambda x: (x, x))(np.ones(1))

    result = models.line().solve("admm", rho=1e-3, callback=run_a_kernel)
    assert_stopped(result)
    assert result.rounds == 3


def test_a_compilation_is_given_up_and_can_be_taken_up_again():
    kernel = numba.njit(lambda x: x + 1)
    with pytest.raises(KeyboardInterrupt), interrupts.handled(), ctrl_c_on_entering("run_pass"):
        kernel(1)
    assert not kernel.signatures
    assert kernel(1) == 2


def test_the_answer_is_printed_whole(record, monkeypatch):
    write = terminal.write
    monkeypatch.setattr(terminal, "write", lambda text: (ctrl_c(), write(text)))
    assert record("solve two-links")["status"] == "optimal"


def test_in_clarabels_callback(monkeypatch, capfd):
    monkeypatch.setattr(Accuracy, "is_met", lambda *_, **__: ctrl_c())
    assert models.line().solve().message.startswith("interrupted")
    assert capfd.readouterr() == ("", "")


def test_as_auto_switches(monkeypatch):
    usual = driver.Driver._stepper

    def stepper(self, name):
        if self.recorder.round:
            ctrl_c()
        return usual(self, name)

    monkeypatch.setattr(driver.StallDetector, "__call__", lambda self, round, _: round >= 2)
    monkeypatch.setattr(driver.Driver, "_stepper", stepper)
    result = models.line().solve(tol=1e-12, max_rounds=1000)
    assert_stopped(result)
    assert result.rounds >= 2


@pytest.fixture
def ctrl_c_in_osqp(monkeypatch):
    """The first solve runs until a real signal reaches OSQP's own handler. Gives its status."""
    usual, statuses = osqp.OSQP.solve, []

    def solve(self, **settings):
        if statuses:
            return usual(self, **settings)
        names = "max_iter", "check_termination", "time_limit"
        before = {name: getattr(self.settings, name) for name in names}
        self.update_settings(max_iter=2**31 - 1, check_termination=0, time_limit=60.0)
        threading.Timer(0.2, ctrl_c).start()
        found = usual(self, **settings)
        self.update_settings(**before)
        statuses.append(found.info.status)
        return found

    monkeypatch.setattr(osqp.OSQP, "solve", solve)
    return statuses


def quadratic():
    x = cp.Variable(3)
    return nm.from_cvxpy(cp.Problem(cp.Maximize(-cp.sum_squares(x - 1)), [cp.sum(x) <= 1]))


def test_in_osqp_only_json_is_printed(ctrl_c_in_osqp, record, monkeypatch):
    monkeypatch.setattr(solver, "_MOST_VARIABLES", 0)  # so that no kernel takes the agents
    found = record("solve load-balancing --algorithm admm", exits=1)
    assert (ctrl_c_in_osqp, found["status"]) == (["interrupted"], "stopped")


def test_in_osqp_as_the_references_solver(ctrl_c_in_osqp):
    with pytest.raises(KeyboardInterrupt):
        quadratic().reference(solver="OSQP")
    assert ctrl_c_in_osqp == ["interrupted"]


def test_osqp_passes_the_signal_to_a_programs_own_handler(ctrl_c_in_osqp):
    heard = []
    signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    assert quadratic().reference(solver="OSQP").status == "optimal"
    assert (ctrl_c_in_osqp, heard) == (["interrupted"], [signal.SIGINT])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda each: each.name)
def test_the_command_ends_the_round_and_saves_it(number, record, monkeypatch):
    usual, rounds, before = ProviderRounds.step, [], signal.getsignal(number)

    def step(self, limits):
        rounds.append(self.round)
        if self.round == 6:
            signal.raise_signal(number)
            signal.raise_signal(number)  # as `timeout` does: to the process, and to its group
        usual(self, limits)

    monkeypatch.setattr(ProviderRounds, "step", step)
    stopped = record(SLOW, "--checkpoint", "run.ck", exits=1)
    assert (stopped["status"], stopped["rounds"]) == ("stopped", 7)
    assert signal.getsignal(number) is before
    record(SLOW, "--checkpoint", "run.ck", exits=1)
    assert rounds == list(range(50))


def test_a_second_ctrl_c_does_not_wait_for_the_checkpoint(tmp_path, monkeypatch):
    def twice(now):
        ctrl_c()
        ctrl_c()

    monkeypatch.setattr(interrupts, "_REPEATS", 0.0)
    assert_stopped(models.line().solve("admm", checkpoint=tmp_path / "run.ck", callback=twice))
    assert not list(tmp_path.iterdir())
