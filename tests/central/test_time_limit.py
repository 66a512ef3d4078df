"""`time_limit` reaches every stage. The clock is a counter, so no test depends on real time."""

import threading
from itertools import count

import numpy as np
import pytest

import nummodel as nm
from nummodel.kernels import clock
from tests.benchmarks import assorted, everyday


@pytest.fixture
def ticks(monkeypatch):
    """Each reading of the clock takes a second."""
    readings = count()
    monkeypatch.setattr(clock, "now", lambda: float(next(readings)))
    return readings


def compiled(problem):
    model = nm.from_cvxpy(problem)
    model.algorithms()
    return model


@pytest.mark.parametrize("method", ["solve", "reference"])
def test_the_analysis_is_cut_short_and_can_be_taken_up_again(method, ticks):
    problem = assorted.build(assorted.staffing_in_loops, 10)
    model = nm.from_cvxpy(problem)
    result = getattr(model, method)(time_limit=20)
    assert result.status == "limit"
    assert "still being analysed" in result.message
    assert next(ticks) < 30
    assert np.isnan(result.value) and problem.variables()[0].value is None
    assert getattr(model, method)().status == "optimal"


@pytest.mark.parametrize("method", ["solve", "reference"])
def test_a_central_solve_is_cut_short_and_not_remembered(method, ticks):
    model = compiled(everyday.sharing_fit(10))
    result = getattr(model, method)(time_limit=4)
    assert (result.status, result.rounds) == ("limit", 0)
    assert result.message.startswith("out of time after 4 s")
    assert getattr(model, method)().status == "optimal"


def test_a_conic_round_is_cut_short(ticks):
    model = compiled(everyday.accounts(10))
    began = next(ticks)
    result = model.solve("admm", time_limit=40)
    assert result.status == "limit"
    assert next(ticks) - began < 80


def test_work_that_cannot_watch_the_clock_is_abandoned():
    never = threading.Event()
    with clock.limited(0), pytest.raises(clock.OutOfTime):
        clock.abandonable(never.wait)
    never.set()
    with clock.limited(60), pytest.raises(ZeroDivisionError):
        clock.abandonable(lambda: 1 / 0)


def test_the_reference_checks_its_limit():
    with pytest.raises(nm.NummodelError, match="time_limit must be a number of seconds"):
        nm.load("two-links").reference(time_limit=-1)
