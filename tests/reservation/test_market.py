"""One period's deal, against closed forms and a plain CVXPY solve."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import nummodel as nm
from nummodel.reservation import Market, Outlook, read_tenants

THETA = norm.isf(0.01)


def drawn(seed, count=6, factors=2):
    random = np.random.default_rng(seed)
    mean = random.uniform(0.5, 3, count)
    return Outlook(mean, random.normal(0.6, 1, (count, factors)), random.uniform(0.5, 9, count))


def covariance(outlook):
    return outlook.loadings @ outlook.loadings.T + np.diag(outlook.residual)


def utility(x, mean, sigma, revenue=1.0):
    return 0.99 * (revenue * mean * x - np.exp(0.5 * mean * (1 - x) + (sigma * (1 - x)) ** 2 / 8))


def best_response(price, mean, sigma):
    def loss(x):
        return price * x - utility(x, mean, sigma)

    return minimize_scalar(loss, bounds=(0, 1), method="bounded", options={"xatol": 1e-9}).x


def solved_plainly(outlook, groups, revenue):
    mean, full = outlook.mean, covariance(outlook)
    x = cp.Variable(len(mean), bounds=[0, 1])
    exponent = cp.multiply(0.5 * mean, 1 - x) + cp.multiply(np.diag(full) / 8, cp.square(1 - x))
    reserves = []
    for group in sorted(set(groups)):
        held = np.flatnonzero(np.array(groups) == group)
        root = np.linalg.cholesky(full[np.ix_(held, held)]).T
        reserves.append(mean[held] @ x[held] + THETA * cp.norm(root @ x[held]))
    welfare = 0.99 * ((revenue * mean) @ x - cp.sum(cp.exp(exponent))) - 0.5 * sum(reserves)
    cp.Problem(cp.Maximize(welfare)).solve(cp.CLARABEL)
    return x.value, welfare.value, [each.value for each in reserves]


@pytest.mark.parametrize("factors", [0, 2])
@pytest.mark.parametrize(
    ("pooling", "groups"), [("full", "aaaaaa"), ("none", "abcdef"), (list("babcba"), "babcba")]
)
def test_a_deal_is_the_welfare_optimum(pooling, groups, factors):
    outlook, revenue = drawn(1, factors=factors), np.linspace(0.8, 1.3, 6)
    deal = Market(pooling=pooling, revenue=revenue).negotiate(outlook)
    portion, welfare, reserves = solved_plainly(outlook, list(groups), revenue)
    assert portion.min() < 0.95 and deal.certified
    assert deal.portion == pytest.approx(portion, abs=2e-3)
    assert deal.reservation == pytest.approx(reserves, rel=2e-3, abs=2e-3)
    assert deal.welfare == pytest.approx(welfare, abs=1e-5)
    assert deal.result.value == pytest.approx(welfare, abs=1e-5)


def test_unpooled_prices_have_their_closed_form():
    outlook = drawn(2)
    deal = Market(pooling="none").negotiate(outlook)
    sigma = np.sqrt(np.diag(covariance(outlook)))
    assert deal.price == pytest.approx(0.5 * (outlook.mean + THETA * sigma))
    assert not deal.discount.any()


def test_each_tenant_would_choose_its_portion_at_its_price():
    market, outlook = Market(), drawn(3)
    deal = market.negotiate(outlook, start=market.negotiate(drawn(4)))
    wanted = list(map(best_response, deal.price, outlook.mean, outlook.sigma))
    assert deal.portion == pytest.approx(wanted, abs=1e-3)
    gained = utility(deal.portion, outlook.mean, outlook.sigma)
    assert deal.surplus == pytest.approx(gained - deal.price * deal.portion)
    assert deal.price @ deal.portion == pytest.approx(0.5 * deal.reservation[0])


def test_equal_independent_tenants_share_a_margin_that_grows_as_a_root():
    deal = Market().negotiate(Outlook(np.full(16, 10.0), np.zeros((16, 0)), np.full(16, 4.0)))
    assert deal.portion == pytest.approx(1)
    assert deal.reservation == pytest.approx([160 + THETA * 8])
    assert deal.discount == pytest.approx(1 - (10 + THETA / 2) / (10 + THETA * 2))


def test_a_markup_on_usage_comes_off_the_reservation_price():
    outlook = drawn(5)
    at_cost = Market(usage_cost=0.1).negotiate(outlook)
    marked_up = Market(usage_cost=0.1, usage_price=0.3).negotiate(outlook)
    assert at_cost.portion == pytest.approx(solved_plainly(outlook, [0] * 6, 0.9)[0], abs=2e-3)
    assert marked_up.price == pytest.approx(at_cost.price - 0.99 * 0.2 * outlook.mean)
    assert marked_up.surplus == pytest.approx(at_cost.surplus)


@pytest.mark.parametrize("algorithm", ["chaotic-pricing", "cutting-plane", "admm", "reference"])
def test_other_algorithms_agree(algorithm):
    market, outlook = Market(), drawn(6)
    deal = market.negotiate(outlook, algorithm, start=market.negotiate(drawn(7)))
    assert deal.certified and deal.result.algorithm == algorithm
    assert deal.welfare == pytest.approx(solved_plainly(outlook, [0] * 6, 1)[1], abs=5e-3)


def test_linear_utilities_fall_to_a_method_that_applies():
    outlook = Outlook([1, 10], np.zeros((2, 0)), [4, 9])
    deal = Market(penalty=0, revenue=1 / 0.99).negotiate(outlook)
    assert deal.certified
    assert deal.portion == pytest.approx([3 / np.sqrt(16 * THETA**2 - 4), 1], abs=0.03)


def test_a_cost_that_nobody_will_pay_reserves_nothing():
    deal = Market(unit_cost=5).negotiate(Outlook([0.01, 0.02], np.zeros((2, 0)), [1e-6, 1e-6]))
    assert deal.certified and deal.reservation == pytest.approx([0], abs=1e-6)


def test_demand_in_bits_does_not_overflow():
    outlook = drawn(8)
    bits = Outlook(outlook.mean * 1e6, outlook.loadings * 1e6, outlook.residual * 1e12)
    deal = Market().negotiate(bits)
    assert deal.certified and deal.portion == pytest.approx(1, abs=1e-3)


def test_idle_tenants_pay_nothing_and_change_nothing():
    outlook = drawn(9)
    padded = Outlook(
        np.r_[0, outlook.mean],
        np.pad(outlook.loadings, ((1, 0), (0, 0))),
        np.r_[0, outlook.residual],
    )
    deal = Market().negotiate(padded, start=Market().negotiate(drawn(1, count=7)))
    assert deal.price[0] == 0
    assert deal.portion[1:] == pytest.approx(solved_plainly(outlook, [0] * 6, 1)[0], abs=2e-3)


def test_a_run_that_is_cut_short_is_not_certified():
    assert not Market().negotiate(drawn(1), "consistency-pricing", max_rounds=1).certified


def test_the_model_of_a_period_verifies_its_deal():
    market, outlook = Market(), drawn(1)
    model = market.model(outlook)
    assert nm.verify(model, {"portion": market.negotiate(outlook).portion}).passed
    assert not nm.verify(model, {"portion": np.ones(6)}).passed


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Market(risk=0.5), "risk must be"),
        (lambda: Market(unit_cost=-1), "unit_cost must be"),
        (lambda: Market(aversion=[1, np.nan]), "aversion must be"),
        (lambda: Market(pooling="ful"), "did you mean 'full'"),
        (lambda: Market(revenue=[1, 2]).negotiate(drawn(0)), "2 entries for 6 tenants"),
        (lambda: Market().negotiate(drawn(0), start=1), "earlier Deal"),
        (lambda: Market().negotiate(drawn(0), "reference", tol=0.1), "not for the reference"),
        (lambda: Outlook([1, 2], np.zeros((3, 1)), [1, 1]), "loadings has shape"),
        (lambda: Outlook([1], [[0]], [-1]), "residual must be"),
    ],
)
def test_bad_terms_are_refused(make, cause):
    with pytest.raises(nm.NummodelError, match=cause):
        make()


def test_tenants_are_read_by_name(tmp_path):
    path = tmp_path / "tenants.csv"
    path.write_text("Tenant;revenue;group\nc;2,5;x\na;;x\nb;3;\nd;1;\n")
    terms = read_tenants(path, "abcd")
    assert terms["revenue"].tolist() == [1, 3, 2.5, 1]
    a, b, c, d = terms["pooling"]
    assert a == c and len({a, b, d}) == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tenant,revenue\na,1\n", "no row for 'b'"),
        ("tenant,revenue\na,1\nb,1\nz,1\n", "row 4.*unknown tenant 'z'"),
        ("tenant,revenue\na,1\na,2\nb,1\n", "has a row already"),
        ("tenant,revenu\na,1\nb,1\n", "did you mean 'revenue'"),
        ("tenant,penalty\na,1\nb,-1\n", "row 3.*from 0 up"),
    ],
)
def test_a_bad_table_of_tenants_is_refused(tmp_path, text, cause):
    (path := tmp_path / "tenants.csv").write_text(text)
    with pytest.raises(nm.NummodelError, match=cause):
        read_tenants(path, "ab")
