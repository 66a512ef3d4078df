"""The least change that meets some linear equations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import lsqr

from nummodel.arrays import Floats, Ints
from nummodel.kernels import clock

_DENSE_ENTRIES = 10_000
_REGULARIZATION, _STEPS, _OVERSHOOT = 1e-13, 20, 1e3
_MOST_DENSE = 2500
_ITERATIONS = 300
# A factorization of fewer nonzeros is over before it could be abandoned.
_SHORT = 5000


def least_norm(matrix: sp.csr_array, factor: bool = True) -> Callable[[Floats], Floats]:
    """From b to the shortest v with `matrix @ v = b`, in least squares if there is none.

    Unless it may `factor`, it iterates.
    """
    norms = np.sqrt(matrix.power(2).sum(axis=1))
    scale = np.divide(1.0, norms, out=np.zeros(len(norms)), where=(norms > 0) & (norms < np.inf))
    data = np.nan_to_num(matrix.data * np.repeat(scale, np.diff(matrix.indptr)))
    matrix = sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
    rows, columns = matrix.shape
    counts = np.bincount(matrix.indices, minlength=columns)
    if counts.max(initial=0) <= 1:
        return lambda b: matrix.T @ (b * scale)
    if rows * columns <= _DENSE_ENTRIES:
        inverse = np.linalg.pinv(matrix.toarray(), rcond=1e-13)
        return lambda b: inverse @ (b * scale)
    if not factor:
        return lambda b: lsqr(matrix, b * scale, atol=1e-10, btol=1e-10, iter_lim=_ITERATIONS)[0]
    return partial(_conjugate_gradients, matrix, scale, _normal_solver(matrix, counts))


def _conjugate_gradients(
    matrix: sp.csr_array, scale: Floats, inverse_normal: Callable[[Floats], Floats], b: Floats
) -> Floats:
    """Craig's method, which regains the digits that a long chain's normal equations lose."""
    v, left = np.zeros(matrix.shape[1]), b * scale
    best, least, first, direction, product = v, np.inf, np.linalg.norm(left), v, np.inf
    for step in range(_STEPS):
        guess = inverse_normal(left)
        if not (new := float(left @ guess)) > 0:
            break
        direction, product = matrix.T @ guess + new / product * direction, new
        # Where no v meets all equations, only the plain first step is sure to be short.
        length = product / max(direction @ direction, 1e-300)
        if step == 0 and not length < _OVERSHOOT:
            return direction + matrix.T @ inverse_normal(left - matrix @ direction)
        v = v + length * direction
        left = b * scale - matrix @ v
        if (missed := float(np.linalg.norm(left))) < least:
            best, least = v, missed
        if missed <= 1e-12 * first or missed > 100 * least:
            break
    return best


def _normal_solver(matrix: sp.csr_array, counts: Ints) -> Callable[[Floats], Floats]:
    """Solves with `matrix @ matrix.T`, slightly regularized. `counts` are the columns' entries."""
    (rows, columns), damping = matrix.shape, _REGULARIZATION * sp.eye_array(matrix.shape[0])
    if matrix.nnz > 0.05 * rows * columns and rows <= _MOST_DENSE:
        dense = matrix.toarray()
        factor = lu_factor(dense @ dense.T + damping, check_finite=False)
        return lambda b: lu_solve(factor, b, check_finite=False)
    if counts @ counts <= 10 * matrix.nnz:
        return factored(sp.triu(matrix @ matrix.T + damping)).solve
    # A column with many entries would make the product dense, so it is left unformed.
    system = sp.block_array([[damping, matrix], [None, -sp.eye_array(columns)]])
    solver = factored(system)
    return lambda b: solver.solve(np.r_[b, np.zeros(columns)])[:rows]


def factored(upper: Any) -> Any:
    """The LDL' factors of a quasi-definite matrix, given by its upper triangle."""
    upper = sp.csc_matrix(upper)
    if upper.nnz < _SHORT:
        return qdldl.Solver(upper, upper=True)
    return clock.abandonable(lambda: qdldl.Solver(upper, upper=True))
