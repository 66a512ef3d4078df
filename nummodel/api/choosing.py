"""Which algorithms apply to a model, and the order in which `auto` tries them."""

from nummodel.algorithms import registry
from nummodel.compiler import facts
from nummodel.compiler.compiled import Compiled
from nummodel.verifier import diagnosis

_SUSPICIOUS_ROUND = 200
_DIAGNOSABLE = 100_000


def refusal(compiled: Compiled, name: str, force: bool = False) -> str | None:
    """Why an algorithm does not apply, in the model's terms."""
    kind = registry.find(name)
    for fact in kind.needs:
        if reason := facts.why_not(compiled, fact):
            return f"{name} {reason}; use admm"
    for fact in () if force else kind.wants:
        if reason := facts.why_not(compiled, fact):
            return f"{name} {reason}; use admm, or force=True to watch it try"
    return None


def automatic_order(compiled: Compiled) -> list[str]:
    """Empty if there is nothing to split."""
    if compiled.agent_count < 2 and not (compiled.shared.limit.size or compiled.shared.layers):
        return []
    return [name for name in ("pricing", "admm") if refusal(compiled, name) is None]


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
