"""What theory says of the methods of `algorithms.admm`."""

from nummodel.verifier.checks.evidence import Theorem

THEOREMS: list[Theorem] = []
