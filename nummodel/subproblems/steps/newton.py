"""What `newton` asks of each side: its part of the interior-point method."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.files.archive import Content
from nummodel.files.keyed import Keyed, Pick
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Dual
from nummodel.ir.sharing import SharingForm
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.interior import Interior
from nummodel.subproblems.provider import LocalProvider
from nummodel.subproblems.solver import BlockSolver


class Agents(LocalAgents):
    def __init__(self, compiled: Compiled, split: SharingForm, conic: bool = False) -> None:
        super().__init__(compiled, split, conic)
        # Implied bounds never bind, and would only double the barrier's work.
        lower, upper = (
            split.agents_part(b) for b in (compiled.private.lower, compiled.private.upper)
        )
        self._declared = replace(self.program, lower=lower, upper=upper)
        self._middle = split.agents_part(compiled.nominal_point)
        self._interior: Interior | None = None

    def begin(self, worth: Floats, objective_scale: float, near: Floats, depth: float) -> None:
        """At a depth of 1 the start is the middle, and not `near`."""
        self._interior, start = None, near if depth < 1 else self._middle
        self._interior = Interior(
            self._declared, self.program.blocks, self.matrix, self.size, start
        )
        self._interior.begin(worth, 1.0, objective_scale / len(self.size), depth)

    @property
    def interior(self) -> Interior:
        assert self._interior is not None
        return self._interior

    def capture(self, keys: Ints) -> dict[str, Keyed]:
        return {} if self._interior is None else self._interior.capture(keys)

    def restore(self, keys: Ints, pick: Pick) -> None:
        self.begin(np.ones(self.matrix.shape[0]), 1.0, self.size, 1.0)
        self.interior.restore(keys, pick)

    def offered_dual(self) -> Dual | None:
        if self._interior is None:
            return None
        self._interior.make_room()
        return self._interior.dual()


class Provider(LocalProvider):
    """The provider is one more group of blocks, whose use of the resources is minus y."""

    _interior: Interior | None = None

    def begin(
        self, worth: Floats, objective_scale: float, load: Floats, share: float, depth: float
    ) -> Interior:
        own = self.own if depth < 1 else self._compiled.nominal_point[self._split.provider_vars]
        open_sides = np.full(self.count, np.inf)
        lower, upper = self.program.lower[self.count :], self.program.upper[self.count :]
        program = replace(
            self.program, lower=np.r_[-open_sides, lower], upper=np.r_[open_sides, upper]
        )
        self._solver = solver = BlockSolver(program, self.size)
        matrix = -sp.eye_array(self.count, program.count, format="csr")
        self._interior = Interior(
            solver.program, solver.blocks, matrix, self.size, np.r_[load, own]
        )
        self._interior.begin(worth, share, objective_scale / program.count, depth)
        self.own = self._interior.x[self.count :]
        return self._interior

    def capture(self) -> Content:
        assert self._interior is not None
        tables = self._interior.capture(np.arange(len(self._interior.x)))
        return super().capture() | {"interior": {k: dict(t.arrays) for k, t in tables.items()}}

    def restore(self, saved: Content) -> None:
        """Its own variables are a view of the iterate, and come back with that."""
        assert self._interior is not None
        keys = np.arange(len(self._interior.x))
        self._interior.restore(keys, lambda name, _: saved["interior"][name])

    def explain(self, price: Floats, near: Floats) -> Dual:
        if self._interior is None or self.is_box:
            return super().explain(price, near)
        return self._solver.unfolded(self._interior.dual(), self._padded(-price))
