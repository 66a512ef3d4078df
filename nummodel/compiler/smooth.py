"""A program with each maximum replaced by a variable and linear rows, for Newton-type methods."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask
from nummodel.compiler.cones import argument_sizes
from nummodel.ir.functions import Max
from nummodel.ir.program import Dual, Program, renumbered
from nummodel.kernels.curves import SMOOTH

MOST_WIDE_FORMS = 40
# Newton takes more, as long as all blocks' dense forms and factors fit in so many numbers.
MOST_FOR_NEWTON, _ROOM_FOR_FACTORS = 200, 1e8


def unfit_blocks(program: Program, blocks: Ints, most: int = MOST_WIDE_FORMS) -> Mask:
    """The blocks that are not sums of functions of a few linear forms under linear rows."""
    count = int(blocks.max(initial=-1)) + 1
    unfit, wide = np.zeros(count, dtype=bool), np.zeros(count, dtype=np.int64)
    curved = np.zeros(program.width, dtype=bool)
    for layer in program.layers:
        owner, kinked = blocks[layer.columns], isinstance(layer.function, Max)
        if not kinked and layer.function.name not in SMOOTH:
            unfit[owner] = True
        if curved.any():
            unfit[blocks[layer.matrix.indices[curved[layer.matrix.indices]]]] = True
        curved[layer.columns] = not kinked
        counted = np.diff(layer.matrix.indptr) > (-1 if kinked else 1)
        wide += np.bincount(layer.function.broadcast(owner)[counted], minlength=count)
    rows = program.rows
    if curved.any() and rows.nnz and rows.indices.max() >= program.count:
        unfit[blocks[rows.indices[curved[rows.indices]]]] = True
    tying = rows.indptr[:-1][np.diff(rows.indptr) > 1]
    wide += np.bincount(blocks[rows.indices[tying]], minlength=count)
    if most > MOST_WIDE_FORMS and wide.max(initial=0) > MOST_WIDE_FORMS:
        variables = np.bincount(blocks[: program.count], minlength=count)
        if wide @ (wide + variables) > _ROOM_FOR_FACTORS:
            most = MOST_WIDE_FORMS
    return unfit | (wide > most)


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The original's variables and rows come first in `program`."""

    original: Program
    program: Program
    columns: Ints  # each variable's entry in the original's z, if the two differ

    def lift(self, x: Floats) -> Floats:
        return x if self.program is self.original else self.original.at(x).z[self.columns]

    def sizes(self, at: Floats, size: Floats) -> Floats:
        if self.program is self.original:
            return size
        sizes = argument_sizes(self.original, at, size)[0][self.columns]
        return np.where(sizes > 0, sizes, 1.0)

    def lift_multipliers(self, dual: Dual) -> Floats:
        original = self.original
        weights = original.vjp(original.priced(dual.multipliers), dual.slopes)
        added = [
            layer.function.broadcast(weights[layer.columns]) * slope
            for layer, slope in zip(original.layers, dual.slopes, strict=True)
            if isinstance(layer.function, Max)
        ]
        return np.concatenate([dual.multipliers, *added])

    def restore(self, dual: Dual) -> Dual:
        """A maximum's slopes are the multipliers of its rows, which `conjugate` normalizes."""
        first = len(self.original.limit)
        multipliers, smooth, slopes = dual.multipliers[:first], iter(dual.slopes), []
        for layer in self.original.layers:
            if isinstance(layer.function, Max):
                rows = dual.multipliers[first : first + len(layer.offset)]
                slopes.append(layer.function.conjugate(rows)[0])
                first += len(layer.offset)
            else:
                slopes.append(next(smooth))
        return Dual(multipliers, slopes)


def smoothed(program: Program) -> Smoothed:
    kinked = [layer for layer in program.layers if isinstance(layer.function, Max)]
    if not kinked:
        return Smoothed(program, program, np.zeros(0, dtype=np.int64))
    rest = [layer for layer in program.layers if layer not in kinked]
    spans = [np.arange(layer.first, layer.columns.stop) for layer in (*kinked, *rest)]
    order = np.concatenate([np.arange(program.count), *spans])
    new, added = np.argsort(order), sum(layer.function.count for layer in kinked)
    lower = np.r_[program.lower, np.full(added, -np.inf)]
    upper = np.r_[program.upper, np.full(added, np.inf)]
    smooth = replace(program, layers=rest).moved(new, lower, upper)
    for layer in kinked:
        count = len(layer.offset)
        own = (np.ones(count), layer.first + layer.function.run, np.arange(count + 1))
        rows = layer.matrix - sp.csr_array(own, shape=layer.matrix.shape)
        smooth = smooth.with_rows(renumbered(rows, new, program.width), -layer.offset)
    return Smoothed(program, smooth, order[: program.count + added])
