"""The least change that meets some linear equations."""

from collections.abc import Callable

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import lsqr

from nummodel.arrays import Floats, Ints

_DENSE_ENTRIES = 60_000
_REGULARIZATION, _REFINEMENTS = 1e-12, 2
# More shared rows than this could fill a factorization, so the equations are solved by iteration.
MOST_FACTORED = 2500
_ITERATIONS = 300


def least_norm(matrix: sp.csr_array, factor: bool = True) -> Callable[[Floats], Floats]:
    """From b to the shortest v with `matrix @ v = b`, in least squares if there is none."""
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
    inverse_normal = _factored(matrix, counts)

    def solve(b: Floats) -> Floats:
        v = np.zeros(columns)
        for _ in range(_REFINEMENTS):
            v += matrix.T @ inverse_normal(b * scale - matrix @ v)
        return v

    return solve


def _factored(matrix: sp.csr_array, counts: Ints) -> Callable[[Floats], Floats]:
    """Solves with `matrix @ matrix.T`, slightly regularized. `counts` are the columns' entries."""
    (rows, columns), damping = matrix.shape, _REGULARIZATION * sp.eye_array(matrix.shape[0])
    if matrix.nnz > 0.05 * rows * columns and rows <= MOST_FACTORED:
        dense = matrix.toarray()
        factor = lu_factor(dense @ dense.T + damping, check_finite=False)
        return lambda b: lu_solve(factor, b, check_finite=False)
    if counts @ counts <= 10 * matrix.nnz:
        return qdldl.Solver(sp.csc_matrix(sp.triu(matrix @ matrix.T + damping)), upper=True).solve
    # A column with many entries would make the product dense, so it is left unformed.
    system = sp.block_array([[damping, matrix], [None, -sp.eye_array(columns)]])
    solver = qdldl.Solver(sp.csc_matrix(system), upper=True)
    return lambda b: solver.solve(np.r_[b, np.zeros(columns)])[:rows]
