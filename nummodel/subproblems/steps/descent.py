"""Both sides of mirror descent, which hand its step rule to Numba where everything is scalar."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats
from nummodel.ir import connectivity
from nummodel.ir.program import Program
from nummodel.kernels import standins
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.provider import LocalProvider
from nummodel.subproblems.scalar import tapes_of


def _stand_in(program: Program, matrix: sp.csr_array) -> standins.Side:
    program = program.part(program.cost, np.zeros(0, dtype=int)).program
    tapes = tapes_of(program, connectivity.blocks(program))
    slots = np.zeros((int(np.diff(tapes.nodes).max(initial=0)) + 1, 3))
    return standins.side(
        tapes._replace(inner=np.ones_like(tapes.inner)),
        program.cost[: program.count].copy(),
        slots,
        # Unsigned indices spare the test for a negative one.
        matrix.indptr.astype(np.uint64),
        matrix.indices.astype(np.uint32),
        matrix.data.astype(float),
    )


class Provider(LocalProvider):
    def cost(self, y: Floats) -> float:
        return self.program.objective(self.program.at(y))

    def marginal_cost(self, y: Floats) -> Floats:
        """Not kept for the certificate, since the method's price holds more than this."""
        return self.program.gradient(y) if self.program.layers else np.zeros(len(y))

    @cached_property
    def stand_in(self) -> standins.Side:
        return _stand_in(self.program, sp.csr_array((0, self.count)))


class Agents(LocalAgents):
    @cached_property
    def _stand_in(self) -> standins.Side:
        return _stand_in(self.program, self.matrix)

    def run_compiled(self, rule: Callable[..., Any], provider: Provider, *arguments: object) -> Any:
        return standins.compiled(rule)(self._stand_in, provider.stand_in, *arguments)
