"""The provider's one linear system, resource by resource."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats

# A sparse matrix with no more entries a row than this is factored; a denser one would fill in.
_FACTORED_ROW = 8


def solver_for(matrix: Any) -> Callable[[Floats], Floats]:
    """For a positive semidefinite matrix: sparse, or dense with only its lower triangle set."""
    diagonal = matrix.diagonal().copy()
    diagonal[~(diagonal > 0)] = 1.0
    return (_sparse if sp.issparse(matrix) else _dense)(matrix, diagonal)


def _dense(matrix: Floats, diagonal: Floats) -> Callable[[Floats], Floats]:
    from scipy.linalg.lapack import dpotrf, dpotrs

    # Dependent constraints make it singular, and rounding makes it indefinite near the end.
    for shift in (1e-13, 1e-10, 1e-7, 1e-4, 1e-1):
        np.fill_diagonal(matrix, diagonal * (1 + shift))
        factor, failed = dpotrf(matrix.T, lower=False, clean=False)
        if not failed:
            return lambda right: dpotrs(factor, right, lower=False)[0]
    return lambda right: right / diagonal


def _sparse(matrix: object, diagonal: Floats) -> Callable[[Floats], Floats]:
    from scipy.sparse.linalg import cg, splu

    unit = sp.diags_array(diagonal**-0.5)
    scaled = unit @ matrix @ unit + 1e-12 * sp.eye_array(len(diagonal))
    if scaled.nnz <= _FACTORED_ROW * len(diagonal):
        factor = splu(sp.csc_array(scaled), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        return lambda right: unit @ factor.solve(unit @ right)
    return lambda right: unit @ cg(scaled, unit @ right, rtol=1e-7, maxiter=2000)[0]
