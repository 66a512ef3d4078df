"""Theorem checks. Each is made only under the conditions where its theorem holds."""

from nummodel.verification.findings import Check
from nummodel.verification.theorems import admm, common, networks, pricing
from nummodel.verification.theorems.evidence import Evidence


def check_theory(evidence: Evidence) -> list[Check]:
    theorems = (*common.THEOREMS, *admm.THEOREMS, *pricing.THEOREMS, *networks.THEOREMS)
    return [check for theorem in theorems for check in theorem(evidence)]
