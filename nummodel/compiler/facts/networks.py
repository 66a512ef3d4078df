"""The facts that only the methods of `algorithms.networks` ask for."""

from nummodel.compiler.facts.common import Fact

FACTS: dict[str, Fact] = {}
