"""Which route `auto` takes, and that its answer is Clarabel's."""

import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nummodel as nm
from nummodel import plots
from nummodel.api.model import compiled_of
from nummodel.central import highs, reference
from nummodel.compiler.cones import to_cones
from nummodel.kernels import clock
from nummodel.runtime import auto
from tests import models
from tests.benchmarks import assorted, awkward, workloads

LARGEST = {"denoising": 15, "power_flow": 8, "cheapest_flow": 8, "radiotherapy": 300}
LARGEST |= dict.fromkeys(("lyapunov", "completion", "maximum_cut"), 10)


def assert_as_clarabel(build, **settings):
    theirs = build()
    with warnings.catch_warnings(action="ignore"):
        theirs.solve(solver="CLARABEL")
    result = nm.from_cvxpy(build()).solve(**settings)
    assert result.status == theirs.status, result.message
    assert result.value == approx(theirs.value, rel=2e-4, abs=1e-6)
    return result


@pytest.mark.parametrize("problem", dict(assorted.ROWS), ids=lambda each: each.__name__)
def test_a_small_problem_of_any_field_is_solved_centrally(problem):
    size = min(dict(assorted.ROWS)[problem], LARGEST.get(problem.__name__, 20))
    size = 300 if problem in (assorted.inseparable, assorted.largest_ball) else size
    result = assert_as_clarabel(lambda: assorted.build(problem, size))
    assert result.rounds == 0


@pytest.mark.parametrize(
    ("problem", "size"),
    [
        (awkward.running_sum, 3000),
        (awkward.folded_maximum, 96),
        (awkward.finish_times, 12),
        (awkward.level_for_all, 300),
        (awkward.tiny_semidefinite, None),
        (awkward.inner_minimum, None),
        (awkward.ellipse, None),
    ],
)
def test_the_awkward_problems(problem, size):
    result = assert_as_clarabel(lambda: problem(size) if size else problem())
    assert result.rounds == 0 or result.algorithm == "newton"


@pytest.mark.parametrize(
    ("problem", "size"),
    [(assorted.isotonic, 5000), (assorted.landing, 400), (assorted.maximum_cut, 25)],
)
def test_chains_and_matrices_past_the_size_that_is_made_exact(problem, size, monkeypatch):
    monkeypatch.setattr(auto.Budget, "methods", lambda *_: iter(()))
    assert assert_as_clarabel(lambda: assorted.build(problem, size)).algorithm == "reference"


@pytest.mark.parametrize(("problem", "size"), [(assorted.landing, 1000), (assorted.power_flow, 30)])
def test_a_long_chain_of_equalities_needs_no_polishing(problem, size, monkeypatch):
    monkeypatch.setattr(auto.Budget, "methods", lambda *_: iter(()))
    monkeypatch.setattr(reference, "polish", lambda *_: pytest.fail("it was polished"))
    assert_as_clarabel(lambda: assorted.build(problem, size))


def test_an_ordinary_cap_is_kept_where_its_variable_looks_small():
    compiled = compiled_of(nm.from_cvxpy(assorted.build(assorted.power_flow, 100)))
    caps = compiled.central.upper
    assert (caps[np.isfinite(caps)] > 1e4 * compiled.least_scale[np.isfinite(caps)]).any()
    assert np.array_equal(reference._without_loose_caps(compiled).upper, caps)


def test_rows_that_highs_refuses_are_not_left_out():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x[0] + 2 * x[1] <= 1, x >= 0])
    cones = to_cones(compiled_of(nm.from_cvxpy(problem)).central)
    assert highs.solve(cones).solved
    assert highs.solve(replace(cones, matrix=1e16 * cones.matrix)).v is None


def test_a_linear_program_that_fills_in_goes_to_highs(monkeypatch):
    calls, solve = [], highs.solve
    monkeypatch.setattr(highs, "solve", lambda cones: calls.append(1) or solve(cones))
    assert assert_as_clarabel(lambda: assorted.build(assorted.covering, 2000)).rounds == 0
    assert calls == [1]


@pytest.fixture
def still_clock(monkeypatch):
    """So that the choice rests on the estimates alone, however busy the machine is."""
    monkeypatch.setattr(clock, "now", lambda: 0.0)


@pytest.mark.parametrize(
    ("name", "method"),
    [("geo", "newton"), ("reservation", "pricing"), ("rates", "accelerated-dual")],
)
def test_a_large_model_that_splits_takes_a_kernel_route(name, method, still_clock):
    result = nm.from_cvxpy(workloads.build(name, 3000)).solve()
    assert (result.status, result.algorithm) == ("optimal", method)


def test_a_route_that_is_slower_than_estimated_gives_way(monkeypatch):
    """Time passes only in rounds, each of which takes a minute."""
    from nummodel.runtime.rounds import ProviderRounds

    time, step = [0.0], ProviderRounds.step
    monkeypatch.setattr(clock, "now", lambda: time[0])
    monkeypatch.setattr(
        ProviderRounds, "step", lambda *given: (step(*given), time.__setitem__(0, time[0] + 60))
    )
    result = assert_as_clarabel(lambda: workloads.build("rates", 1000))
    assert (result.algorithm, result.rounds) == ("reference", 1)
    assert "fell short" in result.message


@pytest.mark.parametrize(
    "asked",
    [
        {"record": True},
        {"max_rounds": 500},
        {"callback": lambda progress: None},
        {"network": nm.Network()},
        {"checkpoint": "run.npz"},
    ],
)
def test_whoever_asks_for_rounds_gets_them(asked, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = models.line().solve(**asked)
    assert (result.status, result.algorithm) == ("optimal", "accelerated-dual")
    assert result.rounds > 0


def test_a_central_result_serves_wherever_a_run_does(tmp_path):
    model = nm.load("two-links")
    result = model.solve()
    assert (result.algorithm, result.rounds) == ("reference", 0)
    assert result.trace.value.tolist() == [approx(result.value)]
    assert model.solve("admm", start=result).rounds < model.solve("admm").rounds
    assert nm.verify(model, result).passed
    result.save(tmp_path / "result.npz")
    assert nm.Result.load(tmp_path / "result.npz").value == result.value
    assert plots.convergence(result).lines


def test_a_small_linear_program_is_exact():
    cost = np.array([[1.0, 4, 7], [2, 3, 9], [1, 6, 5], [3, 8, 4.5]])
    x = cp.Variable((4, 3), nonneg=True)
    sites = cp.sum(x, axis=0) <= [50, 45, 100]
    rules = [cp.sum(x, axis=1) == [30, 25, 35, 40], sites]
    cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, x))), rules).solve(method="nummodel")
    best = np.array([[15, 15, 0], [0, 25, 0], [35, 0, 0], [0, 0, 40]])
    assert x.value == approx(best, abs=1e-10)
    assert (x.value[best == 0] == 0).all()
    assert sites.dual_value == approx([3, 0, 0], abs=1e-10)
    assert sites.dual_value[1] == 0


def test_a_binding_cap_reads_as_the_cap():
    x = cp.Variable(3, bounds=[0, np.array([20, 100, 100])])
    total = cp.sum(x) <= 80
    cp.Problem(cp.Maximize(np.array([3, 1, 2]) @ cp.log(x)), [total]).solve(method="nummodel")
    assert x.value[0] == 20
    assert (x.value[1:], total.dual_value) == (approx([20, 40], rel=1e-10), approx(0.05, rel=1e-10))
