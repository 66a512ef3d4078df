"""CVXPY's cone constraints, each as `expression <= 0` with one row for each cone."""

import cvxpy as cp
import numpy as np

from nummodel.arrays import Floats
from nummodel.model import nodes


def by_cone(vectors: cp.Expression, axis: int) -> cp.Expression:
    """A matrix with a line for each cone, from one whose cones run along `axis`."""
    if vectors.ndim < 2:
        return cp.reshape(vectors, (1, vectors.size), order="C")
    return vectors if axis else vectors.T


def power_cone(cone: cp.Constraint) -> tuple[cp.Expression, cp.Expression, Floats]:
    """(W, z, weights) of `abs(z) <= prod(W ** weights)`, with a line for each cone."""
    z = cp.vec(cone.args[-1], order="C")
    if isinstance(cone, cp.PowConeND):
        weights = np.asarray(by_cone(cone.alpha, cone.axis).value, dtype=float)
        return by_cone(cone.args[0], cone.axis), z, weights
    share = np.broadcast_to(np.ravel(cone.alpha.value), z.shape)
    bases = cp.vstack([cp.vec(arg, order="C") for arg in cone.args[:2]]).T
    return bases, z, np.column_stack([share, 1 - share])


def cone_rows(cone: cp.Constraint) -> cp.Expression | None:
    """None for a constraint that is no such cone."""
    kind, args = type(cone), cone.args
    if kind is cp.SOC:
        axis = cone.axis if args[1].ndim > 1 else None
        return cp.norm(args[1], 2, axis=axis) - cp.vec(args[0], order="F")
    if kind is cp.PSD:
        return cp.lambda_max(-(args[0] + cp.swapaxes(args[0], -1, -2)) / 2)
    if kind is cp.ExpCone:
        return args[0] + cp.rel_entr(args[1], args[2])
    if kind not in (cp.PowCone3D, cp.PowConeND):
        return None
    bases, z, weights = power_cone(cone)
    shortfall = 0.0
    if bases.is_constant():
        # A negative constant has no power, and makes the cone infeasible.
        bases, shortfall = cp.pos(bases), cp.sum(cp.neg(bases), axis=1)
    distinct, group = np.unique(weights, axis=0, return_inverse=True)
    order = np.argsort(group.ravel(), kind="stable")
    members = np.split(order, np.cumsum(np.bincount(group.ravel()))[:-1])
    means = [
        _geo_means(bases[lines], each.tolist())
        for lines, each in zip(members, distinct, strict=True)
    ]
    return cp.abs(z) - cp.hstack(means)[np.argsort(order)] + shortfall


def _geo_means(bases: cp.Expression, weights: list[float]) -> cp.Expression:
    """The weighted geometric mean of each line."""
    if nodes.GEO_MEAN_HAS_AXIS:
        return cp.geo_mean(bases, weights, axis=1, approx=False)
    return cp.hstack([cp.geo_mean(bases[i], weights, approx=False) for i in range(bases.shape[0])])
