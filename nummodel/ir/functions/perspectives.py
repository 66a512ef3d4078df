"""Convex functions of a pair (a, b) that scale with it. Arguments alternate a, b, a, b."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import rel_entr

from nummodel.arrays import Floats, Mask
from nummodel.ir.affine import Affine
from nummodel.ir.functions.base import Cones, Function


def _pairs(a: Any, b: Any) -> Floats:
    return np.column_stack([a, b]).ravel()


def _scaled(u: Affine, at: Floats, size: Floats) -> tuple[Affine, Affine, Floats, Floats]:
    unit = np.maximum(np.abs(at), 1e-3 * size)
    v, first = u * (1 / unit), np.arange(0, len(u), 2)
    return v[first], v[first + 1], unit[::2], unit[1::2]


class RelativeEntropy(Function):
    """a log(a / b)."""

    name = "rel_entr"
    homogeneous = True

    def value(self, u: Floats) -> Floats:
        u = np.maximum(u, 0.0)
        return rel_entr(u[::2], u[1::2])

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        u = np.maximum(u, 1e-150)
        ratio = u[::2] / u[1::2]
        return _pairs(1 + np.log(ratio), -ratio)

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, Floats]:
        return _pairs(2 / u[::2], 2 * u[::2] / u[1::2] ** 2), u

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        second = np.minimum(slope[1::2], -np.exp(slope[::2] - 1))
        return _pairs(slope[::2], second), np.zeros(self.count)

    def rise(self, u: Floats, t: Floats, step: Floats) -> Floats:
        """Its slopes are of order one, and would cancel along a ray through (a, b)."""
        return self.reduce(np.maximum, step)

    def positive(self) -> Mask:
        return np.ones(2 * self.count, dtype=bool)

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        a, b, unit_a, unit_b = _scaled(u, at, size)
        cones.exponential(-t, a, b)
        return (t + a * np.log(unit_a / unit_b)) * unit_a

    def expression(self, u: Floats, run: int) -> Any:
        return cp.rel_entr(u[0], u[1])


class SquareOver(Function):
    """a**2 / b."""

    name = "quad_over_lin"
    homogeneous = True
    least = 0.0

    def value(self, u: Floats) -> Floats:
        return np.where(u[::2] == 0, 0.0, u[::2] ** 2 / np.maximum(u[1::2], 0.0))

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        ratio = u[::2] / np.maximum(u[1::2], 1e-150)
        return _pairs(2 * ratio, -(ratio**2))

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, Floats]:
        return _pairs(4 / u[1::2], 4 * u[::2] ** 2 / u[1::2] ** 3), u

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        second = np.minimum(slope[1::2], -(slope[::2] ** 2) / 4)
        return _pairs(slope[::2], second), np.zeros(self.count)

    def positive(self) -> Mask:
        return np.tile([False, True], self.count)

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        a, b, unit_a, unit_b = _scaled(u, at, size)
        cones.product(t, b, a)
        return t * (unit_a**2 / unit_b)

    def expression(self, u: Floats, run: int) -> Any:
        return cp.quad_over_lin(u[0], u[1])
