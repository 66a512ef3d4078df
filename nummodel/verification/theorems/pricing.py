"""What theory says of the methods of `algorithms.pricing`."""

import numpy as np

from nummodel.algorithms.chaotic_pricing import ChaoticPricing
from nummodel.algorithms.cutting_plane import CuttingPlane
from nummodel.algorithms.pricing import Pricing
from nummodel.verification.contraction import proved_contraction
from nummodel.verification.findings import Check
from nummodel.verification.theorems.evidence import NOT_APPLICABLE, Evidence, Theorem, held_unless

# Responses and supplies are taken to be this accurate, as a share of the welfare's scale.
_SOLVES = 1e-7


def _why_no_rate(evidence: Evidence) -> str | None:
    algorithm = evidence.run.algorithm
    if evidence.record.faulty or algorithm.options.quit:
        return "not every agent answered every price"
    if isinstance(algorithm, Pricing) and not algorithm.inertia.always_full:
        return "gamma was not 1 throughout"
    if len(evidence.iterates) < 2 or len(evidence.iterates) != evidence.record.rounds:
        return "it needs record=True and two rounds or more, all of this method"
    return None


def contraction_rate(evidence: Evidence) -> list[Check]:
    """Under Proposition 3 of Niu and Li, a full step cuts the largest error by a known factor."""
    name, algorithm = "contraction rate", evidence.algorithm
    if not isinstance(algorithm, Pricing | ChaoticPricing):
        return []
    if reason := _why_no_rate(evidence):
        return [Check(name, NOT_APPLICABLE, reason)]
    optimum = evidence.true_optimum.certificate
    if (proof := proved_contraction(optimum.candidate.compiled)) is None:
        return [Check(name, NOT_APPLICABLE, "Proposition 3 is not proved for this model")]
    modulus, curvature = proof
    iterates, best = evidence.iterates, optimum.candidate.x
    if isinstance(algorithm, ChaoticPricing):
        iterates = iterates[: algorithm.full_steps]
    errors = np.array([np.abs(x - best).max() for x in iterates])
    # Strong concavity turns the optimum's gap into how far off its x can be.
    doubt = np.sqrt(2 * (optimum.error + 1e-15) * optimum.scale / curvature)
    fault = None
    if (slow := errors[1:] > modulus * errors[:-1] + 2 * doubt).any():
        at = int(np.argmax(slow))
        fault = (
            f"round {at + 2} took the error from {errors[at]:.3g} to {errors[at + 1]:.3g}, "
            f"though the modulus is {modulus:.3g}"
        )
    return [held_unless(name, fault, f"modulus {modulus:.3g}")]


def cuts_keep_the_optimum(evidence: Evidence) -> list[Check]:
    """Supply less demand is a subgradient of the dual function, so no cut loses its minimum."""
    name, algorithm = "no cut removes the optimum", evidence.algorithm
    if isinstance(algorithm, ChaoticPricing):
        algorithm = algorithm.method
    if not isinstance(algorithm, CuttingPlane):
        return []
    history, optimum = algorithm.history, evidence.true_optimum.certificate
    if not len(history.prices):
        return [Check(name, NOT_APPLICABLE, "no cut was made")]
    if not np.isfinite(optimum.error):
        return [Check(name, NOT_APPLICABLE, "no optimal price is known")]
    shared = optimum.candidate.compiled.split_dual(optimum.dual_bound.dual)[1]
    best = evidence.run.subproblems.provider.price_of(shared)
    terms = history.surplus * (best - history.prices)
    allowed = (2 * optimum.error + _SOLVES) * optimum.scale + _SOLVES * np.abs(terms).sum(axis=1)
    fault = None
    if (lost := terms.sum(axis=1) > allowed).any():
        fault = f"cut {int(np.argmax(lost)) + 1} removes an optimal price"
    return [held_unless(name, fault, f"over {len(terms):,} cuts")]


THEOREMS: list[Theorem] = [contraction_rate, cuts_keep_the_optimum]
