"""`nm.verify` on points, sequences and prices from Python."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import nummodel as nm

NAMES = ["long", "left", "right"]
LONG = 1 - 1 / np.sqrt(3)
RATES = np.array([LONG, 1 - LONG, 2 - LONG])
PRICES = 1 / RATES[1:]
ROUTES = np.array([[1, 1, 0], [1, 0, 1]])


def links(routes=ROUTES, capacity=(1, 2), unit=1.0, worth=1.0, constant=0.0):
    model = nm.Model()
    flows = model.agents("flows", NAMES)
    rate = flows.variable("rate", lower=0)
    flows.utility(worth * cp.log(rate) + constant)
    model.require(np.array(routes) @ rate <= unit * np.array(capacity), name="links")
    return model


def reusing_its_array():
    rate = RATES / 2
    yield {"rate": rate}
    rate *= 2
    yield {"rate": rate}
    rate *= 2


FORMS = {
    "mapping": lambda: {"rate": RATES},
    "array": lambda: RATES,
    "list": RATES.tolist,
    "stacked array": lambda: np.array([RATES / 2, RATES]),
    "stacked mapping": lambda: {"round": [7, 3], "rate": [RATES, RATES / 2]},
    "list of arrays": lambda: [RATES / 2, RATES],
    "generator": reusing_its_array,
    "entries": lambda: {"rate[right]": RATES[2], "rate[long]": LONG, "rate[left]": RATES[1]},
    "labelled dict": lambda: {"rate": dict(zip(NAMES[::-1], RATES[::-1], strict=True))},
    "series": lambda: {"rate": pd.Series(RATES, NAMES).sort_index()},
    "unlabelled series": lambda: pd.Series(RATES),
    "frame of variables": lambda: pd.DataFrame({"rate": RATES}, NAMES).sort_index(),
    "frame of rounds": lambda: pd.DataFrame(
        [[1, *RATES], [0, *RATES / 2]], columns=["round", "rate[0]", "rate[1]", "rate[2]"]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_candidate_is_read(form):
    report = nm.verify(links(), FORMS[form](), tol=1e-9)
    assert report.verdict == "optimal"
    assert [line.gap > 0.1 for line in report.lines] in ([], [True, False])


@pytest.mark.parametrize(
    ("candidate", "words"),
    [
        ({"rates": RATES}, "did you mean 'rate'"),
        ({"rate": RATES[:2]}, r"shape \(2,\), but the model's is \(3,\)"),
        ({"rate": RATES[:, None]}, r"shape \(3, 1\)"),
        ({"rate": None}, "array of numbers"),
        ({"rate": RATES + 1j}, "array of numbers"),
        ({}, "no value for the variable 'rate'"),
        ([], "no iterates"),
        (None, "must be a Result"),
        ([{"rate": RATES}, {"rate": "fast"}], "iterate 1"),
        ([{"rate": RATES, "round": 1}] * 2, "round 1 comes twice"),
        ({"rate": pd.Series(RATES, ["long", "left", "rihgt"])}, "did you mean 'right'"),
        ({"rate": pd.Series(RATES, ["long", "left", "left"])}, "the same entry"),
        ({"rate": pd.Series(RATES[:2], NAMES[:2])}, r"'rate\[right\]' is missing"),
    ],
)
def test_a_candidate_that_does_not_fit_is_refused(candidate, words):
    with pytest.raises(nm.NummodelError, match=words):
        nm.verify(links(), candidate)


def test_a_result_is_matched_by_name_to_a_model_in_another_order():
    model = nm.Model()
    flows = model.agents("flows", NAMES[::-1])
    rate = flows.variable("rate", lower=0)
    flows.utility(cp.log(rate))
    model.require(ROUTES[:, ::-1] @ rate <= [1, 2])
    assert nm.verify(model, links().reference()).passed
    assert nm.verify(model, {rate: RATES[::-1]}).passed


def test_a_failure_names_the_constraint_the_agent_and_the_round():
    model, change = links(), np.array([0, 0, 0.25])
    assert "links[1] is violated by 0.25" in nm.verify(model, RATES + change).message
    short = nm.verify(model, RATES - change)
    forgone = np.log(RATES[2] / (RATES[2] - 0.25)) - 0.25 * PRICES[1]
    assert short.verdict == "suboptimal"
    assert (
        f"flows[right] is furthest from its best response, and forgoes {forgone:.3g}"
        in short.message
    )
    assert "links[1] leaves 0.25 unused" in short.message
    late = [RATES * 1.5 ** max(round - 11, 0) for round in range(30)]
    assert "astray from round 12" in nm.verify(model, late).message
    assert "rate[left] is nan" in nm.verify(model, RATES * [1, np.nan, 1]).message


@pytest.mark.parametrize(
    ("unit", "worth", "constant"),
    [(1, 1, 0), (1e9, 1, 0), (1e-6, 1e5, 0), (1, 1e-6, 0), (1, 1, 1e7)],
)
def test_units_and_constants_change_no_verdict(unit, worth, constant):
    model = links(unit=unit, worth=worth, constant=constant)

    def verdict(share, price=1.0):
        return nm.verify(model, share * unit * RATES, prices=price * PRICES * worth / unit).verdict

    verdicts = [verdict(share) for share in (1, 1 - 5e-5, 1 - 2e-4, 1 + 2e-4)]
    assert verdicts == ["optimal", "optimal", "suboptimal", "infeasible"]
    assert [verdict(1, 1.005), verdict(1, 1.05)] == ["optimal", "suboptimal"]


def test_any_of_several_optima_passes():
    model = nm.Model()
    users = model.agents("users", 2)
    x = users.variable("x", lower=0)
    users.utility(3 * x)
    model.require(cp.sum(x) <= 1, name="pool")
    for point in ([1, 0], [0, 1], [0.3, 0.7]):
        assert nm.verify(model, point, prices={"pool": 3}).passed
    for price in (0, 2.99, 3.01):
        assert not nm.verify(model, [1, 0], prices={"pool": price}).passed


@pytest.mark.parametrize(
    ("prices", "right"),
    [
        ([3, 0, 0, 0], True),
        ([0, 3, 0, 0], True),
        ([1, 2, 0, -1e-12], True),
        ([3, 3, 0, 0], False),
        ([0, 0, 0, 0], False),
        ([4, -1, 0, 0], False),
        ([3, 0, 0.1, 0], False),
        ([3, 0, 0, 0.1], False),
        ([3, 0, 0, -0.1], False),
        ([3, np.nan, 0, 0], False),
        ([3, np.inf, 0, 0], False),
    ],
)
def test_prices_are_judged_by_their_dual_value(prices, right):
    """Two equal links, a slack one, and one that nobody uses."""
    model = links([[1, 1, 1], [1, 1, 1], [1, 0, 0], [0, 0, 0]], [1, 1, 5, 1])
    report = nm.verify(model, np.ones(3) / 3, prices={"links": prices})
    assert report.passed == right
    assert [(c.name, c.status) for c in report.checks] == [
        ("prices", "held" if right else "broken")
    ]


def test_a_wrong_price_is_named():
    message = nm.verify(links(), {"rate": RATES, "price:links": PRICES * [1, 2]}).message
    assert "the point is optimal" in message
    assert "the price of links[1] is 1.268, where the reference has 0.634" in message


@pytest.mark.parametrize("flipped", [False, True])
def test_prices_beside_a_cost_and_an_equality(flipped):
    """With x = 1 each, the marginal utility 1 is the marginal cost 2 less the price 1."""
    model = nm.Model()
    users = model.agents("users", 2)
    x = users.variable("x", lower=0)
    users.utility(cp.log(x))
    model.cost(cp.square(cp.sum(x)) / 2)
    model.require(cp.Constant(2) == cp.sum(x) if flipped else cp.sum(x) == 2, name="total")

    def passes(**prices):
        return nm.verify(model, [1, 1], prices=prices).passed

    assert passes(total=-1) and passes(cost=[2, 2]) and passes(total=-1, cost=[2.001] * 2)
    assert not (passes(total=1) or passes(cost=[1, 1]) or passes(total=0, cost=[1, 1]))
    with pytest.raises(nm.NummodelError, match="did you mean 'price:total'"):
        passes(totals=1)


def test_trades_are_judged_from_an_endowment():
    model = nm.Model()
    users = model.agents("users", 2)
    x = users.variable("x", lower=0)
    users.utility(cp.log(x))
    model.require(cp.sum(x) == 4)
    assert nm.verify(model, [1, 3]).verdict == "suboptimal"
    assert nm.verify(model, [1, 3], endowment={"x": [1, 3]}).verdict == "pareto"
    assert not nm.verify(model, [0.5, 3.5], endowment={"x": [1, 3]}).passed
