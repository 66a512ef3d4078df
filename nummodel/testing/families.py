"""Small random problems of each family: a spec's text, and a function that draws its data."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from nummodel.arrays import Floats

KINDS = ("plain", "slack", "ties", "linear", "scales")


class Draws:
    """Data of one kind, from whole numbers alone, so that it shrinks to small round figures."""

    def __init__(self, whole: Callable[[int, int], int], kind: str, most_agents: int) -> None:
        self.whole, self.kind = whole, kind
        self.agents = whole(2 if kind == "ties" else 1, most_agents)
        wild = kind == "scales"
        # The units of what is allocated, and of welfare.
        self.quantity = 10.0 ** whole(-6, 9) if wild else 1.0
        self.worth = 10.0 ** whole(-6, 6) if wild else 1.0
        self.curved = 0.0 if kind == "linear" else 1.0

    def integers(self, low: int, high: int, *shape: int) -> Floats:
        return np.reshape([float(self.whole(low, high)) for _ in range(prod(shape))], shape)

    def sizes(self, *shape: int) -> Floats:
        """Positive numbers: all the same for ties, and far apart for wild scales."""
        if self.kind == "ties":
            return np.full(shape, float(self.whole(1, 9)))
        spread = 10.0 ** self.integers(0, 2, *shape) if self.kind == "scales" else 1.0
        return self.integers(1, 9, *shape) * spread

    def capacities(self, count: int) -> Floats:
        """For the slack kind, the last is more than can ever be used."""
        sizes = self.sizes(count)
        if self.kind == "slack":
            sizes[-1] = 10 * self.agents * sizes.sum()
        return sizes

    def resources(self) -> int:
        return self.whole(2 if self.kind in ("slack", "ties") else 1, 4)

    def routes(self, links: int) -> Floats:
        """A row for each link. Every flow crosses one that is not the slack one."""
        routes = self.integers(0, 1, links, self.agents)
        for flow in range(self.agents):
            routes[self.whole(0, links - 1 - (self.kind in ("slack", "ties"))), flow] = 1.0
        if self.kind == "ties":
            routes[-1] = routes[0]  # two links that share one price in any proportion
        return routes


@dataclass(frozen=True)
class Family:
    draw: Callable[[Draws], dict[str, Any]]
    model: str  # the spec after its data


def _rate_control(draws: Draws) -> dict[str, Any]:
    links = draws.resources()
    return {
        "routes": draws.routes(links),
        "capacity": draws.quantity * draws.capacities(links),
        "weight": draws.worth * draws.sizes(draws.agents),
        "alpha": draws.curved,
    }


def _backbone(draws: Draws) -> dict[str, Any]:
    data = _rate_control(draws)
    return {"first": data.pop("routes"), "second": draws.routes(len(data["capacity"])), **data}


def _load_balancing(draws: Draws) -> dict[str, Any]:
    sites, demand = draws.resources(), draws.quantity * draws.sizes(draws.agents)
    capacity = draws.capacities(sites)
    room = 1.25 * (capacity.sum() if draws.kind == "slack" else 1.0)
    return {
        "demand": demand,
        "capacity": capacity / capacity.sum() * room * demand.sum(),
        "latency": draws.sizes(draws.agents, sites),
        "impatience": draws.worth * draws.sizes(1)[0] / 10,
        "power": 1 + draws.curved,
        "unit_cost": draws.worth * draws.sizes(sites),
    }


def _scheduling(draws: Draws) -> dict[str, Any]:
    machines = draws.resources()
    return {
        "speed": draws.quantity * draws.sizes(draws.agents, machines),
        "supply": draws.capacities(machines) / 4,
        "weight": draws.worth * draws.sizes(draws.agents),
        "alpha": draws.curved,
    }


def _reservation(draws: Draws) -> dict[str, Any]:
    mean = draws.quantity * draws.sizes(draws.agents)
    return {
        "mean": mean,
        "deviation": mean * draws.integers(1, 4, 1)[0] / 8,
        "value": draws.worth * mean * draws.sizes(draws.agents),
        "curvature": draws.curved,
        "unit_cost": draws.worth * (0.01 if draws.kind == "slack" else 0.5),
    }


def _quota_exchange(draws: Draws) -> dict[str, Any]:
    servers = draws.resources()
    return {
        "quality": draws.worth * draws.sizes(draws.agents, servers),
        "endowment": draws.quantity * np.tile(draws.capacities(servers), (draws.agents, 1)),
        "base": draws.quantity,
        "alpha": draws.curved,
    }


FAMILIES = {
    "rate-control": Family(
        _rate_control,
        """
[agents.flows]
count = "len(weight)"
variables.rate = { lower = 0 }
utility = "alpha_fair(rate, alpha, weight)"

[shared]
constraints.links = "routes @ rate <= capacity"
""",
    ),
    "backbone": Family(
        _backbone,
        """
[agents.flows]
count = "len(weight)"
variables.x = { size = 2, lower = 0 }
utility = "alpha_fair(sum(x, axis=1), alpha, weight)"

[shared]
constraints.links = "first @ x[:, 0] + second @ x[:, 1] <= capacity"
""",
    ),
    "load-balancing": Family(
        _load_balancing,
        """
[agents.users]
count = "len(demand)"
variables.x = { size = "len(capacity)", lower = 0 }
utility = "-impatience * demand * (sum(latency * x, axis=1) / demand) ** power"
constraints = ["sum(x, axis=1) == demand"]

[shared]
cost = "unit_cost @ sum(x, axis=0)"
constraints.sites = "sum(x, axis=0) <= capacity"
""",
    ),
    "scheduling": Family(
        _scheduling,
        """
[agents.jobs]
count = "len(weight)"
variables.x = { size = "len(supply)", lower = 0 }
utility = "alpha_fair(sum(speed * x, axis=1), alpha, weight)"
constraints = ["sum(x, axis=1) <= 1"]

[shared]
constraints.machines = "sum(x, axis=0) <= supply"
""",
    ),
    "reservation": Family(
        _reservation,
        """
[agents.tenants]
count = "len(mean)"
variables.portion = { lower = 0, upper = 1 }
utility = "value * (portion - curvature * square(portion) / 4)"

[shared]
cost = "unit_cost * (mean @ portion + 2 * norm(deviation * portion))"
""",
    ),
    "quota-exchange": Family(
        _quota_exchange,
        """
[agents.viewers]
count = "rows(quality)"
variables.quota = { size = "columns(quality)", lower = 0 }
utility = "sum(quality * alpha_fair(1 + quota / base, alpha), axis=1)"

[shared]
constraints.bandwidth = "sum(quota, axis=0) == sum(endowment, axis=0)"
""",
    ),
}
