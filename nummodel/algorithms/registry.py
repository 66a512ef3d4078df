"""The algorithms by name, and the checking of their options."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

from nummodel.algorithms.accelerated_dual import AcceleratedDual
from nummodel.algorithms.admm import Admm, ConsensusAdmm, ReversedAdmm
from nummodel.algorithms.bidding import Bidding
from nummodel.algorithms.chaotic_pricing import ChaoticPricing
from nummodel.algorithms.consensus_pricing import ConsensusPricing
from nummodel.algorithms.cutting_plane import CuttingPlane
from nummodel.algorithms.dual_consensus import DualConsensus
from nummodel.algorithms.dual_decomposition import ConsistencyPricing, DualDecomposition
from nummodel.algorithms.ellipsoid import Ellipsoid
from nummodel.algorithms.exchange import Exchange
from nummodel.algorithms.gradient import Gradient
from nummodel.algorithms.gradient_tracking import GradientTracking
from nummodel.algorithms.jacobi import Jacobi
from nummodel.algorithms.linearized_admm import LinearizedAdmm
from nummodel.algorithms.mirror_descent import AdaptiveMirrorDescent, MirrorDescent
from nummodel.algorithms.newton import Newton
from nummodel.algorithms.pricing import Pricing
from nummodel.algorithms.protocol import Algorithm
from nummodel.algorithms.tracking_admm import TrackingAdmm
from nummodel.errors import InputError, unknown


class Method(NamedTuple):
    """What an algorithm sends, in words, and the steps of it that are formulas."""

    idea: str
    down: str  # what an agent is sent
    up: str  # what it sends back
    provider_step: str = ""
    agent_step: str = ""


@dataclass(frozen=True)
class Entry:
    """What the rest of the package must know of an algorithm."""

    kind: type[Algorithm]
    words: Method
    emits: bool = True  # whether its source stands alone, without our kernels
    reads_own_utility: bool = False  # whether an agent looks at its own, and not only at the sum
    has_theorems: bool = False  # whether a check reads its last state
    last_under_faults: bool = False  # whether `auto` has nothing to try after it under faults
    local_only: str = ""  # why it has no round of sums, if so


_PRICE = "the price of each resource that it touches"
_USE = "its use of those resources"
_ADMM = Method(
    "Agents choose, the provider chooses, and each price moves with the imbalance between them.",
    f"{_PRICE}, corrected for the last imbalance, and a penalty for each",
    f"{_USE}, and now and then how far that use moved",
    "The target is the agents' total use. The price then rises by the penalty times the excess "
    "of that use over y.",
    "The target is the agent's use in the last round. By default its penalty is divided by its "
    "typical use.",
)
_PRICING = Method(
    "The provider posts its marginal cost as the price, and the agents respond.",
    _PRICE,
    _USE,
    "It moves the price a share gamma of the way to the gradient of its cost at the agents' use.",
)
_DUAL = Method(
    "The price of each resource follows its excess demand.",
    f"{_PRICE}, and the weight of this round in its average",
    _USE,
    "It then adds to the price a step times the excess of the agents' use over y.",
)
_BIDDING = Method(
    "The provider hands out an allocation, and the agents bid their marginal utilities.",
    "its allocation",
    "its marginal utility there",
    "The price is first moved a share gamma of the way to the bids.",
    "It takes the allocation, and works out the gradient of its utility there.",
)
_DESCENT = Method(
    "Steps go up the welfare's gradient while the limits hold, and else away from the worst one.",
    "a step size, and either the marginal cost or which resource is overloaded",
    f"{_USE}, its utility, and the squared length of its gradient",
    "It finds the most overloaded resource. A price is the steps taken away from a resource "
    "over the productive steps.",
    "It takes a projected step along its gradient less the marginal cost, or away from the "
    "overloaded resource.",
)
_NEIGHBOURS = "nodes talk only to their neighbours"

BUILT_IN = {
    "admm": Entry(Admm, _ADMM, last_under_faults=True, has_theorems=True),
    "admm-reversed": Entry(
        ReversedAdmm,
        _ADMM._replace(
            idea="The provider chooses, agents choose, and each price moves with the imbalance."
        ),
        last_under_faults=True,
        has_theorems=True,
    ),
    "linearized-admm": Entry(
        LinearizedAdmm,
        _ADMM._replace(
            idea="ADMM in which an agent's penalty is on its own variables, not on its use.",
            agent_step="The target is the agent's choice in the last round.",
        ),
        last_under_faults=True,
        has_theorems=True,
    ),
    "consensus-admm": Entry(
        ConsensusAdmm,
        _ADMM._replace(idea="ADMM in which the provider keeps a copy of every agent's variables."),
        last_under_faults=True,
        has_theorems=True,
    ),
    "pricing": Entry(Pricing, _PRICING, has_theorems=True),
    "bidding": Entry(Bidding, _BIDDING),
    "chaotic-pricing": Entry(
        ChaoticPricing,
        _PRICING._replace(
            idea="Pricing with full steps from the unpooled price, then cutting planes "
            "if that fails.",
            up=f"{_USE}, and its utility once the cutting planes have begun",
            provider_step="It sets the price to the gradient of its cost at the agents' use. After "
            "a fallback it works as in cutting-plane, or as in pricing.",
        ),
        has_theorems=True,
    ),
    "jacobi": Entry(
        Jacobi,
        _PRICING._replace(
            idea="Each agent finds its best response to the others' last choices, by pricing.",
            down=f"{_PRICE}, several times a round",
            provider_step="It quotes each agent the gradient of the cost at that agent's latest "
            "trial, with the others held where they were.",
        ),
    ),
    "gradient": Entry(
        Gradient,
        _PRICING._replace(
            idea="Projected gradient ascent on the welfare.",
            down=f"{_PRICE}, and a step size",
            provider_step="It sets the price to the gradient of its cost at the agents' use.",
            agent_step="It steps along the gradient of its utility less the price, and projects on "
            "its own constraints.",
        ),
        reads_own_utility=True,
    ),
    "consistency-pricing": Entry(
        ConsistencyPricing,
        _DUAL._replace(
            idea="The provider keeps a copy of every variable, and prices follow the disagreement."
        ),
    ),
    "dual-decomposition": Entry(DualDecomposition, _DUAL),
    "cutting-plane": Entry(
        CuttingPlane,
        Method(
            "Each round rules out the prices on one side of the last one.",
            _PRICE,
            f"{_USE}, and its utility",
            "It cuts the remaining prices by y less the agents' use, and posts their centre.",
        ),
        has_theorems=True,
    ),
    "consensus-pricing": Entry(
        ConsensusPricing,
        _BIDDING._replace(
            provider_step="The price is the bids. The allocation moves a share gamma "
            "of the way to y."
        ),
    ),
    "mirror-descent": Entry(
        MirrorDescent, _DESCENT, has_theorems=True, local_only="steps each poll a single agent"
    ),
    "adaptive-mirror-descent": Entry(
        AdaptiveMirrorDescent,
        _DESCENT._replace(up=f"{_USE}, and the squared length of its gradient"),
        has_theorems=True,
        local_only="steps each poll a single agent",
    ),
    "ellipsoid": Entry(
        Ellipsoid,
        Method(
            "An ellipsoid around the optimal price shrinks with each round.",
            f"{_PRICE}, and now and then the weights with which to average its past responses",
            _USE,
            "It cuts the ellipsoid by y less the agents' use, and posts the new centre.",
        ),
        has_theorems=True,
    ),
    "exchange": Entry(
        Exchange,
        Method(
            "Pairs of agents make trades from which both are sure to gain. There is no provider.",
            "its partner's marginal utilities, a bound on their curvature, and its room to trade",
            "the trade, and the gain that it guarantees",
            agent_step="A pair makes the trade that maximizes the smaller of their two guaranteed "
            "gains. Where no pair can trade, all agents pool these numbers for one joint step.",
        ),
        reads_own_utility=True,
        local_only="agents trade in pairs",
    ),
    "newton": Entry(
        Newton,
        Method(
            "An interior-point method, in which each agent eliminates its own variables.",
            "a change in the prices of the resources that it touches, a step length and a barrier",
            f"{_USE}, how that use answers the prices, and how far it can step",
            "It solves one linear system, with a row and a column for each resource.",
            "It takes a Newton step on its utility less the price, with a barrier "
            "on its constraints.",
        ),
        emits=False,
    ),
    "accelerated-dual": Entry(
        AcceleratedDual,
        Method(
            "Prices follow excess demand, scaled by how demand answers them, with momentum.",
            _PRICE,
            f"{_USE}, and now and then how that use answers the prices",
            "It adds to the price the excess demand over its sensitivity, and a momentum term.",
        ),
        emits=False,
    ),
    "tracking-admm": Entry(
        TrackingAdmm,
        Method(
            "ADMM in which each node tracks the mean imbalance, and keeps its own prices.",
            "its prices, and its estimate of the mean imbalance",
            "",
            "It is one more node, whose use is minus y, and it takes the agents' step.",
            "The price is its neighbours' average, and the target its last use less their average "
            "imbalance. It adds its change of use to that imbalance, and the penalty times the "
            "result to the price.",
        ),
        has_theorems=True,
        local_only=_NEIGHBOURS,
    ),
    "dual-consensus": Entry(
        DualConsensus,
        Method(
            "Dual decomposition in which each agent keeps its own prices.",
            "its prices",
            "",
            agent_step="The price is its neighbours' average. It then adds a falling step times "
            "the excess of its use over an equal share of each limit.",
        ),
        has_theorems=True,
        local_only=_NEIGHBOURS,
    ),
    "gradient-tracking": Entry(
        GradientTracking,
        Method(
            "Each node has a copy of the variables, and tracks the mean of all gradients.",
            "its copy, and its estimate of the mean gradient",
            "",
            agent_step="It averages both with its neighbours', steps along the estimate, and adds "
            "to that the change in its own gradient. One more node does so for any coupled cost.",
        ),
        has_theorems=True,
        local_only=_NEIGHBOURS,
    ),
}
# The built-in algorithms, and any that a user has registered.
ALGORITHMS: dict[str, type[Algorithm]] = {name: each.kind for name, each in BUILT_IN.items()}


def entry(name: str) -> Entry:
    words = Method("", "what the algorithm's broadcast holds", "what its reply holds")
    return BUILT_IN.get(name) or Entry(find(name), words, emits=False)


def find(name: str) -> type[Algorithm]:
    if not isinstance(name, str) or name not in ALGORITHMS:
        raise InputError(unknown("algorithm", name, ["auto", *ALGORITHMS]))
    return ALGORITHMS[name]


def option_names(name: str) -> set[str]:
    return set() if name == "auto" else {f.name for f in dataclasses.fields(find(name).Options)}


def parse_options(name: str, given: Mapping[str, object]) -> Any:
    """An option declared as a float must be a positive number."""
    kind = find(name).Options
    fields = {field.name: field for field in dataclasses.fields(kind)}
    for option, value in given.items():
        if option not in fields:
            raise InputError(f"{name}: {unknown('option', option, fields)}")
        positive = isinstance(value, Real) and 0 < float(value) < float("inf")
        if fields[option].type in (float, float | None) and value is not None and not positive:
            raise InputError(f"{name}: {option} must be a positive number, not {value!r}")
    return kind(**given)
