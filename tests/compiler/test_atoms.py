"""Every convex atom, against CVXPY's own solve of the same well-scaled problem."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import nummodel as nm
from nummodel.model import nodes

RNG = np.random.default_rng(0)
W = RNG.uniform(0.5, 2, (3, 4))
SQUARE = RNG.normal(size=(4, 4))
POSITIVE = SQUARE @ SQUARE.T + np.eye(4)

# Each maps a 3 x 4 variable to something convex.
ATOMS = {
    "abs": lambda x: cp.abs(x - W / 4),
    "cummax": lambda x: cp.cummax(x, axis=1),
    "cumsum": lambda x: cp.square(cp.cumsum(x, axis=1)),
    "convolve": lambda x: cp.square(cp.convolve(W[0], x[1])),
    "cvar": lambda x: cp.cvar(x[0], 0.5),
    "diff": lambda x: cp.norm1(cp.diff(x, axis=1)),
    "diag and trace": lambda x: cp.square(cp.diag(x[0]) - 1) + cp.trace(x[:, :3]),
    "dotsort": lambda x: cp.dotsort(x[0], np.array([3.0, 1.0])),
    "entr": lambda x: -cp.entr(x),
    "exp": lambda x: cp.exp(cp.multiply(W, x)),
    "geo_mean": lambda x: -cp.geo_mean(x[0], [1, 2, 0, 3]),
    "geo_mean by row": lambda x: -cp.geo_mean(x, axis=1),
    "geo_mean of a matrix": lambda x: -cp.geo_mean(x[:2, :2], [1, 2, 3, 4]),
    "harmonic_mean": lambda x: -cp.harmonic_mean(x[1]),
    "huber": lambda x: cp.huber(3 * x - W, 0.4),
    "inv_pos": lambda x: cp.inv_pos(x @ W[0]),
    "inv_prod": lambda x: cp.inv_prod(x[0, :2]),
    "kl_div": lambda x: cp.kl_div(x[0], x[1] + 0.1) + cp.kl_div(x[2], W[0]),
    "kron": lambda x: cp.square(cp.kron(W[:2, :2], x) - 1),
    "lambda_max": lambda x: cp.lambda_max(x[:, :3] + x[:, :3].T),
    "log1p": lambda x: -cp.log1p(x),
    "log_det": lambda x: -cp.log_det(cp.diag(x[0]) + POSITIVE),
    "log_sum_exp": lambda x: cp.log_sum_exp(3 * x, axis=0),
    "logistic": lambda x: cp.logistic(4 * x - W),
    "matrix_frac": lambda x: cp.matrix_frac(W[0], cp.diag(x[0]) + POSITIVE),
    "max": lambda x: cp.max(x, axis=0, keepdims=True),
    "maximum": lambda x: cp.maximum(x, W[0] / 3, 2 * x - 0.5),
    "min": lambda x: -3 * cp.min(cp.multiply(W, x)),
    "minimum with no limit": lambda x: -cp.minimum(x[0], np.array([0.2, 1e20, 0.5, 0.1])),
    "mixed_norm": lambda x: cp.mixed_norm(x - 0.2, 2, 1),
    "norm at its kink": lambda x: 9 * cp.norm(x[0]),
    "norm_inf": lambda x: cp.norm(x - W, "inf", axis=1),
    "nuclear norm": lambda x: cp.normNuc(x),
    "pnorm 3": lambda x: cp.pnorm(x[0] - W[1], 3),
    "pnorm 0.5": lambda x: -cp.pnorm(x[0], 0.5),
    "power 1.5": lambda x: cp.power(x - 0.1, 1.5),
    "power 4": lambda x: cp.power(x - W, 4),
    "power of a convex term": lambda x: cp.power(cp.abs(x - 0.5) + 0.1, 3),
    "ptp": lambda x: cp.ptp(x, axis=1),
    "quad_form": lambda x: cp.quad_form(x[0], POSITIVE),
    "quad_over_lin": lambda x: cp.quad_over_lin(x[0] - 1, x[1, 0] + 0.1),
    "rel_entr": lambda x: cp.rel_entr(x[0], x[1]) + cp.rel_entr(W[0], x[2]),
    "reversed and stacked": lambda x: cp.square(cp.vstack([x[0, ::-1], x[[2, 1]]]) - W),
    "reshaped by column": lambda x: cp.square(cp.reshape(x, (4, 3), order="F") - W.T),
    "sigma_max": lambda x: cp.sigma_max(x),
    "sparse products": lambda x: cp.square(sp.eye_array(3, k=1) @ x @ sp.csr_array(SQUARE)),
    "sqrt": lambda x: -cp.sqrt(cp.minimum(x, 0.3)),
    "std": lambda x: cp.std(x),
    "sum_largest": lambda x: cp.sum_largest(x, 3),
    "sum_smallest by row": lambda x: -cp.sum_smallest(x, 2, axis=1),
    "sum_squares by column": lambda x: cp.sum_squares(x - W, axis=0),
    "tv": lambda x: cp.tv(x[0]),
    "xexp": lambda x: cp.xexp(x),
}
if not nodes.GEO_MEAN_HAS_AXIS:  # this CVXPY takes the geometric mean of vectors only
    del ATOMS["geo_mean by row"], ATOMS["geo_mean of a matrix"]


def problem_with(atom):
    x = cp.Variable((3, 4), nonneg=True, name="x")
    welfare = cp.sum(cp.multiply(W, cp.log(x + 0.2))) - cp.sum(ATOMS[atom](x))
    return cp.Problem(cp.Maximize(welfare), [cp.sum(x, axis=0) <= 1.5])


@pytest.mark.parametrize("atom", ATOMS)
def test_an_atom_gives_cvxpys_optimum(atom):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = problem_with(atom).solve(solver="CLARABEL", canon_backend="SCIPY")
    model = nm.from_cvxpy(problem_with(atom))
    reference, run = model.reference(), model.solve("admm")
    assert (reference.status, run.status) == ("optimal", "optimal")
    assert reference.value == pytest.approx(expected, abs=2e-6 * reference.scale)
    assert run.bound >= expected - 1e-6 * run.scale
    assert run.value == pytest.approx(expected, abs=2e-4 * run.scale)


def test_slopes_are_bounded_around_a_matrix_function():
    result = nm.from_cvxpy(problem_with("log_det")).solve("dual-decomposition", max_rounds=3)
    assert result.bound >= problem_with("log_det").solve(solver="CLARABEL") - 1e-6


def test_an_atom_with_helper_variables_stays_private_to_its_agent():
    model = nm.Model()
    users = model.agents("users", 3)
    x = users.variable("x", 4, lower=0)
    users.utility(cp.log(cp.sum_smallest(x, 2, axis=1)))
    model.require(cp.sum(x) <= 12)
    for result in (model.reference(), model.solve("admm", tol=1e-6)):
        assert result.status == "optimal"
        assert result.value == pytest.approx(3 * np.log(2), abs=1e-5)
    assert nm.verify(model, {"x": np.ones((3, 4))}).passed
    assert not nm.verify(model, {"x": np.tile([0.5, 0.5, 1.5, 1.5], (3, 1))}).passed


def test_alpha_may_differ_by_agent():
    alpha = np.array([2, 0.5, 1, 2])
    model = nm.Model()
    flows = model.agents("flows", 4)
    x = flows.variable("x", lower=0)
    flows.utility(nm.alpha_fair(x, alpha))
    model.require(cp.sum(x) <= np.sum(4.0 ** (-1 / alpha)), name="link")
    result = model.reference()
    assert result["x"] == pytest.approx(4.0 ** (-1 / alpha), rel=1e-8)
    assert result.prices["link"] == pytest.approx(4, rel=1e-8)


def test_piecewise_linear_passes_through_the_origin_with_the_given_slopes():
    at = cp.Constant(np.array([-2, 0, 0.5, 2, 4]))
    assert nm.piecewise_linear(at, [1, 3, 10], [1, 3]).value == pytest.approx([-2, 0, 0.5, 4, 17])
    assert nm.piecewise_linear(at, [2, 1], [-1]).value == pytest.approx([-3, 0, 0.5, 2, 4])


def test_the_gaussian_reserve_is_the_same_from_a_covariance_and_from_factors():
    x, loadings, residual = W[0], W.T[:, :2], W[1]
    covariance = loadings @ loadings.T + np.diag(residual)
    expected = W[2] @ x + 2.326348 * np.sqrt(x @ covariance @ x)
    assert nm.gaussian_reserve(x, W[2], covariance).value == pytest.approx(expected)
    by_factors = nm.gaussian_reserve(x, W[2], loadings=loadings, residual=residual)
    assert by_factors.value == pytest.approx(expected)
