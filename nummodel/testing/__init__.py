"""Test an algorithm of your own: assertions, random instances, and a way to register it."""

from nummodel.testing.assertions import assert_converges, assert_optimal
from nummodel.testing.registering import Algorithm, register
from nummodel.testing.responses import assert_best_response, assert_prox
from nummodel.testing.strategies import Instance, instances

__all__ = [
    "Algorithm",
    "Instance",
    "assert_best_response",
    "assert_converges",
    "assert_optimal",
    "assert_prox",
    "instances",
    "register",
]
