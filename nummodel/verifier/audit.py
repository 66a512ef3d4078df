"""The last word on a certificate: the user's own expressions, evaluated by CVXPY's own atoms.

Everything else works on the compiled form, and would share a fault of the compiler.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nummodel.compiler import links
from nummodel.compiler.program import EPSILON
from nummodel.errors import listed
from nummodel.kernels.graph import SEVERAL
from nummodel.model import nodes
from nummodel.verifier import measures
from nummodel.verifier.certificate import Certificate
from nummodel.verifier.measures import Breach


@dataclass(frozen=True)
class Audit:
    """The figures that a result reports. `value` and `bound` are in the user's sense."""

    value: float
    bound: float
    gap: float
    scale: float
    breach: Breach
    error: float

    def caveat(self) -> str:
        """For a certificate that holds, but says little of the value itself."""
        doubt = self.error * self.scale
        if (
            self.error < 1e-9
            or doubt <= 0.05 * abs(self.value)
            or self.scale < 1e3 * abs(self.value)
        ):
            return ""
        return f" That settles the value only to within {doubt:.2g}; a smaller tol tells more."


def audit(certificate: Certificate) -> Audit:
    candidate = certificate.candidate
    compiled, layout = candidate.compiled, candidate.compiled.layout
    declared = layout.declared
    arrays = layout.arrays(candidate.x)
    values = {record.variable.id: arrays[record.name] for record in declared.variables}
    done: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        totals = [nodes.evaluate(term.expression, values, done).sum() for term in declared.terms]
        own = float(
            sum(-t if term.family else t for t, term in zip(totals, declared.terms, strict=True))
        )
        own = np.inf if np.isnan(own) else own
        rows = [nodes.evaluate(c.expression, values, done).ravel() for c in declared.constraints]
        # A large constant costs the user's sum digits that the compiled value still has.
        terms = np.abs(compiled.central.cost) @ np.abs(np.nan_to_num(candidate.point.z, posinf=0))
        rounding = 64 * EPSILON * (abs(compiled.constant) + terms + certificate.scale)
        agrees = abs(own - compiled.constant - candidate.value) <= rounding
        value = candidate.value if agrees else own - compiled.constant
        gap = abs(value - certificate.bound) / certificate.scale

    excess = candidate.excess.copy()
    theirs = compiled.origin < layout.constraint_starts[-1]
    if theirs.any():
        excess[theirs] = np.concatenate(rows)[compiled.origin[theirs]]
    if compiled.has_helpers:
        excess[~theirs & _reads_helpers(certificate)] = 0.0
    breach = measures.breach(compiled, candidate.point, excess)
    gap = np.inf if np.isnan(gap) else float(gap)
    audited = replace(candidate, excess=excess, breach=breach)
    gain = certificate.support.gain_from_excess(audited) / certificate.scale
    return Audit(
        value=(own if declared.minimize else -own) + 0.0,
        bound=compiled.objective(certificate.bound),
        gap=gap,
        scale=certificate.scale,
        breach=breach,
        error=max(gap, breach.violation, gain),
    )


def _reads_helpers(certificate: Certificate) -> Any:
    """The rows that only define helper variables, which are not the user's to satisfy."""
    compiled = certificate.candidate.compiled
    helper = np.full(compiled.count, -1)
    helper[compiled.layout.count : compiled.count - len(compiled.copied)] = 0
    return links.row_owners(compiled.central.rows, links.all_owners(compiled.central, helper)) == 0


def box_note(certificate: Certificate, tol: float) -> str:
    """Says where the bound rests on a stand-in box, which curvature does not make rigorous."""
    support, compiled = certificate.support, certificate.candidate.compiled
    if support.strict >= certificate.bound - 1e-3 * tol * certificate.scale:
        return ""
    columns, edge = support.stand_in_box(certificate.candidate.x)
    private = compiled.private
    # A variable with a function of its own, which has turned by the edge, needs no box.
    weights = private.priced(compiled.split_dual(support.dual)[0].multipliers)
    mixed = links.all_owners(private, np.arange(private.count)) == SEVERAL
    shifted = support.response.copy()
    shifted[columns] = edge
    slopes = compiled.split_dual(support.dual)[0].slopes, private.slopes(private.at(shifted))
    here, there = (private.pull_back(weights, each)[columns] for each in slopes)
    with np.errstate(all="ignore"):
        turned = (support.slope[columns] - here + there) * edge > 0
    loose = columns[~turned | private.reached(mixed)[columns]]
    if not len(loose):
        return ""
    named = loose[loose < compiled.layout.count]
    names = listed([compiled.column_name(column) for column in named[:3]], 3, len(named))
    names = names or "the helper variables of a function"
    return (
        f" The constraints imply no useful limit on {names}, so there the bound holds over a box "
        "1,000 times the solution's size."
    )
