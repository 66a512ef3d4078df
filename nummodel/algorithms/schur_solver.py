"""The provider's one linear system, resource by resource."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, pointers, run_of

Solve = Callable[[Floats], Floats]

# A sparse matrix with no more entries a row than this is factored; a denser one would fill in.
_FACTORED_ROW = 8
# A resource with this many times the median number of neighbours is a hub.
_HUB = 3
_MOST_DENSE, _MOST_GROUPS = 2500, 1000
# Dependent constraints make the matrix singular, and rounding makes it indefinite near the end.
_SHIFTS = 1e-13, 1e-10, 1e-7, 1e-4, 1e-1


def added(ours: Any, theirs: Any) -> Any:
    """The sum of two matrices, dense if either is. It may overwrite the first."""
    if sp.issparse(ours):
        return ours + theirs
    if sp.issparse(theirs):
        entries = theirs.tocoo()
        ours[entries.coords] += entries.data
    else:
        ours += theirs
    return ours


@dataclass(frozen=True, eq=False)
class _Groups:
    """Resources that only hubs tie together. Each group has a dense panel, with the hubs' rows."""

    pattern: Ints
    members: list[Ints]
    hubs: Ints
    starts: Ints  # of each panel, and last of the hubs' own matrix
    places: Ints  # of the matrix's entries there


class SchurSolver:
    """Factors positive semidefinite matrices, sparse or dense, given by their lower triangle."""

    def __init__(self) -> None:
        self._groups: _Groups | None = None

    def factor(self, matrix: Any) -> Solve:
        diagonal = matrix.diagonal().copy()
        diagonal[~(diagonal > 0)] = 1.0
        if not sp.issparse(matrix):
            return _dense(matrix, diagonal)
        matrix = sp.csr_array(matrix)
        if matrix.nnz > _FACTORED_ROW * len(diagonal) / 2:
            if self._groups is None or not np.array_equal(self._groups.pattern, matrix.indices):
                self._groups = _groups_of(matrix)
            if self._groups is not None:
                return _by_groups(self._groups, matrix.data, diagonal)
        return _sparse(matrix, diagonal)


def _dense(matrix: Floats, diagonal: Floats) -> Solve:
    from scipy.linalg.lapack import dpotrf, dpotrs

    for shift in _SHIFTS:
        np.fill_diagonal(matrix, diagonal * (1 + shift))
        factor, failed = dpotrf(matrix.T, lower=False, clean=False)
        if not failed:
            return lambda right: dpotrs(factor, right, lower=False)[0]
    return lambda right: right / diagonal


def _sparse(matrix: Any, diagonal: Floats) -> Solve:
    from scipy.sparse.linalg import cg, splu

    unit = sp.diags_array(diagonal**-0.5)
    scaled = unit @ (matrix + sp.tril(matrix, -1).T) @ unit + 1e-12 * sp.eye_array(len(diagonal))
    if scaled.nnz <= _FACTORED_ROW * len(diagonal) or _is_narrow(scaled):
        factor = splu(sp.csc_array(scaled), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        return lambda right: unit @ factor.solve(unit @ right)
    return lambda right: unit @ cg(scaled, unit @ right, rtol=1e-7, maxiter=2000)[0]


def _is_narrow(matrix: sp.csr_array) -> bool:
    """Whether some order leaves a band that is narrow for its length, as time or a grid does."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    band = np.abs(place[run_of(matrix.indptr)] - place[matrix.indices]).max()
    return bool(band <= 5 * np.sqrt(len(place)))


def _groups_of(matrix: sp.csr_array) -> _Groups | None:
    """None if a group, or the hubs, would be too large for dense factors."""
    from scipy.sparse.csgraph import connected_components

    count, row, column = matrix.shape[0], run_of(matrix.indptr), matrix.indices
    degree = np.diff(matrix.indptr) + np.bincount(column, minlength=count)
    is_hub = degree > _HUB * np.median(degree)
    hubs, plain = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
    groups, label = connected_components(matrix[plain][:, plain], directed=False)
    sizes = np.r_[np.bincount(label), len(hubs)]
    if sizes.max() > _MOST_DENSE or groups > _MOST_GROUPS or groups * len(hubs) ** 2 > 1e9:
        return None
    order = np.r_[plain[np.argsort(label, kind="stable")], hubs]
    group, local = np.empty((2, count), dtype=np.int64)
    group[order] = run_of(firsts := pointers(sizes))
    local[order] = np.arange(count) - firsts[group[order]]
    starts = pointers(sizes * (sizes + np.r_[np.full(groups, len(hubs)), 0]))
    swapped = is_hub[column] & ~is_hub[row]
    row, column = np.where(swapped, column, row), np.where(swapped, row, column)
    panel = group[column]
    below = local[row] + sizes[panel] * (is_hub[row] & ~is_hub[column])
    places = starts[panel] + below * sizes[panel] + local[column]
    return _Groups(matrix.indices, np.split(order, firsts[1:-1])[:-1], hubs, starts, places)


def _by_groups(groups: _Groups, data: Floats, diagonal: Floats) -> Solve:
    """Cholesky's method by blocks, with the hubs last."""
    from scipy.linalg.blas import dtrsm, dtrsv
    from scipy.linalg.lapack import dpotrf

    panels, hubs, factors = np.zeros(groups.starts[-1]), groups.hubs, []
    panels[groups.places] = data
    corner = panels[groups.starts[-2] :].reshape(len(hubs), len(hubs))
    for members, first, last in zip(groups.members, groups.starts, groups.starts[1:], strict=False):
        own, ties = np.split(panels[first:last].reshape(-1, len(members)), [len(members)])
        for shift in _SHIFTS:
            np.fill_diagonal(own, diagonal[members] * (1 + shift))
            upper, failed = dpotrf(own.T, lower=False, clean=False)
            if not failed:
                break
        ties = dtrsm(1.0, upper, ties.T, trans_a=1) if len(hubs) else ties.T
        corner -= ties.T @ ties
        factors.append((members, upper, ties))
    left = np.maximum(corner.diagonal(), _SHIFTS[0] * diagonal[hubs])
    solve_hubs = _dense(corner, left) if len(hubs) else np.copy

    def solve(right: Floats) -> Floats:
        found, rest = np.empty(len(right)), right[hubs]
        for members, upper, ties in factors:
            found[members] = dtrsv(upper, right[members], trans=1)
            rest -= found[members] @ ties
        found[hubs] = rest = solve_hubs(rest)
        for members, upper, ties in factors:
            found[members] = dtrsv(upper, found[members] - ties @ rest)
        return found

    return solve
