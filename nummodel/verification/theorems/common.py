"""What must hold of every run."""

import numpy as np

from nummodel.algorithms.neighbours import NeighbourMethod
from nummodel.verification.findings import Check
from nummodel.verification.theorems.evidence import NOT_APPLICABLE, Evidence, Theorem, held_unless


def weak_duality(evidence: Evidence) -> list[Check]:
    """No price's dual value may lie on the wrong side of the optimum."""
    name, trace, optimum = "weak duality", evidence.result.trace, evidence.true_optimum.certificate
    compiled = optimum.candidate.compiled
    priced = np.isfinite(trace.dual_value)
    if not priced.any():
        return [Check(name, NOT_APPLICABLE, "no round has a finite dual value")]
    best = compiled.objective(optimum.candidate.value)
    sense = -1 if compiled.layout.declared.minimize else 1
    short = np.where(priced, sense * (best - trace.dual_value), 0.0)
    allowed = (2 * optimum.error + 1e-12) * optimum.scale + 1e-14 * abs(best)
    worst, fault = int(np.argmax(short)), None
    if short[worst] > allowed:
        fault = f"round {trace.round[worst]} cuts off the optimum by {short[worst]:.3g}"
    return [held_unless(name, fault, f"at {priced.sum():,} prices")]


def stop_rule(evidence: Evidence) -> list[Check]:
    """A method's own rule must not end it short of the optimum."""
    name, rule = "stop rule", evidence.record.ended
    if not rule:
        return [Check(name, NOT_APPLICABLE, "no rule of the method's own ended the run")]
    error = evidence.true_optimum.assess(evidence.record.answer).error
    fault = (
        f"it fired too early, at an error of {error:.2g}: {rule}" if error > evidence.tol else None
    )
    return [held_unless(name, fault)]


def tracking(evidence: Evidence) -> list[Check]:
    """Averaging with neighbours moves an amount between nodes, and never changes its sum."""
    if not isinstance(method := evidence.algorithm, NeighbourMethod):
        return []
    if evidence.result.status == "diverged":
        return [Check(method.invariant, NOT_APPLICABLE, "the run blew up")]
    detail = f"its largest relative error in any round is {method.drift:.1e}"
    return [held_unless(method.invariant, detail if method.drift > 1e-8 else None, detail)]


THEOREMS: list[Theorem] = [weak_duality, stop_rule, tracking]
