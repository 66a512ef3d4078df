"""Which algorithms apply to a model, and the order in which `auto` tries them."""

from nummodel.algorithms import registry
from nummodel.compiler import facts
from nummodel.compiler.compiled import Compiled
from nummodel.runtime.network import Network
from nummodel.verifier import diagnosis

_FAULTS = {"drop": "failed updates", "delay": "stale messages", "active": "sleeping agents"}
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


def automatic_order(compiled: Compiled, network: Network | None = None) -> list[str]:
    """Empty if there is nothing to split."""
    if compiled.agent_count < 2 and not (compiled.shared.limit.size or compiled.shared.layers):
        return []
    return [
        name for name in ("pricing", "admm") if refusal(compiled, name, network=network) is None
    ]


class Patience:
    """Ends a run on an infeasible model and, for `auto`, one whose error has stopped falling."""

    def __init__(self, compiled: Compiled, impatient: bool) -> None:
        self._compiled, self._impatient = compiled, impatient
        self._mark = (0, float("inf"))

    def __call__(self, round: int, error: float) -> bool:
        if error <= self._mark[1] / 2:
            self._mark = round, error
        stalled = round >= max(2 * self._mark[0], self._mark[0] + 50)
        if stalled and self._impatient:
            return True
        small = self._compiled.central.entries <= _DIAGNOSABLE
        suspect = stalled and small and round >= _SUSPICIOUS_ROUND
        return suspect and diagnosis.infeasibility(self._compiled) is not None
