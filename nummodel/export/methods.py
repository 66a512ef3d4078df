"""What each algorithm sends, in words, and the steps of it that are formulas."""

from typing import NamedTuple


class Method(NamedTuple):
    idea: str
    down: str  # what an agent is sent
    up: str  # what it sends back
    provider_step: str = ""
    agent_step: str = ""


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

METHODS = {
    "admm": _ADMM,
    "admm-reversed": _ADMM._replace(
        idea="The provider chooses, agents choose, and each price moves with the imbalance."
    ),
    "linearized-admm": _ADMM._replace(
        idea="ADMM in which an agent's penalty is on its own variables, not on its use.",
        agent_step="The target is the agent's choice in the last round.",
    ),
    "consensus-admm": _ADMM._replace(
        idea="ADMM in which the provider keeps a copy of every agent's variables."
    ),
    "pricing": _PRICING,
    "chaotic-pricing": _PRICING._replace(
        idea="Pricing with full steps from the unpooled price, then cutting planes if that fails.",
        up=f"{_USE}, and its utility once the cutting planes have begun",
        provider_step="It sets the price to the gradient of its cost at the agents' use. After "
        "a fallback it works as in cutting-plane, or as in pricing.",
    ),
    "jacobi": _PRICING._replace(
        idea="Each agent finds its best response to the others' last choices, by pricing.",
        down=f"{_PRICE}, several times a round",
        provider_step="It quotes each agent the gradient of the cost at that agent's latest "
        "trial, with the others held where they were.",
    ),
    "gradient": _PRICING._replace(
        idea="Projected gradient ascent on the welfare.",
        down=f"{_PRICE}, and a step size",
        provider_step="It sets the price to the gradient of its cost at the agents' use.",
        agent_step="It steps along the gradient of its utility less the price, and projects on "
        "its own constraints.",
    ),
    "bidding": _BIDDING,
    "consensus-pricing": _BIDDING._replace(
        provider_step="The price is the bids. The allocation moves a share gamma of the way to y."
    ),
    "dual-decomposition": _DUAL,
    "consistency-pricing": _DUAL._replace(
        idea="The provider keeps a copy of every variable, and prices follow the disagreement."
    ),
    "cutting-plane": Method(
        "Each round rules out the prices on one side of the last one.",
        _PRICE,
        f"{_USE}, and its utility",
        "It cuts the remaining prices by y less the agents' use, and posts their centre.",
    ),
    "ellipsoid": Method(
        "An ellipsoid around the optimal price shrinks with each round.",
        f"{_PRICE}, and now and then the weights with which to average its past responses",
        _USE,
        "It cuts the ellipsoid by y less the agents' use, and posts the new centre.",
    ),
    "mirror-descent": _DESCENT,
    "adaptive-mirror-descent": _DESCENT._replace(
        up=f"{_USE}, and the squared length of its gradient"
    ),
    "exchange": Method(
        "Pairs of agents make trades from which both are sure to gain. There is no provider.",
        "its partner's marginal utilities, a bound on their curvature, and its room to trade",
        "the trade, and the gain that it guarantees",
        agent_step="A pair makes the trade that maximizes the smaller of their two guaranteed "
        "gains. Where no pair can trade, all agents pool these numbers for one joint step.",
    ),
    "accelerated-dual": Method(
        "Prices follow excess demand, scaled by how demand answers them, with momentum.",
        _PRICE,
        f"{_USE}, and now and then how that use answers the prices",
        "It adds to the price the excess demand over its sensitivity, and a momentum term.",
    ),
    "newton": Method(
        "An interior-point method, in which each agent eliminates its own variables.",
        "a change in the prices of the resources that it touches, a step length and a barrier",
        f"{_USE}, how that use answers the prices, and how far it can step",
        "It solves one linear system, with a row and a column for each resource.",
        "It takes a Newton step on its utility less the price, with a barrier on its constraints.",
    ),
}
# An algorithm of the user's own.
UNKNOWN = Method("", "what the algorithm's broadcast holds", "what its reply holds")
