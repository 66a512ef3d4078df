"""Solving a program that falls apart into blocks, each by the quickest route that fits it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.compiler.smooth import unfit_blocks
from nummodel.ir import connectivity
from nummodel.ir.folding import fold_rows
from nummodel.ir.functions import LambdaMax
from nummodel.ir.program import Dual, Part, Program
from nummodel.kernels.curves import CODES
from nummodel.subproblems.batch import Batch, Metric, Question
from nummodel.subproblems.conic import ConicBatch
from nummodel.subproblems.parts import cut_out, narrowed
from nummodel.subproblems.scalar import ScalarBatch
from nummodel.subproblems.sparse import SparseBatch
from nummodel.subproblems.vector import VectorBatch

SCALAR, VECTOR, CONIC, SPARSE = range(4)
ROUTES = (ScalarBatch.route, VectorBatch.route, ConicBatch.route, SparseBatch.route)
# The vector kernel changes one bound a step, and factors a dense penalty whole.
_MOST_VARIABLES, _MOST_DENSE = 400, 60
# The sparse route repays its overhead from this many blocks and variables, of up to this width.
_LEAST_BLOCKS, _LEAST_VARIABLES, _WIDEST = 8, 1000, 3000
# An open side is searched out to this many times a variable's size.
_REACH = 1e4


@dataclass(eq=False)
class _Member:
    part: Part | None  # None when the batch is the whole program
    batch: Batch
    metric: tuple[Metric | None, Metric | None] = (None, None)


class BlockSolver:
    """Minimizes the program + `linear @ x + (x - centre) @ Q @ (x - centre) / 2`.

    The rows of `ties` name variables that Q may link. `conic` forces the conic route.
    """

    def __init__(
        self, program: Program, size: Floats, ties: sp.csr_array | None = None, conic: bool = False
    ) -> None:
        self._whole, self._size, self._ties, self._conic = program, size, ties, conic
        bounded, self._folded = fold_rows(program, np.ones(len(program.limit), dtype=bool))
        bounded = replace(bounded, upper=np.maximum(bounded.lower, bounded.upper))
        kept = np.diff(program.rows.indptr) > 0
        kept[self._folded.rows] = False
        self._kept = np.flatnonzero(kept)
        self.program = replace(
            bounded,
            rows=program.rows[self._kept],
            limit=program.limit[kept],
            equal=program.equal[kept],
        )
        self._box = self.program.lower, self.program.upper
        self._reach: Floats | None = None
        # Where a side is open, or a bound is so far out that it stands for "no limit".
        self._open = bool((np.maximum(-bounded.lower, bounded.upper) > _REACH**2 * size).any())

    @cached_property
    def blocks(self) -> Ints:
        # Rows that became bounds tie nothing, so the blocks are those of the program as given.
        return (
            self._whole.blocks
            if self._ties is None
            else connectivity.blocks(self.program, self._ties)
        )

    @cached_property
    def routes(self) -> Ints:
        """The route of each block. A function of constants is a block with no route (-1)."""
        program, blocks = self.program, self.blocks
        variables = np.bincount(blocks[: program.count], minlength=blocks.max(initial=-1) + 1)
        route = np.where(variables == 1, SCALAR, VECTOR)
        for layer in program.layers:
            if layer.function.name not in CODES:
                route[blocks[layer.columns]] = CONIC
        route[blocks[program.rows.indices[program.rows.indptr[:-1]]]] |= VECTOR
        if (route == VECTOR).any():
            most = _MOST_VARIABLES if self._ties is None else _MOST_DENSE
            route[(route == VECTOR) & (unfit_blocks(program, blocks) | (variables > most))] = CONIC
        route = np.where(variables == 0, -1, CONIC if self._conic else np.minimum(route, CONIC))
        sparse = (route == CONIC) & (np.bincount(blocks) <= _WIDEST) & (not self._conic)
        for layer in program.layers:
            sparse[blocks[layer.columns]] &= not isinstance(layer.function, LambdaMax)
        if sparse.sum() >= _LEAST_BLOCKS and variables[sparse].sum() >= _LEAST_VARIABLES:
            route[sparse] = SPARSE
        return route

    @cached_property
    def _members(self) -> list[_Member]:
        members = []
        for route in np.unique(self.routes[self.routes >= 0]):
            part, program, blocks, size = None, self.program, self.blocks, self._size
            if not (chosen := self.routes == route).all():
                part, blocks = cut_out(program, blocks, chosen)
                program, size = part.program, size[part.variables]
            if route == SCALAR:
                batch: Batch = ScalarBatch(program, blocks, size)
            elif route == VECTOR:
                batch = VectorBatch(
                    program, blocks, np.clip(size, program.lower, program.upper), size
                )
            else:
                batch = (SparseBatch if route == SPARSE else ConicBatch)(program, blocks, size)
            members.append(_Member(part, batch))
        return members

    def solve(self, linear: Floats, centre: Floats, metric: Metric | None = None) -> Floats:
        """With no metric, `centre` is only where the search starts."""
        question = Question(linear, metric, centre, *self._search_box(centre))
        x = centre.copy() if len(self._members) != 1 or self._members[0].part else centre
        for member in self._members:
            if member.part is None:
                x = member.batch.solve(question)
                continue
            variables = member.part.variables
            if member.metric[0] is not metric:
                member.metric = metric, None if metric is None else metric.on(variables)
            x[variables] = member.batch.solve(narrowed(question, variables, member.metric[1]))
        self._last = question, x
        return x

    def _search_box(self, centre: Floats) -> tuple[Floats, Floats]:
        if self._open and (self._reach is None or (np.abs(centre) * 100 > self._reach).any()):
            lower, upper = self.program.lower, self.program.upper
            nearest = np.abs(np.clip(0.0, lower, upper))
            self._reach = _REACH * np.maximum(np.maximum(self._size, nearest), np.abs(centre))
            self._box = np.maximum(lower, -self._reach), np.minimum(upper, self._reach)
        return self._box

    def dual(self) -> Dual:
        """The multipliers and slopes behind the last answer, for the program as it was given."""
        (question, x), program = self._last, self.program
        if len(self._members) == 1 and self._members[0].part is None:
            dual = self._members[0].batch.dual()
        else:
            dual = program.tangent(program.at(x))
            for member in self._members:
                assert member.part is not None
                member.part.scatter(member.batch.dual(), dual)
        return self.unfolded(dual, question.gradient(x) if len(self._folded.rows) else 0.0)

    def unfolded(self, dual: Dual, added_gradient: Floats | float) -> Dual:
        """With the multipliers of the rows that became bounds, which take up what is left."""
        program, multipliers = self.program, np.zeros(len(self._whole.limit))
        multipliers[self._kept] = dual.multipliers
        if len(self._folded.rows):
            left = program.vjp(program.priced(dual.multipliers), dual.slopes)[: program.count]
            multipliers[self._folded.rows] = self._folded.multipliers(left + added_gradient)
        return Dual(multipliers, dual.slopes)

    def curvature(self) -> Floats:
        """Each variable's second derivative at the last answer, raised at a bound or a kink.

        Known on the scalar route only, and NaN elsewhere.
        """
        found = np.full(self.program.count, np.nan)
        for member in self._members:
            if isinstance(member.batch, ScalarBatch):
                found[member.part.variables if member.part else slice(None)] = (
                    member.batch.curvature
                )
        return found
