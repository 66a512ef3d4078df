"""Problems on which CVXPY with a default solver is wrong, fails, or misleads."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import nummodel as nm
from tests.models import ROUTES, line, line_optimum, reservation


def pair(utility=None, lower=None, upper=None):
    model = nm.Model()
    agents = model.agents("agents", 2)
    x = agents.variable("x", lower=lower, upper=upper)
    if utility:
        agents.utility(utility(x))
    return model, x


@pytest.mark.parametrize("alpha", [0.5, 0.9994, 0.9999, 1, 2, 8])
@pytest.mark.parametrize("capacity", [1e-6, 1, 1e4, 1e9, 1e12])
def test_any_capacity_and_any_alpha(capacity, alpha):
    model = line([capacity] * 2, lambda rate: nm.alpha_fair(rate, alpha))
    rates, price = line_optimum(capacity, alpha)
    for result, accuracy in ((model.reference(), 1e-8), (model.solve("admm", tol=1e-8), 1e-3)):
        assert result.status == "optimal"
        assert result["rate"] / rates == pytest.approx(1, rel=accuracy)
        assert result.prices["links"] / price == pytest.approx(1, rel=accuracy)


@pytest.mark.parametrize("alpha", [0.5, 1, 8])
def test_a_thick_link_beside_a_thin_one_gets_all_its_digits(alpha):
    capacity = np.array([1e-6, 1e12])
    result = line(capacity, lambda rate: nm.alpha_fair(rate, alpha)).reference()
    assert ROUTES @ result["rate"] / capacity == pytest.approx(1, rel=1e-8)
    assert ROUTES.T @ result.prices["links"] * result["rate"] ** alpha == pytest.approx(1, rel=1e-7)


def test_a_thousand_logs_meet_their_optimality_conditions():
    rng = np.random.default_rng(1)
    places = np.argsort(rng.random((1000, 100)), axis=1)[:, :3].ravel(), np.repeat(range(1000), 3)
    routes = sp.csr_array((np.ones(3000), places))
    model = nm.Model()
    flows = model.agents("flows", 1000)
    x = flows.variable("x", lower=0)
    flows.utility(cp.log(x))
    model.require(routes @ x <= np.geomspace(1, 2000, 100), name="links")
    result = model.reference()
    assert result["x"] * (routes.T @ result.prices["links"]) == pytest.approx(1, rel=1e-9)


def test_a_plain_power_keeps_the_exponent_that_was_asked_for():
    result = line([1, 1], lambda rate: cp.power(rate, 1e-4) / 1e-4).reference()
    assert result["rate"][0] == pytest.approx(1 / (1 + 2 ** (1 / 0.9999)), rel=1e-7)


def test_a_nearly_linear_utility_starves_the_long_flow():
    result = line([1, 1], lambda rate: nm.alpha_fair(rate, 1e-4)).reference()
    assert result.status == "optimal"
    assert result["rate"] == pytest.approx([0, 1, 1], abs=1e-6)


def test_zero_capacity_under_a_log_is_infeasible_and_says_for_whom():
    model = line([1, 0])
    for result in (model.reference(), model.solve()):
        assert result.status == "infeasible"
        assert all(name in result.message for name in ("links[1]", "rate[long]", "rate[right]"))
        assert "left" not in result.message


def test_zero_capacity_under_a_square_root_has_a_value_but_no_finite_price():
    model = line([1, 0], cp.sqrt)
    for result in (model.reference(), model.solve(tol=1e-8)):
        assert result.status == "optimal"
        assert result["rate"] == pytest.approx([0, 1, 0], abs=1e-7)
        assert result.value == pytest.approx(1)
        assert result.prices["links"] == pytest.approx([0.5, np.inf], rel=1e-3)


@pytest.mark.parametrize(
    ("write", "price"),
    [
        (lambda total: total == 2, 2),
        (lambda total: total <= 2, 2),
        (lambda total: cp.Constant(2) == total, 2),
        (lambda total: cp.Parameter(value=2) == total, 2),
        (lambda total: 2 - total == 0, -2),
        (lambda total: -total >= -2, 2),
        (lambda total: total >= 6, 2),
    ],
)
def test_the_sign_of_a_price(write, price):
    model, x = pair(lambda x: 4 * x - cp.square(x))
    constraint = model.require(write(cp.sum(x)), name="total")
    assert model.reference().prices["total"] == pytest.approx(price)
    assert model.solve("admm", tol=1e-8).prices[constraint] == pytest.approx(price, rel=1e-3)


def test_prices_that_are_not_unique_still_add_up():
    model, x = pair(cp.log, upper=[9, 1])
    model.require(x[0] <= 1, name="once")
    model.require(2 * x[0] <= 2, name="twice")
    for result in (model.reference(), model.solve("admm", tol=1e-8)):
        assert result.prices["once"] + 2 * result.prices["twice"] == pytest.approx(1, rel=1e-3)


def test_a_bound_has_a_price():
    model = nm.Model()
    agents = model.agents("agents", 2)
    x = agents.variable("x", lower=0)
    agents.utility(cp.log(x))
    cap = agents.require(x <= [0.25, 5])
    model.require(cp.sum(x) <= 1, name="link")
    result = model.reference()
    assert result["x"] == pytest.approx([0.25, 0.75])
    assert result.prices["link"] == pytest.approx(4 / 3)
    assert result.prices[cap] == pytest.approx([8 / 3, 0])


@pytest.mark.parametrize(
    ("covariance", "best", "deviation"),
    [(np.diag([1.0, 4]), [0.8, 0.2], 0.894427), ([[1, 2 + 1e-8], [2 + 1e-8, 4]], [1, 0], 1)],
)
def test_the_root_of_a_quadratic_form_even_with_rounding_noise(covariance, best, deviation):
    model, x = pair(lower=0)
    model.cost(cp.sqrt(cp.quad_form(x, np.array(covariance))))
    model.require(cp.sum(x) == 1)
    result = model.reference()
    assert result["x"] == pytest.approx(best, abs=1e-7)
    assert result.value == pytest.approx(-deviation, abs=1e-6)


def test_a_large_gram_matrix_of_low_rank_is_accepted():
    factor = 1e4 * np.random.default_rng(0).normal(size=(3, 8))
    x = cp.Variable(8)
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, factor.T @ factor)), [x[:7] == 1])
    fixed, last = factor[:, :7].sum(axis=1), factor[:, 7]
    expected = fixed @ fixed - (fixed @ last) ** 2 / (last @ last)
    assert nm.from_cvxpy(problem).reference().value == pytest.approx(expected)


def test_a_matrix_that_only_claims_to_be_semidefinite_is_refused():
    model, x = pair(lower=0, upper=1)
    model.cost(cp.quad_form(x, np.array([[1.0, 3], [3, 1]]), assume_PSD=True))
    with pytest.raises(nm.NummodelError, match="not positive semidefinite"):
        model.reference()


def test_a_star_between_vectors_means_what_cvxpy_warns_it_means():
    model, x = pair(cp.log)
    with pytest.warns(Warning, match="multiply"):
        model.require(np.array([1, 3]) * x <= 6)
    assert model.reference()["x"] == pytest.approx([3, 1])


def test_a_column_of_capacities_is_refused():
    with pytest.raises(nm.NummodelError, match=r"\(2,\) and \(2, 1\) would silently broadcast"):
        line(np.array([[1], [2]]))


def test_a_model_written_in_a_loop_stacks_into_one_batch():
    model = nm.Model()
    flows = model.agents("flows", 300)
    x = flows.variable("x")
    for i in range(300):
        flows.utility((i + 1) * cp.log(x[i]))
        flows.require(x[i] <= 1000)
    model.require(cp.sum(x) <= 150 * 301)
    assert model.reference()["x"] == pytest.approx(np.arange(1, 301))
    private = model._compiled().private
    assert (len(private.layers), len(private.limit)) == (1, 0)


def test_a_long_parameter_in_the_objective():
    weight = cp.Parameter(100_000, nonneg=True, value=np.linspace(1, 2, 100_000))
    model = nm.Model()
    flows = model.agents("flows", weight.size)
    x = flows.variable("x", lower=0)
    flows.utility(cp.multiply(weight, cp.log(x)))
    model.require(cp.sum(x) <= weight.value.sum())
    assert model.solve(tol=1e-9)["x"] == pytest.approx(weight.value, rel=1e-4)


def test_a_projection_is_exact_again_after_its_target_changes():
    target = cp.Parameter(3)
    model = nm.Model()
    agents = model.agents("agents", 3)
    y = agents.variable("y", lower=0)
    agents.utility(-cp.square(y - target))
    model.require(cp.sum(y) <= 1000)
    for target.value, expected in (
        ([900, 500, -100], [700, 300, 0]),
        ([1500, 100, -300], [1000, 0, 0]),
    ):
        assert model.reference()["y"] == pytest.approx(expected, abs=1e-7)


def test_nothing_of_one_solve_survives_into_the_next():
    capacity = cp.Parameter(2)
    model = line(capacity)
    for size in (1, 1e12):
        capacity.value = [size, size]
        assert model.solve("admm", max_rounds=1).status == "limit"
        assert model.reference()["rate"] == pytest.approx(line_optimum(size, 1)[0])
    capacity.value = [-1, 1]
    assert model.reference().status == "infeasible"
    assert model.to_cvxpy().variables()[0].value is None


def test_a_parameter_bound_may_become_infinite():
    cap = cp.Parameter(value=0.25)
    model, x = pair(cp.log, upper=cap)
    model.require(cp.sum(x) <= 1)
    assert model.reference()["x"] == pytest.approx(0.25)
    cap.value = np.inf
    assert model.reference()["x"] == pytest.approx(0.5)


def test_two_variables_with_one_id_are_refused():
    x = cp.Variable(2)
    twin = pickle.loads(pickle.dumps(x))

    def both(other):
        welfare = cp.sum(cp.log(x)) + cp.sum(cp.log(other))
        return cp.Problem(cp.Maximize(welfare), [cp.sum(x) <= 2, cp.sum(other) <= 6])

    with pytest.raises(nm.NummodelError, match="deepcopy"):
        nm.from_cvxpy(both(twin))
    renumbered = copy.deepcopy(twin)
    assert nm.from_cvxpy(both(renumbered)).reference()[renumbered] == pytest.approx(3)


def test_threads_may_share_a_model():
    model = line([1, 1])
    with ThreadPoolExecutor(4) as pool:
        results = list(
            pool.map(
                lambda i: model.solve("admm", tol=1e-8) if i % 2 else model.reference(), range(16)
            )
        )
    for result in results:
        assert result["rate"] == pytest.approx([1 / 3, 2 / 3, 2 / 3], rel=1e-3)


@pytest.mark.parametrize("seed", range(40))
def test_reservation_in_its_literal_form(seed):
    model, (mean, sigma, loadings) = reservation(468, seed, [10, 30, 100, 1000][seed % 4])
    result = model.reference()
    assert result.status == "optimal"
    x, short = result["x"], 1 - result["x"]
    spread = loadings @ (loadings.T @ x) + 0.17 * sigma**2 * x
    price = (mean + 2.3263478740408408 * spread / np.sqrt(x @ spread)) / 2
    exponent = mean / 2 * short + (sigma / 2 * short) ** 2 / 2
    marginal = mean + (mean / 2 + sigma**2 / 4 * short) * np.exp(exponent)
    projected = np.clip(x + (marginal - price) / (mean + sigma), 0, 1)
    assert projected == pytest.approx(x, abs=1e-6)
