"""What theory says of an allocation reached from an endowment by selfish trades."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nummodel.algorithms.exchange import Trading
from nummodel.algorithms.partners import disjoint
from nummodel.arrays import Floats
from nummodel.central import pareto
from nummodel.central.pareto import LEEWAY
from nummodel.certificate.primal import Candidate
from nummodel.ir.compiled import Compiled
from nummodel.runtime.trades import PairwiseTrades
from nummodel.verification.findings import Check
from nummodel.verification.theorems.evidence import NOT_APPLICABLE, held_unless
from nummodel.verification.verdicts import Optimum

_MOST_EDGES, _MOST_MATCHINGS = 100_000, 100


@dataclass(frozen=True, eq=False)
class Dealings:
    """`run` is ours, on the model as it is now. `finished` is False if it was cut short."""

    true_optimum: Optimum
    endowment: Floats
    iterates: Sequence[Floats]
    x: Floats
    gap: pareto.ParetoGap
    scale: float
    tol: float
    run: PairwiseTrades | None
    finished: bool

    @property
    def compiled(self) -> Compiled:
        return self.true_optimum.certificate.candidate.compiled


def check_dealings(dealings: Dealings) -> list[Check]:
    theorems = _nobody_loses, _guarantees, _potential, _pareto_gap, _price_of_selfishness
    with np.errstate(all="ignore"):
        return [theorem(dealings) for theorem in theorems]


def _nobody_loses(dealings: Dealings) -> Check:
    name, compiled = "nobody ever loses", dealings.compiled
    path = [dealings.endowment, *dealings.iterates]
    steps = [(f"at iterate {k}", *pair) for k, pair in enumerate(pairwise(path), 1)]
    for place, before, after in [*steps, ("against the endowment", path[0], dealings.x)]:
        breach = Candidate.at(compiled, after).worst
        if breach.share > dealings.tol:
            return held_unless(name, f"{place}, {breach.describe(compiled)}")
        leeway = LEEWAY * dealings.tol
        if loss := pareto.worst_loss(compiled, before, after, dealings.scale, leeway):
            return held_unless(name, f"{loss} {place}")
    if not steps:
        return Check(name, NOT_APPLICABLE, "nobody ends worse off, but there are no iterates")
    return held_unless(name, None, f"over {len(steps):,} iterates")


def _guarantees(dealings: Dealings) -> Check:
    name, compiled, run = "each trade gains what it guaranteed", dealings.compiled, dealings.run
    if run is None or not run.deals or not len(dealings.iterates):
        return Check(name, NOT_APPLICABLE, "it needs a run of exchange with record=True")
    before = dealings.endowment
    for round, (deal, after) in enumerate(zip(run.deals, dealings.iterates, strict=False), 1):
        had, has = pareto.utilities(compiled, before), pareto.utilities(compiled, after)
        rounding = 1e-12 * (np.abs(had) + pareto.stakes(compiled, before))[deal.agents]
        gains = (has - had)[deal.agents]
        if (short := ~(gains >= deal.guarantees - rounding)).any():
            k = int(np.argmax(short))
            fault = f"gains {gains[k]:.3g} of a guaranteed {deal.guarantees[k]:.3g}"
            who = compiled.agent_name(int(deal.agents[k]))
            return held_unless(name, f"in round {round}, {who} {fault}")
        if len(others := np.setdiff1d(compiled.owner[after != before], deal.agents)):
            who = compiled.agent_name(int(others[0]))
            return held_unless(name, f"in round {round}, {who} moved without trading")
        before = after
    count = sum(len(deal.agents) for deal in run.deals)
    return held_unless(name, None, f"{count:,} guarantees")


def _edge_guarantees(trading: Trading) -> Floats:
    """What each edge would guarantee both its ends; on a large graph, a sample of the edges."""
    edges, rng = trading.partners.edges(0, _MOST_EDGES), np.random.default_rng(0)
    found: list[Floats] = []
    while len(edges) and len(found) < _MOST_MATCHINGS:
        chosen = disjoint(edges, trading.partners.agents, rng)
        found.append(trading.negotiate(edges[chosen])[1][edges[chosen, 0]])
        edges = np.delete(edges, chosen, axis=0)
    return np.concatenate(found)


def _potential(dealings: Dealings) -> Check:
    """Each trade is a Pareto improvement, so none can promise more than the Pareto gap."""
    name, run, gap = "improvement potential", dealings.run, dealings.gap
    if run is None:
        return Check(
            name, NOT_APPLICABLE, "it needs the graph and the constants of an exchange run"
        )
    if not np.isfinite(gap.bound):
        return Check(name, NOT_APPLICABLE, "the Pareto gap is not known")
    gains = 2 * _edge_guarantees(run.trading)
    if gains.max() > gap.bound + 1e-9 * dealings.scale:
        fault = f"an edge promises {gains.max():.3g}, but at most {gap.bound:.3g} is left to gain"
        return held_unless(name, fault)
    sample = "" if len(gains) == run.trading.partners.count else " sampled"
    detail = f"{gains.mean():.3g} a trade, over {len(gains):,}{sample} edges"
    if not gains.any() and gap.found > dealings.tol * dealings.scale:
        detail += ": no pair can trade, though a larger group could"
    return held_unless(name, None, detail)


def _pareto_gap(dealings: Dealings) -> Check:
    name, gap, enough = "Pareto gap", dealings.gap, dealings.tol * dealings.scale
    if gap.bound <= enough:
        return held_unless(name, None, f"at most {gap.bound:.3g}")
    if not gap.found > enough:
        return Check(name, NOT_APPLICABLE, f"no bound below {gap.bound:.3g} could be certified")
    detail = f"the agents can still gain {gap.found:.6g} in all, with nobody losing"
    if not dealings.finished:
        return Check(name, NOT_APPLICABLE, f"the run was cut short: {detail}")
    return held_unless(name, detail)


def _price_of_selfishness(dealings: Dealings) -> Check:
    """It is no error, but only an infeasible allocation can make it negative."""
    name, optimum = "price of selfishness", dealings.true_optimum.certificate
    price = Candidate.at(dealings.compiled, dealings.x).value - optimum.candidate.value
    if price < -(dealings.tol + optimum.error) * dealings.scale:
        return held_unless(name, f"the allocation beats the optimum by {-price:.3g}")
    return held_unless(name, None, f"welfare is {max(price, 0.0):.6g} below the optimum")
