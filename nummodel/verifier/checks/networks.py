"""What theory says of the methods of `algorithms.networks`."""

from nummodel.verifier.checks.evidence import Theorem

THEOREMS: list[Theorem] = []
