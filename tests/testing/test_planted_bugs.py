"""Three algorithms in plain NumPy, each with bugs that can be switched on one at a time."""

import numpy as np
import pytest
from hypothesis import Phase, given

from nummodel.testing import assert_converges, instances


def link_pricing(data, bug=None):
    """Proportional fairness by multiplicative price updates."""
    routes, capacity, weight = data["routes"], data["capacity"], data["weight"]
    price, step = weight.sum() / capacity, 1.0
    if bug == "weights ignored":
        weight = np.ones_like(weight)
    if bug == "weights squared":
        weight = weight**2
    if bug == "capacities reversed":
        capacity = capacity[::-1]
    if bug == "safety margin":
        capacity = 0.99 * capacity
    for round in range(3 if bug == "stops early" else 20_000):
        cost = routes.T @ price
        if bug == "dearest link only":
            cost = (routes.T * price).max(axis=1)
        rate = weight / cost
        shown = price * (2 if bug == "prices reported double" else 1)
        fill = routes @ rate / capacity
        if bug == "last flow left out of the load":
            fill = routes[:, :-1] @ rate[:-1] / capacity
        done = fill.max() < 1 + 1e-6 and price @ (capacity * abs(fill - 1)) < 1e-6 * weight.sum()
        if round % 200 == 0 or done or bug == "stops early":
            yield {"round": round, "rate": rate, "price:links": shown}
        if done:
            return
        step = {"wrong sign": -1.0, "step too long": 2.5, "step dies out": 0.5**round / 4}.get(
            bug, step
        )
        with np.errstate(divide="ignore"):  # an idle link, under the wrong sign
            price = np.clip(price * fill**step, 1e-30, 1e30)


def share_out(target, total, bug=None):
    """The nearest rows that are not negative and sum to `total`."""
    if bug == "clip and rescale for a projection":
        kept = np.maximum(target, 1e-12)
        return kept * (total / kept.sum(axis=1))[:, None]
    if bug == "negative shares allowed":
        return target - ((target.sum(axis=1) - total) / target.shape[1])[:, None]
    sums = np.cumsum(-np.sort(-target, axis=1), axis=1) - total[:, None]
    level = (sums / np.arange(1, target.shape[1] + 1)).max(axis=1)
    return np.maximum(target - level[:, None], 0)


def sharing_admm(data, bug=None):
    """Load balancing with linear costs."""
    demand, capacity = data["demand"], data["capacity"]
    cost = data["impatience"] * data["latency"]
    if bug != "energy cost forgotten":
        cost = cost + data["unit_cost"]
    users, rho = len(demand), cost.mean() / demand.mean() / 4
    x, (y, u) = np.zeros_like(cost), np.zeros((2, len(capacity)))
    for round in range(1500):
        x = share_out(x - x.mean(axis=0) + y - u - cost / rho, demand, bug)
        y = np.minimum(x.mean(axis=0) + u, capacity / (1 if bug == "mean against total" else users))
        u = (0 if bug == "multiplier not kept" else u) + x.mean(axis=0) - y
        if round % 100 == 99:
            yield {"round": round, "x": x, "price:sites": rho * u}


def marginal_pricing(data, bug=None):
    """Reservation: each tenant answers the marginal cost, with inertia."""
    mean, deviation, value = data["mean"], data["deviation"], data["value"]
    portion = np.ones(len(mean))
    for round in range(600):
        risk = deviation**2 * portion / max(np.linalg.norm(deviation * portion), 1e-12)
        if bug == "risk not pooled":
            risk = deviation
        price = data["unit_cost"] * (mean + 2 * risk)
        best = 2 * (1 - price / value)
        best = np.clip(best, 0, np.inf if bug == "upper bound forgotten" else 1)
        portion += 0.1 * (best - portion)  # in place, as a careless generator would
        if round % 50 == 49:
            yield portion


PROBLEMS = {
    link_pricing: instances("rate-control", ["plain", "slack", "ties", "scales"]),
    sharing_admm: instances("load-balancing", "linear"),
    marginal_pricing: instances("reservation", ["plain", "slack", "ties", "scales"]),
}
BUGS = {
    "weights ignored": link_pricing,
    "weights squared": link_pricing,
    "capacities reversed": link_pricing,
    "safety margin": link_pricing,
    "stops early": link_pricing,
    "dearest link only": link_pricing,
    "prices reported double": link_pricing,
    "last flow left out of the load": link_pricing,
    "wrong sign": link_pricing,
    "step too long": link_pricing,
    "step dies out": link_pricing,
    "clip and rescale for a projection": sharing_admm,
    "negative shares allowed": sharing_admm,
    "energy cost forgotten": sharing_admm,
    "mean against total": sharing_admm,
    "multiplier not kept": sharing_admm,
    "risk not pooled": marginal_pricing,
    "upper bound forgotten": marginal_pricing,
}


def trial(algorithm, bug, settings):
    @settings
    @given(PROBLEMS[algorithm])
    def converges(instance):
        assert_converges(instance.model, algorithm(instance.data, bug))

    converges()


@pytest.mark.parametrize("algorithm", PROBLEMS)
def test_no_correct_version_is_rejected(algorithm, seeded):
    trial(algorithm, None, seeded(12))


@pytest.mark.parametrize("bug", BUGS)
def test_every_bug_is_caught(bug, seeded):
    verdicts = "suboptimal|infeasible|converging|stalled|oscillating|diverged"
    with pytest.raises(AssertionError, match=f"^({verdicts}): "):
        trial(BUGS[bug], bug, seeded(60, phases=[Phase.generate]))
