"""Theorem checks. Each is made only under the conditions where its theorem holds."""

from nummodel.verifier.checks import admm, common, networks, pricing
from nummodel.verifier.checks.evidence import Evidence
from nummodel.verifier.findings import Check


def check_theory(evidence: Evidence) -> list[Check]:
    theorems = (*common.THEOREMS, *admm.THEOREMS, *pricing.THEOREMS, *networks.THEOREMS)
    return [check for theorem in theorems for check in theorem(evidence)]
