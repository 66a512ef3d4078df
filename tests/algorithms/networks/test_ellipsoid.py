import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nummodel as nm
from nummodel.algorithms.ellipsoid import Ellipsoid
from nummodel.errors import InputError, NotApplicableError
from tests.models import final_state, independent_value, line, random_model

RATES = np.array([1 - 3**-0.5, 3**-0.5, 1 + 3**-0.5])
THEOREMS = ["accuracy certificate", "no cut removes the optimum"]


def centres(model, run):
    method = final_state(model, run).algorithm
    return np.array(method.cuts)[:, : len(method.centre)]


def test_worked_case(statuses):
    model = line()
    run = model.solve("ellipsoid", radius=3, max_rounds=57, tol=1e-14)
    expected = [(2, 0), (2, 2.309401), (1.697014, 0.799908), (1.996729, -0.264297)]
    assert centres(model, run)[1:6] == approx(np.array([*expected, (1.633558, 0.44758)]), abs=1e-6)
    assert len(centres(model, run)) == 60
    assert final_state(model, run).algorithm.residual < 1e-6
    assert final_state(model, run).state["average"] == approx(RATES, abs=1e-6)
    assert [statuses(model, run)[theorem] for theorem in THEOREMS] == ["held"] * 2


def test_one_price_is_bisected(one_link):
    model = one_link()
    run = model.solve("ellipsoid", radius=5, tol=1e-10)
    assert centres(model, run)[:6, 0] == approx([0, 5, 2.5, 3.75, 3.125, 2.8125])
    assert run["x"] == approx([1 / 3, 2 / 3], abs=1e-5)
    assert run.prices["link"] == approx(3, abs=1e-4)


def test_a_cap_on_the_responses_does_not_spoil_the_prices():
    model = nm.Model()
    flows = model.agents("flows", 2)
    x = flows.variable("x", lower=0)
    flows.utility(cp.log(x))
    model.require(x <= [1, 2], name="links")
    assert model.solve("ellipsoid", tol=1e-9).prices["links"] == approx([1, 0.5], abs=1e-3)


def test_too_small_a_radius_is_doubled():
    model = line()
    run = model.solve("ellipsoid", radius=0.01, tol=1e-8)
    assert run.status == "optimal"
    assert run["rate"] == approx(RATES, abs=1e-3)
    assert final_state(model, run).algorithm.radius in (1.28, 2.56)


def test_the_papers_stop(statuses):
    model = line()
    run = model.solve("ellipsoid", epsilon=0.05, tol=1e-9)
    assert run.status == "stopped"
    assert "residual" in run.message
    assert final_state(model, run).algorithm.residual <= 0.05
    assert statuses(model, run, tol=1e-9)["stop rule"] == "broken"


@pytest.mark.parametrize(
    "problem",
    ["rate-control", "scheduling", "energy-dispatch", "counterexample-three-way-trade"],
)
def test_certified_at_the_defaults(problem, statuses):
    model = nm.load(problem)
    run = model.solve("ellipsoid")
    assert run.status == "optimal"
    assert [statuses(model, run)[theorem] for theorem in THEOREMS] == ["held"] * 2


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("unit", "money"), [(1e9, 1e-6), (1e-6, 1e9)])
def test_any_units(seed, unit, money):
    run = random_model(seed, unit, money).solve("ellipsoid")
    assert run.status == "optimal"
    assert run.value == approx(money * independent_value(random_model(seed)), abs=2e-4 * run.scale)


def test_a_short_run_has_a_valid_bound():
    model = line()
    run = model.solve("ellipsoid", max_rounds=3)
    assert (run.status, run.rounds) == ("limit", 3)
    assert np.log(RATES).sum() <= run.bound < np.inf


def test_refusals():
    many = nm.load("rate-control", data={"flows": 300, "links": 100})
    with pytest.raises(NotApplicableError, match=r"100 prices.*force=True"):
        many.solve("ellipsoid")
    assert many.solve("ellipsoid", force=True, max_rounds=3).status == "limit"
    with pytest.raises(InputError, match="radius"):
        line().solve("ellipsoid", radius=-1)


def test_the_misprinted_update_cuts_off_the_optimum(monkeypatch, statuses):
    def misprinted(self, e):
        q, m = e @ self.shape, len(e)
        p = q @ self.shape / np.linalg.norm(q @ self.shape)
        d, a = self.shape @ p, m / np.sqrt(m * m - 1)
        self.cuts.append(np.r_[self.centre, e, d / np.linalg.norm(q), np.linalg.norm(q)])
        self.centre = self.centre - d / (m + 1)
        self.shape = a * self.shape + np.outer((m / (m + 1) - a) * d, p)

    monkeypatch.setattr(Ellipsoid, "_cut", misprinted)
    model = line()
    run = model.solve("ellipsoid", radius=3, max_rounds=5)
    assert centres(model, run)[4] == approx([2.310605, -0.25537], abs=1e-6)
    model = line([1, 100])
    run = model.solve("ellipsoid", radius=3, max_rounds=100, tol=1e-8)
    assert statuses(model, run)["no cut removes the optimum"] == "broken"


def test_wrong_weights_break_the_certificate(monkeypatch, statuses):
    right = Ellipsoid._certify

    def plain_mean(self):
        right(self)
        self.weights = np.ones(len(self.weights)) / max(len(self.weights), 1)

    monkeypatch.setattr(Ellipsoid, "_certify", plain_mean)
    model = line()
    run = model.solve("ellipsoid", max_rounds=40, tol=1e-12)
    assert statuses(model, run)["accuracy certificate"] == "broken"
