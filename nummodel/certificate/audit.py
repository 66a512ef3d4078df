"""The same point in the user's own expressions, evaluated by CVXPY's own atoms.

Everything else works on the compiled form, and would share a fault of the compiler.
"""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from nummodel.arrays import Floats
from nummodel.certificate.primal import Candidate, Violation
from nummodel.certificate.thresholds import ROUNDING
from nummodel.certificate.verdict import Verdict
from nummodel.ir import connectivity
from nummodel.model import nodes

V = TypeVar("V", bound=Verdict)


@dataclass(frozen=True)
class Audit:
    """One shard's objective, minimized and with its constant, and its worst violation."""

    value: float
    violation: Violation

    def __add__(self, other: "Audit") -> "Audit":
        return Audit(self.value + other.value, self.violation + other.violation)

    @staticmethod
    def of(declared: Candidate) -> "Audit":
        """`declared` comes from `as_declared`."""
        return Audit(declared.value, declared.worst)

    def applied(self, verdict: V, constant: float) -> V:
        """The verdict with whatever differs from the compiled form by more than rounding."""
        terms, value = verdict.terms, self.value - constant
        # A large constant costs the user's sum digits that the compiled value still has.
        if abs(value - terms.value) <= ROUNDING * (abs(constant) + terms.gross):
            value = terms.value
        # The user's form may round more than the compiled one, so it is held to tol alone.
        stricter = self.violation if self.violation.share > verdict.tol else Violation()
        return replace(
            verdict, terms=replace(terms, value=value, violation=terms.violation + stricter)
        )


@np.errstate(all="ignore")
def as_declared(candidate: Candidate, values: dict[int, Floats] | None = None) -> Candidate:
    """The point with the declared objective's value and the declared rows' excess.

    `values` are by variable id, where they are not the point's own.
    """
    compiled, layout = candidate.compiled, candidate.compiled.layout
    declared, done = layout.declared, dict[int, Any]()
    if values is None:
        arrays = layout.arrays(candidate.x)
        values = {record.variable.id: arrays[record.name] for record in declared.variables}
    totals = [nodes.evaluate(term.expression, values, done).sum() for term in declared.terms]
    value = float(
        sum(-t if term.family else t for t, term in zip(totals, declared.terms, strict=True))
    )
    excess, written = candidate.excess.copy(), compiled.origin < layout.constraint_starts[-1]
    if written.any():
        rows = [nodes.evaluate(c.expression, values, done).ravel() for c in declared.constraints]
        excess[written] = np.concatenate(rows)[compiled.origin[written]]
    if compiled.has_helpers:
        # The rows that only define helper variables are not the user's to satisfy.
        helper = np.full(compiled.count, -1)
        helper[layout.count : compiled.count - len(compiled.copied)] = 0
        owners = connectivity.all_owners(compiled.central, helper)
        excess[~written & (connectivity.row_owners(compiled.central.rows, owners) == 0)] = 0.0
    return replace(candidate, value=np.inf if np.isnan(value) else value, excess=excess)
