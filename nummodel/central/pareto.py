"""The Pareto certificate: how much the agents could still gain in all, with nobody losing.

For any weights theta >= 1 and any feasible z that nobody likes less than x,

    sum U_i(z) - U_i(x)  <=  sum theta_i (U_i(z) - U_i(x))

and weak duality bounds the right side. A solver only guesses the weights and the prices.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import EPSILON, Floats, Ints, total_by
from nummodel.central.attempt import attempt
from nummodel.certificate.dual import bound_of
from nummodel.certificate.primal import Candidate
from nummodel.ir.compiled import Compiled
from nummodel.ir.connectivity import all_owners
from nummodel.ir.program import Dual
from nummodel.kernels import clock
from nummodel.repair.bounds import bound_at
from nummodel.subproblems.pair import Subproblems
from nummodel.subproblems.steps.trading import tight_settings

# At a Pareto point no z has room to spare, so the solver is allowed losses of these sizes.
_LEEWAYS = (1e-7, 1e-10, 1e-5)
# An agent may lose this share of the tolerance, on its own scale, to a solver's rounding.
LEEWAY = 1e-2
_HEAVY, _HEAVIEST = 30.0, 1e8


def _owners(compiled: Compiled) -> Ints:
    return np.maximum(all_owners(compiled.private, compiled.owner), 0)


def utilities(compiled: Compiled, x: Floats) -> Floats:
    """Each agent's utility, up to a constant."""
    cost = compiled.private.cost
    with np.errstate(all="ignore"):
        terms = np.where(cost != 0, cost * compiled.private.at(x).z, 0.0)
    return -total_by(_owners(compiled), terms, compiled.agent_count)


def stakes(compiled: Compiled, x: Floats) -> Floats:
    """What each agent's own holdings are worth to it at the margin."""
    with np.errstate(all="ignore"):
        worth = np.nan_to_num(np.abs(compiled.private.gradient(x) * x), posinf=0.0)
    return total_by(np.maximum(compiled.owner, 0), worth, compiled.agent_count)


def worst_loss(
    compiled: Compiled, before: Floats, after: Floats, scale: float, leeway: float
) -> str | None:
    """Who, if anyone, lost more than `leeway` of its own stakes, and how much."""
    had, has = utilities(compiled, before), utilities(compiled, after)
    own = np.minimum(stakes(compiled, before), stakes(compiled, after))
    with np.errstate(invalid="ignore"):
        rounding = 64 * EPSILON * (np.nan_to_num(np.abs(had), posinf=0.0) + scale / len(had))
        lost = ~(has >= had - leeway * own - rounding)
        if not lost.any():
            return None
        agent = int(np.argmax(np.where(lost, had - has, -np.inf)))
    return f"{compiled.agent_name(agent)} loses {had[agent] - has[agent]:.3g}"


@dataclass(frozen=True)
class ParetoGap:
    """`bound` is certified. `found` is what the solver's own allocation gains, for information."""

    bound: float = np.inf
    found: float = 0.0


def pareto_gap(
    compiled: Compiled, x: Floats, scale: float, enough: float, deadline: float = np.inf
) -> ParetoGap:
    """In units of utility, for a model with no coupled cost. It stops trying at `enough`."""
    here, central = Candidate.at(compiled, x), compiled.central
    own = utilities(compiled, x)
    if not (np.isfinite(own).all() and np.isfinite(here.excess).all()):
        return ParetoGap()
    # Whatever x takes beyond a limit, its rivals may take too; a large weight would magnify it.
    limit = central.limit + np.where(central.equal, here.excess, np.maximum(here.excess, 0.0))
    terms = np.flatnonzero(compiled.private.cost)
    agents, row = np.unique(_owners(compiled)[terms], return_inverse=True)
    minus_utilities = sp.csr_array(
        (compiled.private.cost[terms], (row, terms)), shape=(len(agents), central.width)
    )
    lower, upper = compiled.box
    size = np.maximum(np.abs(x), compiled.x_scale)
    margin = np.minimum(1e-6 * size, (upper - lower) / 2)
    at, best = np.clip(x, lower + margin, upper - margin), ParetoGap()
    for leeway in _LEEWAYS:
        if clock.now() > deadline:
            break
        floors = leeway * scale / compiled.agent_count - own[agents]
        program = replace(central, limit=limit).with_rows(minus_utilities, floors)
        guess = attempt(program, at, size, "CLARABEL", tight_settings(deadline))
        if guess.x is None or guess.dual is None:
            continue
        weights = np.ones(compiled.agent_count)
        weights[agents] += np.maximum(guess.dual.multipliers[len(limit) :], 0.0)
        dual = Dual(guess.dual.multipliers[: len(limit)], guess.dual.slopes)
        bound = _weighted_bound(compiled, limit, weights, dual, guess.x, x)
        # A satiated agent's true weight is near infinite, and the leeway holds the guess down.
        if bound > enough and weights.max() > _HEAVY:
            heavier = np.where(weights > _HEAVY, _matched_weights(compiled, dual, x), 0.0)
            heavier = np.where(heavier > 1.1 * weights, heavier, weights)
            bound = min(bound, _weighted_bound(compiled, limit, heavier, dual, guess.x, x))
        # What the leeway alone gains is no gain.
        found = min(float(np.nan_to_num(utilities(compiled, guess.x) - own).sum()), bound)
        if bound < best.bound:
            best = ParetoGap(max(bound, 0.0), found)
        if best.bound <= enough or 2 * enough < best.bound <= 1.1 * found:
            break
    return best


def _matched_weights(compiled: Compiled, dual: Dual, x: Floats) -> Floats:
    """The weights at which each agent's marginal utility is as large as the prices it faces."""
    charge = (compiled.central.transposed @ dual.multipliers)[: compiled.count]
    with np.errstate(all="ignore"):
        paid, felt = (
            total_by(
                np.maximum(compiled.owner, 0), np.abs(v) * compiled.x_scale, compiled.agent_count
            )
            for v in (charge, compiled.private.gradient(x))
        )
        return np.fmin(paid / felt, _HEAVIEST)


def _weighted_bound(
    compiled: Compiled, limit: Floats, weights: Floats, dual: Dual, near: Floats, x: Floats
) -> float:
    """The most that the weighted sum of the utilities can exceed its value at x."""
    rows = len(compiled.private.limit)
    cost = compiled.private.cost * weights[_owners(compiled)]
    private = replace(compiled.private, cost=cost, limit=limit[:rows])
    shared = replace(compiled.shared, limit=limit[rows:])
    central = private.joined(shared)
    weighted = replace(compiled, private=private, shared=shared, central=central, cache={})
    with np.errstate(all="ignore"):
        answered = bound_at(
            Subproblems.of(weighted, False, near), weighted.split_dual(dual)[1], near
        )
        least = max(answered.value, bound_of(weighted, dual, near).value)
        point = central.at(x)
        rounding = 8 * EPSILON * float(np.abs(central.cost) @ np.abs(np.nan_to_num(point.z)))
        return central.objective(point) - least + rounding
