"""Only the problem matters, and not how it is written or where it runs."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nummodel as nm
from tests.benchmarks.verdicts import FORMS, faults
from tests.certificate.planted import planted
from tests.models import ROUTES


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(10))
def test_the_reference_and_verify_in_every_form(seed, form):
    case = planted(seed, FORMS[form])
    model = nm.from_cvxpy(case.problem)
    result = model.reference()
    assert result.status == "optimal", result.message
    assert faults(case, result, 1e-7) == (False, False)
    assert nm.verify(model, case.point(case.best)).passed
    step = np.random.default_rng(seed).normal(size=len(case.best))
    assert not nm.verify(model, case.point(case.best + 0.2 * step)).passed


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", [11, 12, 14])
def test_a_solve_in_every_form(seed, form):
    case = planted(seed, FORMS[form])
    model = nm.from_cvxpy(case.problem)
    result = model.solve()
    assert result.status == "optimal", result.message
    assert faults(case, result, 1e-4) == (False, False)
    assert nm.verify(model, dict(result.values)).passed


@pytest.mark.parametrize("form", ["plain", "origin 1e4", "all at once"])
@pytest.mark.parametrize("seed", range(20, 28))
def test_any_sharding_gives_the_same_figures_and_only_valid_bounds(seed, form, shards):
    case = planted(seed, FORMS[form])
    model = nm.from_cvxpy(case.problem)
    for pieces in (2, 3):
        result = model.solve("admm", max_rounds=25, engine=shards(pieces))
        assert faults(case, result, 1e-4) == (False, False)
        assert case.plain(result.trace.bound).max() <= case.optimum + 1e-6
    # The result's figures are worked out in one process, and the trace's on the shards.
    assert result.trace.bound[-1] == approx(result.bound, abs=1e-3 * result.scale)


@pytest.mark.parametrize("origin", [0, 300, -1e6])
def test_the_scale_of_weighted_logarithms_is_the_sum_of_the_weights(origin):
    weights, x = np.array([1, 2, 4.0]), cp.Variable(3)
    problem = cp.Problem(cp.Maximize(weights @ cp.log(x - origin)), [ROUTES @ (x - origin) <= 1])
    assert nm.from_cvxpy(problem).solve().scale == approx(7, rel=1e-9)


@pytest.mark.parametrize("method", ["solve", "reference"])
def test_a_long_flat_face_under_a_loose_cap_inflates_no_scale(method):
    x = cp.Variable(2, name="x", bounds=[0, 1e9])
    model = nm.from_cvxpy(cp.Problem(cp.Maximize(x[0] - x[1]), [x[0] - x[1] <= 1]))
    result = getattr(model, method)()
    assert (result.status, result.value) == ("optimal", approx(1, abs=2e-3))
    assert not nm.verify(model, {"x": [5e8 + 0.9, 5e8]}).passed


@pytest.mark.parametrize("seed", [2954, 4061])
def test_a_reference_far_out_on_an_optimal_face_does_not_loosen_verify(seed):
    case = planted(seed, FORMS["origin 1e4"])
    model = nm.from_cvxpy(case.problem)
    step = 0.1 * np.random.default_rng(seed).normal(size=len(case.best))
    near = nm.verify(model, case.point(case.best + step))
    assert case.plain(near.value) - case.optimum > 0.02
    assert not near.passed
    assert nm.verify(model, case.point(case.best)).passed


@pytest.mark.parametrize("seed", [3945, 4922, 5714, 10361])
def test_a_point_far_out_on_an_optimal_face_inflates_no_scale(seed):
    case = planted(seed, list(FORMS.values())[seed % len(FORMS)])
    model = nm.from_cvxpy(case.problem)
    for result, tol in ((model.reference(), 1e-7), (model.solve("admm", max_rounds=300), 1e-4)):
        assert faults(case, result, tol) == (False, False)
        assert result.status != "optimal" or result.scale < 500 * case.form.money


def test_a_flat_optimum_far_from_the_origin_passes_no_worse_point():
    case = planted(1344, FORMS["origin 1e6"])
    near = nm.verify(nm.from_cvxpy(case.problem), case.point(case.best + np.array([0, 0.1])))
    assert case.plain(near.value) - case.optimum > 0.02
    assert not near.passed


def test_a_loose_cap_does_not_size_a_matrix_inequality():
    case = planted(24550, FORMS["loose cap"])
    model = nm.from_cvxpy(case.problem)
    best = model.reference()
    assert best.status == "optimal"
    assert case.plain(best.value) == pytest.approx(case.optimum, abs=1e-7)
    assert not nm.verify(model, case.point(case.best - [0, 0.1])).passed
