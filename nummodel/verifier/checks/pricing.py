"""What theory says of the methods of `algorithms.pricing`."""

from nummodel.verifier.checks.evidence import Theorem

THEOREMS: list[Theorem] = []
