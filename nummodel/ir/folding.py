"""Rows and domains that read a single variable, folded into that variable's bounds."""

from dataclasses import dataclass, replace

import numpy as np

from nummodel.arrays import Floats, Ints, Mask
from nummodel.ir.program import Program


@dataclass(frozen=True, eq=False)
class Folded:
    """Rows that became bounds: each row, its variable, its coefficient, and if it is tightest."""

    rows: Ints
    columns: Ints
    weights: Floats
    equal: Mask
    tightest: Mask

    def multipliers(self, gradient: Floats) -> Floats:
        """The rows' multipliers that balance what is left of the gradient on their variables."""
        wanted = -gradient[self.columns] / self.weights
        active = self.tightest & (self.equal | (wanted > 0))
        # Where rows tie, the first takes all.
        _, first = np.unique(self.columns[active], return_index=True)
        taken = np.flatnonzero(active)[first]
        multipliers = np.zeros(len(self.rows))
        multipliers[taken] = wanted[taken]
        return multipliers


def fold_rows(program: Program, allowed: Mask) -> tuple[Program, Folded]:
    """Tighten the bounds by the allowed one-variable rows, which the caller then drops."""
    matrix = program.rows
    rows = np.flatnonzero(allowed & (np.diff(matrix.indptr) == 1))
    rows = rows[matrix.indices[matrix.indptr[rows]] < program.count]
    columns, weights = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    bound, equal = program.limit[rows] / weights + 0.0, program.equal[rows]
    lower, upper = program.lower, program.upper
    caps, floors = (weights > 0) | equal, (weights < 0) | equal
    if len(rows):
        lower, upper = lower.copy(), upper.copy()
        np.minimum.at(upper, columns[caps], bound[caps])
        np.maximum.at(lower, columns[floors], bound[floors])
    tightest = (caps & (bound <= upper[columns])) | (floors & (bound >= lower[columns]))
    folded = Folded(rows, columns, weights, equal, tightest)
    return replace(program, lower=lower, upper=upper), folded


def fold_domains(program: Program) -> Program:
    """Tighten the bounds by the domains of functions of one variable, such as log(x)."""
    lower, upper = program.lower, program.upper
    for layer in program.layers:
        if (positive := layer.function.positive()) is None:
            continue
        matrix = layer.matrix
        single = np.flatnonzero(positive & (np.diff(matrix.indptr) == 1))
        single = single[matrix.indices[matrix.indptr[single]] < program.count]
        columns, weights = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
        edge = -layer.offset[single] / weights + 0.0
        if not np.where(weights > 0, edge > lower[columns], edge < upper[columns]).any():
            continue
        lower, upper = lower.copy(), upper.copy()
        np.maximum.at(lower, columns[weights > 0], edge[weights > 0])
        np.minimum.at(upper, columns[weights < 0], edge[weights < 0])
    return replace(program, lower=lower, upper=upper)
