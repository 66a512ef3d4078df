"""A solve leaves the process as it found it, and works in a forked child."""

import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from threadpoolctl import threadpool_info

import nummodel as nm
from nummodel.kernels import clock
from nummodel.process.filters import filtered
from nummodel.report.svg import drawn
from tests import models

FORKING = """
import os, signal
import cvxpy as cp, numpy as np

def flows():
    x, routes = cp.Variable(500), np.random.default_rng(0).random((250, 500)) < 0.08
    return cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [routes @ x <= 1])

def solve():
    import nummodel as nm
    model = nm.from_cvxpy(flows())
    assert nm.verify(model, model.reference()).verdict == "optimal"

def in_a_child():
    if not (child := os.fork()):
        signal.alarm(60)
        solve()
        os._exit(0)
    return os.waitpid(child, 0)[1]

flows().solve(solver="CLARABEL")  # starts its thread pool before nummodel is imported
first = in_a_child()
solve()
print(first, in_a_child())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_forked_child_does_not_wait_for_its_parents_threads():
    done = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True)
    assert done.stdout == "0 0\n", done.stderr


def overlapping(work):
    """Two threads call `work(pause)`, so that the first to start is also the first to end."""
    entered, both, left = (threading.Event() for _ in range(3))
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(work, lambda: (entered.set(), both.wait(60)))
        assert entered.wait(60)
        second = pool.submit(work, lambda: (both.set(), left.wait(60)))
        found = first.result()
        left.set()
        return found, second.result()


def blas_threads():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]


def test_overlapping_solves_give_back_the_blas_threads():
    def solve(pause):
        during = []
        models.line().solve(
            "admm", callback=lambda _: (during or during.append(blas_threads()), pause())
        )
        return set(during[0])

    models.line().solve()
    before = blas_threads()
    assert overlapping(solve) == ({1}, {1})
    assert blas_threads() == before


def test_overlapping_filters_leave_nothing_behind():
    def warn(pause):
        with filtered("ignore"):
            pause()
            warnings.warn("hidden", stacklevel=1)

    before = list(warnings.filters)
    overlapping(warn)
    assert warnings.filters == before


def test_a_filter_hides_no_warning_of_another_thread():
    with filtered("ignore"), ThreadPoolExecutor(1) as pool:
        assert isinstance(pool.submit(warnings.warn, "theirs").exception(), UserWarning)


def test_overlapping_plots_give_back_the_style():
    from matplotlib import rcParams

    before = rcParams["svg.hashsalt"], list(warnings.filters)
    assert all(svg for svg, _ in overlapping(lambda pause: drawn(lambda ax: pause(), 0)))
    assert (rcParams["svg.hashsalt"], warnings.filters) == before


def test_threads_that_compile_at_once_stop_the_clock_once(monkeypatch):
    wall, compiling = [0.0], clock._Compiling()
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: wall[0]))
    readings = []
    for event in (compiling.on_end, *[compiling.on_start] * 2, *[compiling.on_end] * 2):
        event(None)
        wall[0] += 1
        readings.append(compiling.now())
    assert readings == [1, 1, 1, 1, 2]


def test_ctrl_c_outlives_osqp_and_scs_in_threads():
    def solve(solver):
        x = cp.Variable(200)
        utility = np.arange(200) @ x - cp.sum_squares(x)
        problem = cp.Problem(cp.Maximize(utility), [cp.cumsum(x) <= 1, x >= 0])
        return nm.from_cvxpy(problem).reference(solver=solver).status

    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(solve, ["OSQP", "OSQP", "SCS"] * 3)) == {"optimal"}
    assert warnings.filters == before
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("handler", [signal.default_int_handler, signal.SIG_IGN, lambda *_: None])
def test_the_library_keeps_a_programs_signal_handlers(handler):
    def handlers():
        return signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)

    signal.signal(signal.SIGINT, handler)
    before, during = handlers(), []
    models.line().solve("admm", callback=lambda _: during.append(handlers()))
    assert handlers() == before and during[0][1] == before[1]
    assert during[0][0] is handler or handler is signal.default_int_handler
