"""Which algorithms apply to a model, and the order in which `auto` tries them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

from nummodel.algorithms import registry
from nummodel.central import infeasibility
from nummodel.compiler.advice import AdmmOrder, admm_order, pricing_promising
from nummodel.ir.compiled import Compiled
from nummodel.ir.sharing import SharingForm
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


def automatic_order(source: Shape, network: Network | None = None) -> Iterator[str]:
    """The methods to try, each if the last one stalls. None if there is nothing to split."""
    compiled, why_not = source.compiled, source.why_not
    if compiled.agent_count < 2 and not (compiled.shared.limit.size or compiled.shared.layers):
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
        if why_inapplicable(why_not, name, network=network) is None:
            yield advised_admm(source).algorithm if name == "admm" else name


def advised_admm(source: Shape) -> AdmmOrder:
    concave = not source.why_not("strictly concave")
    return admm_order(source.compiled, concave, partial(source.sharing_form, False))


class StallDetector:
    """A run stalls at round `max(3k, k + 100)`, where its error last halved in round k.

    That ends it if it is `impatient`, or once the model is proved infeasible.
    """

    def __init__(self, compiled: Compiled, entries: int, impatient: bool) -> None:
        self._compiled, self._entries, self._impatient = compiled, entries, impatient
        self.last_halving = 0, float("inf")

    def __call__(self, round: int, error: float) -> bool:
        if error <= self.last_halving[1] / 2 and error < float("inf"):
            self.last_halving = round, error
        stalled = round >= max(3 * self.last_halving[0], self.last_halving[0] + 100)
        if stalled and self._impatient:
            return True
        suspect = stalled and self._entries <= _DIAGNOSABLE and round >= _SUSPICIOUS_ROUND
        return suspect and infeasibility.why_infeasible(self._compiled) is not None
