"""Which algorithms apply to a model, and the order in which `auto` tries them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

import numpy as np

from nummodel.algorithms import registry
from nummodel.central import infeasibility
from nummodel.central.reference import EXACT_ENTRIES
from nummodel.compiler.advice import AdmmOrder, admm_order, pricing_promising
from nummodel.engines.engine import Engine
from nummodel.ir.compiled import Compiled
from nummodel.ir.sharing import SharingForm
from nummodel.kernels import clock
from nummodel.runtime.costs import Costs
from nummodel.runtime.faults import Network, faults_of
from nummodel.runtime.request import Request
from nummodel.subproblems.interior import DENSE_RESOURCES

_FAULTS = {"drop": "failed updates", "delay": "stale messages", "active": "sleeping agents"}
_LEAST_FOR_NEWTON = 100
_SUSPICIOUS_ROUND = 200
_DIAGNOSABLE = 100_000


WhyNot = Callable[[str], str | None]


class Shape(Protocol):
    """What `auto` reads of a `Source`."""

    compiled: Compiled
    entries: int
    budget: "Budget | None"

    def why_not(self, name: str) -> str | None: ...

    def sharing_form(self, selector: bool | None) -> SharingForm: ...


def why_inapplicable(
    why_not: WhyNot, name: str, force: bool = False, network: Network | None = None
) -> str | None:
    """Why an algorithm does not apply to a model that lacks some properties, in its terms."""
    kind = registry.find(name)
    for fault in faults_of(network) if network else ():
        if fault not in kind.faults:
            return f"{name} has no meaning under {_FAULTS[fault]}; use admm or pricing"
    for needed in kind.needs:
        if reason := why_not(needed):
            return f"{name} {reason}; use admm"
    for wanted in () if force else kind.wants:
        if reason := why_not(wanted):
            return f"{name} {reason}; use admm, or force=True to watch it try"
    return None


def why_local_only(request: Request) -> str | None:
    if request.algorithm == "auto" or request.engine == "local":
        return None
    if not (why := registry.entry(request.algorithm).local_only):
        return None
    return (
        f"{request.algorithm} cannot be spread over workers: its {why}, so there is no round "
        "of sums; use the local engine, or admm"
    )


def why_refused(why_not: WhyNot, request: Request) -> str | None:
    if request.algorithm == "auto":
        return None
    arguments = request.algorithm, request.force, request.network
    return why_local_only(request) or why_inapplicable(why_not, *arguments)


def splits(compiled: Compiled) -> bool:
    return compiled.agent_count > 1 or bool(compiled.shared.limit.size or compiled.shared.layers)


def automatic_order(
    source: Shape, network: Network | None = None, worth: Callable[[str], bool] = lambda _: True
) -> Iterator[str]:
    """The methods to try, each if the last one stalls. None if there is nothing to split."""
    compiled, why_not = source.compiled, source.why_not
    if not splits(compiled):
        return
    order = ["accelerated-dual", "newton", "admm"]
    if source.entries < _LEAST_FOR_NEWTON:
        # A tiny model is done before newton's kernels would have been compiled.
        order = ["accelerated-dual", "admm", "newton"]
    elif len(compiled.shared.limit) > DENSE_RESOURCES and not why_not("separate entries"):
        # Newton's system is then solved iteratively, at the cost of hundreds of admm's rounds.
        order = ["accelerated-dual", "admm", "newton"]
    if not why_not("no shared constraints") and pricing_promising(compiled):
        order.insert(0, "pricing")
    for name in order:
        if worth(name) and why_inapplicable(why_not, name, network=network) is None:
            yield advised_admm(source).algorithm if name == "admm" else name


def advised_admm(source: Shape) -> AdmmOrder:
    concave = not source.why_not("strictly concave")
    return admm_order(source.compiled, concave, partial(source.sharing_form, False))


class Budget:
    """Which methods beat a central solve, for a run in which nobody asked for rounds.

    With T the central solve's estimated time, a method is tried if the time spent plus its own
    estimate is below T / 2. It is late once over T / 4 is spent and, at the pace at which its error
    has lately halved, it needs over 3 T / 4 more; or once over 2 T is spent. `newton` is never
    late: a central solve would factor the same system, so a slow round shows that T is too small.
    """

    def __init__(self, compiled: Compiled, tol: float) -> None:
        self._costs, self._tol, self._started = Costs(compiled), tol, clock.now()
        self._exact = compiled.central.entries <= EXACT_ENTRIES
        self._halvings: list[tuple[float, float]] = []
        self._paced = True

    def _fits(self, seconds: float) -> bool:
        return self._costs.central_exceeds(2 * (clock.now() - self._started + seconds))

    def methods(self, source: Shape) -> Iterator[str]:
        """In `auto`'s order. Each is judged when its turn comes."""
        costs = self._costs
        if self._exact or not self._fits(costs.least_method):
            return
        for name in automatic_order(
            source, worth=lambda name: self._fits(costs.least_rounds(name))
        ):
            if self._fits(costs.rounds(name)):
                self._halvings, self._paced = [], name != "newton"
                yield name

    def is_late(self, error: float) -> bool:
        if not self._paced:
            return False
        now, error = clock.now(), float(np.clip(np.nan_to_num(error, nan=1e3), self._tol, 1e3))
        if not self._halvings or error <= self._halvings[-1][1] / 2:
            self._halvings = [*self._halvings[-3:], (now, error)]
        then, before = self._halvings[0]
        pace = (now - then) / max(np.log2(before / error), 1.0)
        needed, spent = pace * max(np.log2(error / self._tol), 1.0), now - self._started
        return not self._costs.central_exceeds(min(4 * spent, max(needed / 0.75, spent / 2)))


class StallDetector:
    """A run stalls at round `max(3k, k + 100)`, where its error last halved in round k.

    That ends it if it is `impatient`, or once the model is proved infeasible.
    """

    def __init__(self, source: Shape, engine: Engine, impatient: bool) -> None:
        self._source, self._engine, self._impatient = source, engine, impatient
        self.last_halving, self._diagnosed = (0, float("inf")), False

    def is_late(self, error: float) -> bool:
        return self._source.budget is not None and self._source.budget.is_late(error)

    def __call__(self, round: int, error: float) -> bool:
        if error <= self.last_halving[1] / 2 and error < float("inf"):
            self.last_halving = round, error
        stalled = round >= max(3 * self.last_halving[0], self.last_halving[0] + 100)
        if stalled and self._impatient:
            return True
        suspect = stalled and self._source.entries <= _DIAGNOSABLE and round >= _SUSPICIOUS_ROUND
        if not suspect or self._diagnosed:
            return False
        self._diagnosed = True
        # The time limit may cut one rank's diagnosis short.
        return self._engine.anyone(infeasibility.why_infeasible(self._source.compiled) is not None)
