"""How far apart a model's constants are, wherever its origin lies.

An optimal face may be unbounded, and a solver that starts far away may stop far out on it. Lengths
measured there say nothing of the model, so they are capped by these extents.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from nummodel.arrays import EPSILON, Floats, Ints, reduce_runs
from nummodel.compiler.least_norm import least_norm
from nummodel.ir.program import Program, absolute, column_maxima

_MOST_ENTRIES = 50_000
# A form this many times further from the origin than its typical terms, and than every nearer
# form, is a loose cap. An extent counts only where it is so many times below the typical size.
_FAR = 10.0


def capped_spans(
    program: Program, span: NDArray[np.float32], size: Floats, least: Floats, variable_starts: Ints
) -> NDArray[np.float32]:
    """`min(span, extent)` for the variables that neither bounds nor smooth functions hold.

    `size` and `least` are the typical sizes, of which the second ignores loose caps.
    """
    loose = span > least
    for layer in program.layers:
        if layer.function.smooth:
            loose[layer.matrix.indices[layer.matrix.indices < program.count]] = False
    at_zero = (program.lower == 0) | (program.upper == 0)
    if program.entries > _MOST_ENTRIES or not (loose & ~at_zero).any():
        return span
    extent, starts = _extents(program, least), np.unique(np.r_[variable_starts, program.count])
    siblings = np.repeat(reduce_runs(np.maximum, extent, starts, 0.0), np.diff(starts))
    extent = np.where(extent > 0, extent, siblings)
    capped = loose & (extent > 0) & (_FAR * extent < size)
    return np.where(capped, np.minimum(extent, span), span).astype(np.float32)


def _extents(program: Program, size: Floats) -> Floats:
    """`max_i abs(r_i / a_ij)`, where `r = b - A c` is the least-squares residual of the forms."""
    forms, constants = _linear_forms(program, size)
    if not len(constants):
        return np.zeros(program.count)
    residual, shortest = constants, least_norm(sp.csr_array(forms.T))
    for _ in range(2):
        residual = residual - shortest(forms.T @ residual)
    residual = np.where(np.abs(residual) > 1e3 * EPSILON * np.abs(constants).max(), residual, 0.0)
    extent = np.zeros(program.count)
    column_maxima(forms, np.abs(residual), extent, per_unit=True)
    # A variable that can meet its own forms exactly moves as far as those beside it.
    for _ in range(2):
        beside = np.zeros(program.count)
        column_maxima(forms, absolute(forms) @ extent, beside, per_unit=True)
        extent = np.where(extent > 0, extent, beside)
    return extent


def _linear_forms(program: Program, size: Floats) -> tuple[sp.csr_array, Floats]:
    """The bounds, rows and arguments that read variables alone, each of unit length."""
    identity = sp.eye_array(program.count, program.width, format="csr")
    matrices = identity, identity, program.rows, *(layer.matrix for layer in program.layers)
    sides = program.lower, program.upper, program.limit, *(-a.offset for a in program.layers)
    forms, constants = sp.vstack(matrices, format="csr"), np.concatenate(sides)
    linear = np.diff(forms[:, program.count :].indptr) == 0
    kept = np.flatnonzero(linear & np.isfinite(constants) & (np.diff(forms.indptr) > 0))
    forms = forms[kept][:, : program.count]
    lengths = np.sqrt(forms.power(2).sum(axis=1))
    forms, constants = sp.csr_array(sp.diags_array(1 / lengths) @ forms), constants[kept] / lengths
    distance = np.abs(constants)
    near = distance[distance < _FAR * (absolute(forms) @ size)].max(initial=0.0)
    further = np.r_[near, np.sort(distance[distance > near]), np.inf]
    kept = np.flatnonzero(distance <= further[np.argmax(further[1:] > _FAR * further[:-1])])
    return forms[kept], constants[kept]
