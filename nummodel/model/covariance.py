"""Square roots of covariance-like matrices, judged from their entries."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf
from scipy.sparse.csgraph import connected_components

from nummodel.errors import ModelError

# A negative eigenvalue of the correlation matrix, up to this share of the largest, is rounding.
NOISE = 1e-7
# A diagonal entry may be negative by as much as CVXPY allows.
_ALLOWED = 1e-10
# A larger matrix is factored by Cholesky if it can be, which is quicker and half as dense.
_MOST_DIAGONALIZED = 200


def square_root(matrix: object, what: str) -> sp.csr_array:
    """F with F'F = matrix. Unrelated blocks stay apart, so a diagonal gives a diagonal."""
    entries = sp.csr_array(matrix, dtype=float)
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1]:
        raise ModelError(f"{what} must be a square matrix, not of shape {entries.shape}")
    if not np.isfinite(entries.data).all():
        raise ModelError(f"{what} holds NaN or infinity")
    entries = (entries + entries.T) / 2
    entries.eliminate_zeros()
    variance = entries.diagonal()
    if (negative := variance < -min(_ALLOWED, NOISE * variance.max())).any():
        first = int(np.argmax(negative))
        raise ModelError(f"{what} is not positive semidefinite: diagonal entry {first} is negative")
    variance = np.maximum(variance, 0.0)
    _, block = connected_components(entries, directed=False)
    sizes = np.bincount(block)
    alone = (sizes[block] == 1) & (variance > 0)
    parts = [sp.diags_array(np.sqrt(variance), format="csr")[np.flatnonzero(alone)]]
    order, ends = np.argsort(block, kind="stable"), np.cumsum(sizes)
    for label in np.flatnonzero(sizes > 1):
        members = order[ends[label] - sizes[label] : ends[label]]
        root = sp.coo_array(_dense_root(entries[members][:, members].toarray(), what))
        shape = (root.shape[0], len(variance))
        parts.append(sp.csr_array((root.data, (root.row, members[root.col])), shape=shape))
    return sp.vstack(parts, format="csr")


def _dense_root(block: Any, what: str) -> Any:
    # Through correlations, so that each entry is judged in its own units.
    deviation = np.sqrt(np.maximum(np.diag(block), 0.0))
    deviation[deviation == 0] = deviation.max() or 1.0
    correlation = block / np.outer(deviation, deviation)
    if len(block) > _MOST_DIAGONALIZED:
        factor, failed = dpotrf(correlation)
        if not failed and np.diag(factor).min() ** 2 > NOISE:
            return factor * deviation
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -NOISE * values[-1]:
        raise ModelError(
            f"{what} is not positive semidefinite: scaled to a unit diagonal, "
            f"it has the eigenvalue {values[0]:.3g}"
        )
    kept = values > 1e-15 * len(values) * values[-1]
    return np.sqrt(values[kept])[:, None] * vectors[:, kept].T * deviation
