"""Convex functions of a symmetric matrix."""

from functools import cached_property
from math import isqrt
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.ir.affine import Affine
from nummodel.ir.functions.base import Cones, Function

# A slope of a higher order changes entry by entry, if its least eigenvalue leaves this much room.
_DENSE_ORDER, _ROOM = 8, 1e-11


def triangle(order: int) -> sp.csr_array:
    """From a flat matrix to the scaled triangle of its symmetric part, in the solvers' order."""
    column, row = np.tril_indices(order)
    weight = np.where(row == column, 0.5, np.sqrt(0.5))
    places = np.tile(np.arange(len(row)), 2), np.r_[row * order + column, column * order + row]
    return sp.csr_array((np.tile(weight, 2), places), shape=(len(row), order * order))


class LambdaMax(Function):
    """The largest eigenvalue of the symmetric part of a flattened matrix."""

    name = "lambda_max"
    homogeneous = True
    smooth = False

    @cached_property
    def _by_order(self) -> list[tuple[Ints, Ints]]:
        """The runs of each order, and their arguments as a stack of matrices."""
        lengths, found = np.diff(self.runs), list[tuple[Ints, Ints]]()
        for length in np.unique(lengths).tolist():
            runs = np.flatnonzero(lengths == length)
            square = np.arange(length).reshape(isqrt(length), -1)
            found.append((runs, self.runs[runs, None, None] + square))
        return found

    @cached_property
    def _identities(self) -> Floats:
        flat = np.zeros(self.runs[-1])
        for _, places in self._by_order:
            flat[places] = np.eye(places.shape[1])
        return flat

    def value(self, u: Floats) -> Floats:
        found = np.empty(self.count)
        for runs, places in self._by_order:
            found[runs] = np.linalg.eigvalsh(_symmetric(u, places))[:, -1]
        return found

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        slope = np.empty(len(u))
        for _, places in self._by_order:
            top = np.linalg.eigh(_symmetric(u, places))[1][:, :, -1]
            slope[places] = top[:, :, None] * top[:, None, :]
        return slope

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        nearby = np.empty(len(slope))
        for _, places in self._by_order:
            values, vectors = np.linalg.eigh(_symmetric(slope, places))
            kept = np.maximum(values, 0.0) + (values[:, -1:] <= 0)
            kept /= kept.sum(axis=1, keepdims=True)
            nearby[places] = (vectors * kept[:, None, :]) @ vectors.mT
        return nearby, np.zeros(self.count)

    def slope_sizes(self, slope: Floats) -> Floats:
        return np.ones(len(slope))

    def distance(self, u: Floats, t: Floats) -> Floats:
        return np.abs(self.broadcast(t) * self._identities - u)

    def rise(self, u: Floats, t: Floats, step: Floats) -> Floats:
        return self.reduce(np.maximum, step)

    def slope_changes(self, slope: Floats, u: Floats, size: Floats) -> sp.csr_array:
        """Symmetric changes that keep the trace."""
        blocks, rows = [], []
        sizes = np.maximum(self.reduce(np.maximum, size), 1e-300)
        for runs, places in self._by_order:
            values, vectors = np.linalg.eigh(_symmetric(slope, places))
            roomy = (values[:, 0] > _ROOM) & (places.shape[1] > _DENSE_ORDER)
            if roomy.any():
                weights = sp.diags_array(np.sqrt(1 / places.shape[1] / sizes[runs[roomy]]))
                blocks.append(sp.kron(weights, _entrywise_changes(places.shape[1])))
            if not roomy.all():
                changes = _changes_along(np.maximum(values[~roomy], 0.0), vectors[~roomy])
                changes /= np.sqrt(4 * sizes[runs[~roomy], None, None])
                steps = np.arange(len(changes) + 1)
                blocks.append(sp.bsr_array((changes, steps[:-1], steps)))
            rows += [places[roomy].ravel(), places[~roomy].ravel()]
        return sp.csr_array(sp.block_diag(blocks, format="csr")[np.argsort(np.concatenate(rows))])

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        unit = self.reduce(np.maximum, size)
        rows = t[self.run] * self._identities - u * self.broadcast(1 / unit)
        for runs, places in self._by_order:
            triangles = sp.kron(sp.eye_array(len(runs)), triangle(places.shape[1]), format="csr")
            orders = np.full(len(runs), places.shape[1])
            cones.semidefinite(rows[places.ravel()].premultiplied(triangles), orders)
        return t * unit

    def expression(self, u: Floats, run: int) -> Any:
        matrix = cp.reshape(u, (isqrt(u.size),) * 2, order="C")
        return cp.lambda_max((matrix + matrix.T) / 2)


def _symmetric(flat: Floats, places: Ints) -> Floats:
    matrices = np.nan_to_num(flat[places]) / 2
    return matrices + matrices.mT


def _changes_along(values: Floats, vectors: Floats) -> Floats:
    """`R V + V' R'` for each entry of V, where `R R'` is the slope, less its part of the trace."""
    count, order = values.shape
    half = np.einsum("nik,jl->nijkl", vectors * np.sqrt(values)[:, None, :], np.eye(order))
    change = (half + half.swapaxes(1, 2)).reshape(count, order, order, -1)
    slope = (vectors * values[:, None, :]) @ vectors.mT
    change -= slope[..., None] * np.trace(change, axis1=1, axis2=2)[:, None, None, :]
    return change.reshape(count, order**2, -1)


def _entrywise_changes(order: int) -> sp.csr_array:
    """One for each pair of entries. The first diagonal entry pays for the others."""
    changes = sp.csr_array(triangle(order).T)
    return changes - sp.eye_array(order**2, 1) @ sp.csr_array(np.eye(order).ravel()[None] @ changes)
