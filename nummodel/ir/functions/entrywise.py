"""Convex functions of one argument."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

from nummodel.arrays import Floats, Mask
from nummodel.ir.affine import Affine
from nummodel.ir.functions.base import Cones, Function, magnitude, ones

_TINY = 1e-300


class NegLog(Function):
    name = "log"

    def value(self, u: Floats) -> Floats:
        return -np.log(np.maximum(u, 0.0))

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        return -1 / np.maximum(u, 0.0)

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, None]:
        return 1 / (u * u), None

    def primal_dual_hessian(
        self, u: Floats, t: Floats, g: Floats, slope: Floats
    ) -> tuple[Floats, None]:
        """Newton's method on `slope * u = -1` allows far longer steps."""
        return -slope / u, None

    def steep(self) -> Mask:
        return self.positive()

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        slope = np.minimum(slope, -_TINY)
        return slope, -1 - np.log(-slope)

    def positive(self) -> Mask:
        return np.ones(self.count, dtype=bool)

    def recession(self, slope: Floats, limit: Floats, inside: Mask) -> tuple[Floats, Mask]:
        return np.zeros(self.count), limit > 0

    def sublevel(self, top: Floats) -> tuple[Any, Any]:
        return np.exp(-top), np.inf

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        unit = magnitude(at, size, 1e-12)
        cones.exponential(-t, ones(self.count), u * (1 / unit))
        return t - np.log(unit)

    def expression(self, u: Floats, run: int) -> Any:
        return -cp.log(u)


class Exp(Function):
    name = "exp"
    exponential = True
    least = 0.0

    def value(self, u: Floats) -> Floats:
        return np.exp(u)

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        return t

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, None]:
        return t, None

    def inverse_max_step(self, u: Floats, du: Floats) -> Floats:
        return du / (2 + np.maximum(-u, 0.0))

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        slope = np.maximum(slope, 0.0)
        return slope, xlogy(slope, slope) - slope

    def recession(self, slope: Floats, limit: Floats, inside: Mask) -> tuple[Floats, Mask]:
        return np.where(slope <= 0, 0.0, np.inf), np.zeros(self.count, dtype=bool)

    def distance(self, u: Floats, t: Floats) -> Floats:
        return np.maximum(np.abs(u), 1.0)

    def rise(self, u: Floats, t: Floats, step: Floats) -> Floats:
        return t * np.minimum(step, 1.0)

    def sublevel(self, top: Floats) -> tuple[Any, Any]:
        return -np.inf, np.log(np.maximum(top, 0.0))

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        centre = np.clip(at, -200.0, 200.0)
        cones.exponential(u - centre, ones(self.count), t)
        return t * np.exp(centre)

    def expression(self, u: Floats, run: int) -> Any:
        return cp.exp(u)


class Square(Function):
    name = "square"
    least = 0.0

    def value(self, u: Floats) -> Floats:
        return u * u

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        return 2 * u

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, None]:
        return np.full(self.count, 2.0), None

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        return slope, slope * slope / 4

    def sublevel(self, top: Floats) -> tuple[Any, Any]:
        reach = np.sqrt(np.maximum(top, 0.0))
        return -reach, reach

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        unit = np.maximum(np.abs(at), 1e-3 * size)
        cones.product(t, ones(self.count), u * (1 / unit))
        return t * unit**2

    def expression(self, u: Floats, run: int) -> Any:
        return cp.square(u)


class Power(Function):
    """`abs(u)**p` for p > 1; on u >= 0, `-u**p` for 0 < p < 1 and `u**p` for p < 0."""

    name = "power"

    def _sign(self) -> Floats:
        return np.where((self.parameter > 0) & (self.parameter < 1), -1.0, 1.0)

    def _base(self, u: Floats) -> Floats:
        return np.where(self.parameter > 1, np.abs(u), np.maximum(u, 0.0))

    def value(self, u: Floats) -> Floats:
        return self._sign() * self._base(u) ** self.parameter

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        p = self.parameter
        return np.where(p > 1, np.sign(u), -1.0) * np.abs(p) * self._base(u) ** (p - 1)

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, None]:
        p = self.parameter
        return np.abs(p * (p - 1)) * np.maximum(self._base(u), 1e-150) ** (p - 2), None

    def primal_dual_hessian(
        self, u: Floats, t: Floats, g: Floats, slope: Floats
    ) -> tuple[Floats, None]:
        p = self.parameter
        if (p < 1).all():
            return (p - 1) * slope / u, None
        return np.where(p < 1, (p - 1) * slope / u, self.hessian(u, t)[0]), None

    def inverse_max_step(self, u: Floats, du: Floats) -> Floats:
        p = self.parameter
        return np.where(p < 1, -du / u * (1 - np.minimum(p, 0.0) / 2), 0.0)

    def steep(self) -> Mask:
        return self.positive()

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        p = self.parameter
        slope = np.where(p > 1, slope, np.minimum(slope, np.where(p < 0, 0.0, -_TINY)))
        # At the u where the slope is met, slope * u = p * f(u).
        return slope, (p - 1) * self._sign() * np.abs(slope / p) ** (p / (p - 1))

    def positive(self) -> Mask:
        return self.parameter < 1

    def recession(self, slope: Floats, limit: Floats, inside: Mask) -> tuple[Floats, Mask]:
        p = self.parameter
        return np.where((slope == 0) | (p < 1), 0.0, np.inf), (p > 0) & (p < 1) & (limit > 0)

    def sublevel(self, top: Floats) -> tuple[Any, Any]:
        p = self.parameter
        reach = np.maximum(self._sign() * top, 0.0) ** (1 / p)
        return np.where(p > 1, -reach, reach), np.where(p > 1, reach, np.inf)

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        p = self.parameter
        unit = np.where(p < 0, magnitude(at, size, 1e-12), np.maximum(np.abs(at), 1e-3 * size))
        v = u * (1 / unit)
        if len(i := np.flatnonzero(p > 1)):
            cones.power(t[i], ones(len(i)), v[i], 1 / p[i])
        # Solvers are quicker and surer on symmetric cones.
        if len(i := np.flatnonzero(p == 0.5)):
            cones.product(v[i], ones(len(i)), t[i])
        if len(i := np.flatnonzero(p == -1)):
            cones.product(t[i], v[i], ones(len(i)))
        if len(i := np.flatnonzero((p > 0) & (p < 1) & (p != 0.5))):
            cones.power(v[i], ones(len(i)), t[i], p[i])
        if len(i := np.flatnonzero((p < 0) & (p != -1))):
            cones.power(t[i], v[i], ones(len(i)), 1 / (1 - p[i]))
        return t * (self._sign() * unit**p)

    def expression(self, u: Floats, run: int) -> Any:
        p = float(self.parameter[run])
        if p > 1:
            return cp.power(cp.abs(u), p, approx=False)
        return cp.power(u, p, approx=False) * (-1 if p > 0 else 1)


class NegEntropy(Function):
    name = "entr"
    least = -1 / np.e

    def value(self, u: Floats) -> Floats:
        u = np.maximum(u, 0.0)
        return xlogy(u, u)

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        return 1 + np.log(np.maximum(u, _TINY))

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, None]:
        return 1 / np.maximum(u, _TINY), None

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        return slope, np.exp(slope - 1)

    def positive(self) -> Mask:
        return np.ones(self.count, dtype=bool)

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        unit = np.maximum(np.abs(at), 1e-3 * size)
        cones.exponential(-t, u * (1 / unit), ones(self.count))
        return t * unit + u * np.log(unit)

    def expression(self, u: Floats, run: int) -> Any:
        return -cp.entr(u)


class Huber(Function):
    name = "huber"
    least = 0.0

    def value(self, u: Floats) -> Floats:
        inner = np.minimum(np.abs(u), self.parameter)
        return inner * (2 * np.abs(u) - inner)

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        return 2 * np.clip(u, -self.parameter, self.parameter)

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, None]:
        return 2.0 * (np.abs(u) <= self.parameter), None

    def primal_dual_hessian(
        self, u: Floats, t: Floats, g: Floats, slope: Floats
    ) -> tuple[Floats, None]:
        """A straight stretch is stiff until the estimate has reached its slope."""
        stiffness = np.maximum((1.05 * g - slope) / u, 0.05 * g / u)
        return np.where(np.abs(u) <= self.parameter, 2.0, stiffness), None

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        slope = np.clip(slope, -2 * self.parameter, 2 * self.parameter)
        return slope, slope * slope / 4

    def recession(self, slope: Floats, limit: Floats, inside: Mask) -> tuple[Floats, Mask]:
        return 2 * self.parameter * np.abs(slope), np.zeros(self.count, dtype=bool)

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        unit = np.maximum(np.abs(at), 1e-3 * size)
        knee = np.minimum(self.parameter, unit)
        inner = t if cones.in_objective else cones.unknowns(self.count)
        outer = cones.unknowns(self.count)
        rest = (u - inner * knee) * (1 / unit)
        cones.nonnegative(Affine.stack([outer - rest, outer + rest]))
        beyond = outer * (2 * self.parameter * unit)
        if cones.in_objective:
            cones.curvature = 2 * knee**2
            return beyond
        cones.product(t, ones(self.count), inner)
        return t * knee**2 + beyond

    def expression(self, u: Floats, run: int) -> Any:
        return cp.huber(u, float(self.parameter[run]))
