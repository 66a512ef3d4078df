"""What the agents and the provider tell each other before the first round."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nummodel.algorithms.protocol import Survey
from nummodel.arrays import Floats
from nummodel.compiler import properties
from nummodel.ir.program import Dual
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.pair import Subproblems
from nummodel.subproblems.provider import LocalProvider


@dataclass(frozen=True, eq=False)
class LocalScales:
    """The agents' part of a survey, by resource. That of two groups is the sum of theirs."""

    users: Floats
    quantity: Floats
    value: Floats  # of that quantity, at the marginal utilities
    typical_load: Floats
    load: Floats
    exponentials: int

    @staticmethod
    def of(agents: LocalAgents, nominal: Floats, start: Floats) -> "LocalScales":
        steep = sum(layer.function.exponential for layer in agents.program.layers)
        return LocalScales(*agents.survey(nominal), agents.load(nominal), agents.load(start), steep)

    @staticmethod
    def of_all(subproblems: Subproblems) -> "LocalScales":
        nominal = subproblems.split.agents_part(subproblems.compiled.nominal_point)
        return LocalScales.of(subproblems.agents, nominal, subproblems.start)


def typical_prices(provider: LocalProvider, scales: LocalScales) -> Floats:
    """The geometric mean of the agents' marginal utility and the provider's marginal cost."""
    value, quantity = scales.value, scales.quantity
    with np.errstate(all="ignore"):
        cost = np.abs(provider.tangent_price(scales.typical_load)[0]) * quantity
    cost[~np.isfinite(cost)] = 0.0
    if cost.any() and scales.exponentials:
        # A little way up an exponential, the slope says nothing of the optimum.
        value = np.minimum(value, 100 * np.where(cost > 0, cost, cost.max()))
    value = np.where((value > 0) & (cost > 0), np.sqrt(value) * np.sqrt(cost), value + cost)
    if not value.all():
        own = np.abs(provider.program.cost[provider.count :][: len(provider.own)])
        total = value.sum() + own @ provider.size[provider.count :]
        value[value == 0] = total / len(value) if total > 0 else 1.0
    return value / quantity


def survey_of(
    subproblems: Subproblems,
    scales: LocalScales | None = None,
    shared: Dual | None = None,
    seed: int = 0,
) -> Survey:
    """For a run with no faults. `shared` is an earlier run's dual of the shared program."""
    scales, provider = scales or LocalScales.of_all(subproblems), subproblems.provider
    return Survey(
        load=scales.load,
        agents=subproblems.compiled.agent_count,
        users=scales.users,
        quantity=scales.quantity,
        worth=typical_prices(provider, scales),
        price=None if shared is None else provider.price_of(shared),
        memory={},
        facts=partial(properties.holds, subproblems.compiled),
        coupling_norm=subproblems.agents.coupling_norm,
        forced=False,
        faulty=False,
        recording=False,
        rng=np.random.default_rng(seed),
    )
