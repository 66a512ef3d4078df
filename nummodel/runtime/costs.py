"""Rough seconds for a central solve and for each method, from a model's pattern alone.

The rates are those of one present-day core. A factor of two in them changes few choices.
"""

from functools import cached_property

import numpy as np

from nummodel.algorithms import registry
from nummodel.compiler import properties
from nummodel.compiler.border import divided
from nummodel.compiler.width import width
from nummodel.ir.compiled import Compiled
from nummodel.ir.sharing import split
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.kkt.batched import MOST_TABLED
from nummodel.subproblems.provider import LocalProvider
from nummodel.subproblems.solver import CONIC
from nummodel.subproblems.steps.newton import FEW_RESOURCES

# The seconds that a method takes to start and to certify, whatever the size.
_START = 0.02
# A method's usual rounds, and a round's seconds: fixed, and for each nonzero.
_ROUNDS = {"pricing": 10, "accelerated-dual": 60, "newton": 18, "admm": 600}
_ROUND, _ENTRY = 5e-4, 2e-8
_NEWTON_ENTRY = 2e-8  # more, for its four passes
# A central solve's seconds for each nonzero, and for each argument that needs a cone of its own.
_CENTRAL_ENTRY, _CENTRAL_CONE = 4e-6, 2.5e-5
# HiGHS takes this many seconds times nonzeros ** 1.3, whatever the fill.
_HIGHS = 1e-6


class Costs:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled, self._entries = compiled, compiled.central.entries

    @cached_property
    def sparse_central(self) -> float:
        """A central solve whose factor does not fill in."""
        layers = self._compiled.central.layers
        cones = sum(len(a.offset) for a in layers if a.function.name not in ("max", "square"))
        return _CENTRAL_ENTRY * self._entries + _CENTRAL_CONE * cones

    @cached_property
    def central(self) -> float:
        """With a dense block as wide as the model, or by HiGHS if that is less."""
        factored = self.sparse_central + _dense_block(width(self._compiled))
        if any(layer.function.name != "max" for layer in self._compiled.central.layers):
            return factored
        return min(factored, _HIGHS * self._entries**1.3)

    def central_exceeds(self, seconds: float) -> bool:
        """As `central > seconds`, with no search of the graph where its width cannot matter."""
        if self.sparse_central > seconds:
            return True
        shared = self._compiled.shared
        most = len(shared.limit) + sum(len(layer.offset) for layer in shared.layers)
        return self.sparse_central + _dense_block(most) > seconds and self.central > seconds

    @property
    def least_method(self) -> float:
        return min(map(self.least_rounds, _ROUNDS))

    def least_rounds(self, name: str) -> float:
        """A method's seconds, whatever its subproblems are."""
        return _START + _ROUNDS[name.removesuffix("-reversed")] * (_ROUND + _ENTRY * self._entries)

    def rounds(self, name: str) -> float:
        """Infinite for a method that would run an interior-point solve in every round."""
        if name == "newton":
            each = _NEWTON_ENTRY * self._entries + self._largest_agent() + self._schur_complement()
            return self.least_rounds(name) + _ROUNDS[name] * each
        if not name.startswith("admm") and properties.holds(self._compiled, "separate entries"):
            return self.least_rounds(name)
        form = split(self._compiled, registry.find(name).selector)
        agents = LocalAgents(self._compiled, form)
        solvers = [agents.responder]
        if name.startswith("admm"):
            own = self._compiled.nominal_point[form.provider_vars]
            solvers = [agents.proximal, LocalProvider(self._compiled, form, own).proximal]
        conic = any((solver.routes >= CONIC).any() for solver in solvers)
        return np.inf if conic else self.least_rounds(name)

    def _largest_agent(self) -> float:
        """Seconds to factor it, which neither vector lanes nor cores shorten."""
        return 3e-9 * float(np.bincount(split(self._compiled, False).agents.blocks).max()) ** 2

    def _schur_complement(self) -> float:
        """Seconds to form and to solve the provider's system, once."""
        compiled, form = self._compiled, split(self._compiled, False)
        matrix, blocks, common = form.matrix, form.agents.blocks, 0
        if matrix.shape[0] > FEW_RESOURCES and (division := divided(compiled)):
            part = division.agents
            matrix, blocks, common = part.matrix, part.owner + 1, part.common
        resources = matrix.shape[0] + common
        touched = np.minimum(np.bincount(blocks[matrix.indices]) + common, resources)
        products = float(np.square(touched, dtype=float).sum())
        if resources <= MOST_TABLED:
            return (
                3e-10 * products + 1e-11 * (resources if resources < 1000 else width(compiled)) ** 3
            )
        return 2e-7 * products


def _dense_block(order: int) -> float:
    return 4e-4 * order + 2e-10 * order**3
