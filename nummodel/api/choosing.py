"""Which algorithms apply to a model, and the order in which `auto` tries them."""

from collections.abc import Iterator

from nummodel.algorithms import registry
from nummodel.compiler import facts
from nummodel.compiler.compiled import Compiled
from nummodel.runtime.network import Network
from nummodel.subproblems.interior import DENSE_RESOURCES
from nummodel.verifier import diagnosis
from nummodel.verifier.contraction import pricing_promising
from nummodel.verifier.curvature import admm_order

_FAULTS = {"drop": "failed updates", "delay": "stale messages", "active": "sleeping agents"}
_WORTH_NEWTON = 100
_SUSPICIOUS_ROUND = 200
_DIAGNOSABLE = 100_000


def refusal(
    compiled: Compiled, name: str, force: bool = False, network: Network | None = None
) -> str | None:
    """Why an algorithm does not apply, in the model's terms."""
    kind = registry.find(name)
    for fault in network._faults() if network else ():
        if fault not in kind.faults:
            return f"{name} has no meaning under {_FAULTS[fault]}; use admm or pricing"
    for fact in kind.needs:
        if reason := facts.why_not(compiled, fact):
            return f"{name} {reason}; use admm"
    for fact in () if force else kind.wants:
        if reason := facts.why_not(compiled, fact):
            return f"{name} {reason}; use admm, or force=True to watch it try"
    return None


def automatic_order(compiled: Compiled, network: Network | None = None) -> Iterator[str]:
    """The methods to try, each if the last one stalls. None if there is nothing to split."""
    if compiled.agent_count < 2 and not (compiled.shared.limit.size or compiled.shared.layers):
        return
    order = ["accelerated-dual", "newton", "admm"]
    if compiled.central.entries < _WORTH_NEWTON:
        # A tiny model is done before newton's kernels would have been compiled.
        order = ["accelerated-dual", "admm", "newton"]
    elif len(compiled.shared.limit) > DENSE_RESOURCES and facts.holds(compiled, "separate entries"):
        # Newton's system is then solved iteratively, at the cost of hundreds of admm's rounds.
        order = ["accelerated-dual", "admm", "newton"]
    if facts.holds(compiled, "no shared constraints") and pricing_promising(compiled):
        order.insert(0, "pricing")
    for name in order:
        if refusal(compiled, name, network=network) is None:
            yield admm_order(compiled)[0] if name == "admm" else name


class Patience:
    """Ends a run on an infeasible model and, for `auto`, one whose error has stopped falling."""

    def __init__(self, compiled: Compiled, impatient: bool) -> None:
        self._compiled, self._impatient = compiled, impatient
        self._mark = (0, float("inf"))

    def __call__(self, round: int, error: float) -> bool:
        if error <= self._mark[1] / 2 and error < float("inf"):
            self._mark = round, error
        stalled = round >= max(3 * self._mark[0], self._mark[0] + 100)
        if stalled and self._impatient:
            return True
        small = self._compiled.central.entries <= _DIAGNOSABLE
        suspect = stalled and small and round >= _SUSPICIOUS_ROUND
        return suspect and diagnosis.infeasibility(self._compiled) is not None
