"""A floor under the optimal rates, which keeps a steep utility's slope finite.

Let room be the capacity left at the lower bounds, reach_i the most that flow i could add alone,
and W at least `price @ room` at the optimum. Flow i is then charged at most W / reach_i, on
top of the highest marginal cost, and takes at least its best response to that. With no cost and
utilities w log(x), W is the sum of the weights.
"""

from typing import Any

import numpy as np

from nummodel.arrays import Floats

_DECADES, _BISECTIONS = 100.0, 40


def floor_and_cap(agents: Any, provider: Any, logs: bool) -> tuple[Floats, Floats]:
    """For scalar agents under capacities. `agents.matrix` is A, and `logs` says U is w log(x)."""
    lower, uses = agents.lower, agents.matrix.tocoo()
    room = provider.upper - agents.load(lower)
    reach = agents.upper - lower
    np.minimum.at(reach, uses.col, np.where(room > 0, room, np.inf)[uses.row] / uses.data)
    if logs:
        weight = agents.gradient(reach) * reach
        return reach * weight / weight.sum(), reach
    # At a point that leaves half of all room, weak duality bounds what that half is worth.
    share = reach.copy()
    fair = (room / agents.load(agents.size))[uses.row] * agents.size[uses.col]
    np.minimum.at(share, uses.col, np.where(fair > 0, fair, np.inf))
    modest = lower + share / 2
    price = provider.marginal_cost(agents.load(modest))
    ideal = agents.respond(price, modest)
    gain = (agents.utilities(ideal) - agents.utilities(modest)).sum()
    worth = 2 * (gain - price @ agents.load(ideal - modest))
    dearest = agents.charge(provider.marginal_cost(provider.upper))
    decade, stride = np.full(len(lower), -_DECADES), _DECADES
    for _ in range(_BISECTIONS):
        stride /= 2
        eager = (agents.gradient(lower + reach * 10 ** (decade + stride)) - dearest) * reach > worth
        decade += stride * eager
    return lower + reach * 10**decade, lower + reach
