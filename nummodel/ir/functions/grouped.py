"""Convex functions of a run of arguments."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import xlogy

from nummodel.arrays import Floats, Mask
from nummodel.ir.affine import Affine
from nummodel.ir.functions.base import Cones, Function, magnitude, ones


def _shares(function: Function, weights: Floats) -> Floats:
    """Each run scaled to sum to one."""
    weights = np.maximum(weights, 0.0)
    weights += function.broadcast(function.reduce(np.add, weights) == 0)
    return weights / function.broadcast(function.reduce(np.add, weights))


def _length(function: Function, u: Floats, p: Floats) -> Floats:
    """Each run's p-norm, without overflow."""
    top = np.maximum(function.reduce(np.maximum, np.abs(u)), 1e-300)
    total = function.reduce(np.add, (np.abs(u) / function.broadcast(top)) ** p)
    return top * total ** (1 / p[function.runs[:-1]])


class Max(Function):
    name = "max"
    takes_maximum = True
    smooth = False

    def value(self, u: Floats) -> Floats:
        return self.reduce(np.maximum, u)

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        reached = (u >= self.broadcast(t)).astype(float)
        return reached / self.broadcast(self.reduce(np.add, reached))

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        return _shares(self, slope), np.zeros(self.count)

    def distance(self, u: Floats, t: Floats) -> Floats:
        return self.broadcast(t) - u

    def rise(self, u: Floats, t: Floats, step: Floats) -> Floats:
        return self.value(u + step) - t

    def slope_changes(self, slope: Floats, u: Floats, size: Floats) -> sp.csr_array:
        return self._root(slope / self.broadcast(self.reduce(np.maximum, size)), np.ones(len(u)))

    def sublevel(self, top: Floats) -> tuple[Any, Any]:
        return -np.inf, self.broadcast(top)

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        # Sized by the largest argument: one that stands for "no limit" is far below it.
        unit = self.reduce(np.maximum, np.where(at >= self.broadcast(self.value(at)), size, 0.0))
        value = t * unit
        cones.nonnegative((value[self.run] - u) * (1 / np.maximum(size, self.broadcast(unit))))
        return value

    def expression(self, u: Floats, run: int) -> Any:
        return cp.max(u)


class LogSumExp(Function):
    name = "log_sum_exp"
    takes_maximum = True

    def value(self, u: Floats) -> Floats:
        top = self.reduce(np.maximum, u)
        below = u - self.broadcast(top)
        # Leaving the largest term out of the sum keeps the digits of a tiny result.
        rest = self.reduce(np.add, np.where(below < 0, np.exp(below), 0.0))
        return top + np.log1p(rest + (self.reduce(np.add, (below == 0) * 1.0) - 1))

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        return np.exp(u - self.broadcast(t))

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, Floats]:
        return self.subgradient(u, t), np.ones(len(u))

    def inverse_max_step(self, u: Floats, du: Floats) -> Floats:
        """Only the arguments' differences from the largest one matter."""
        below = self.broadcast(self.reduce(np.maximum, u)) - u
        du = du - self.broadcast(self.reduce(np.minimum, np.where(below == 0, du, np.inf)))
        return du / (2 + below)

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        slope = _shares(self, slope)
        return slope, self.reduce(np.add, xlogy(slope, slope))

    def distance(self, u: Floats, t: Floats) -> Floats:
        return np.maximum(self.broadcast(t) - u, 1.0)

    def rise(self, u: Floats, t: Floats, step: Floats) -> Floats:
        return self.value(u + step) - t

    def sublevel(self, top: Floats) -> tuple[Any, Any]:
        return -np.inf, self.broadcast(top)

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        value, share = t + self.value(at), cones.unknowns(len(u))
        cones.exponential(u - value[self.run], ones(len(u)), share)
        cones.nonnegative(-share.sums(self.runs) + 1.0)
        return value

    def expression(self, u: Floats, run: int) -> Any:
        return cp.log_sum_exp(u)


class Norm(Function):
    """The p-norm, for 1 < p < inf. Smooth except at zero."""

    name = "norm"
    homogeneous = True
    least = 0.0

    def _euclidean(self) -> bool:
        return bool((self.parameter == 2).all())

    def value(self, u: Floats) -> Floats:
        if self._euclidean():
            return np.sqrt(self.reduce(np.add, u * u))
        return _length(self, u, self.parameter)

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        ratio = u / self.broadcast(np.maximum(t, 1e-300))
        return ratio if self._euclidean() else np.sign(u) * np.abs(ratio) ** (self.parameter - 1)

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, Floats]:
        p, length = self.parameter, self.broadcast(t)
        return (p - 1) * np.maximum(np.abs(u) / length, 1e-12) ** (p - 2) / length, u

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        p = self.parameter
        length = self.value(slope) if self._euclidean() else _length(self, slope, p / (p - 1))
        return slope / self.broadcast(np.maximum(length, 1.0)), np.zeros(self.count)

    def slope_changes(self, slope: Floats, u: Floats, size: Floats) -> sp.csr_array:
        """A slope on the dual ball's surface moves along it, and one inside moves freely."""
        p = self.parameter
        normal = np.sign(slope) * np.abs(slope) ** (1 / (p - 1))
        inside = self.broadcast(_length(self, slope, p / (p - 1)) < 1 - 1e-12)
        return self._root(1 / self.broadcast(self.value(size)), np.where(inside, 0.0, normal))

    def sublevel(self, top: Floats) -> tuple[Any, Any]:
        return -self.broadcast(top), self.broadcast(top)

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        unit = np.maximum(self.value(at), 1e-3 * self.value(size))
        v = u * self.broadcast(1 / unit)
        if self._euclidean():
            cones.second_order(t, v, self.runs)
        else:
            part = cones.unknowns(len(u))
            cones.power(part, t[self.run], v, 1 / self.parameter)
            cones.nonnegative(t - part.sums(self.runs))
        return t * unit

    def expression(self, u: Floats, run: int) -> Any:
        p = float(self.parameter[self.runs[run]])
        return cp.norm(u) if p == 2 else cp.pnorm(u, p, approx=False)


class NegPowerMean(Function):
    """`-sum(u**p)**(1/p)` on u >= 0, for p < 1."""

    name = "pnorm"
    homogeneous = True

    def value(self, u: Floats) -> Floats:
        return -_length(self, np.maximum(u, 0.0), self.parameter)

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        return -((np.maximum(u, 0.0) / self.broadcast(-t)) ** (self.parameter - 1))

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, Floats]:
        return (self.parameter - 1) * self.subgradient(u, t) / u, u

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        slope, p = np.minimum(slope, -1e-100), self.parameter
        return slope / self.broadcast(_length(self, slope, p / (p - 1))), np.zeros(self.count)

    def positive(self) -> Mask:
        return np.ones(len(self.parameter), dtype=bool)

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        p, unit = self.parameter, -self.value(magnitude(at, size))
        v, part, mean = u * self.broadcast(1 / unit), cones.unknowns(len(u)), t[self.run]
        if len(i := np.flatnonzero(p > 0)):
            cones.power(v[i], mean[i], part[i], p[i])
        if len(i := np.flatnonzero(p < 0)):
            cones.power(part[i], v[i], mean[i], 1 / (1 - p[i]))
        cones.nonnegative((part.sums(self.runs) - t) * np.sign(p[self.runs[:-1]]))
        return t * -unit

    def expression(self, u: Floats, run: int) -> Any:
        return -cp.pnorm(u, float(self.parameter[self.runs[run]]), approx=False)


class NegGeoMean(Function):
    """`-prod(u**w)` on u >= 0, for positive weights that sum to one."""

    name = "geo_mean"
    homogeneous = True

    def value(self, u: Floats) -> Floats:
        return -np.exp(self.reduce(np.add, self.parameter * np.log(np.maximum(u, 0.0))))

    def subgradient(self, u: Floats, t: Floats) -> Floats:
        return self.parameter * self.broadcast(t) / np.maximum(u, 0.0)

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, Floats]:
        return -self.subgradient(u, t) / u, u

    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        slope = np.minimum(slope, -1e-100)
        return slope / self.broadcast(-self.value(-slope / self.parameter)), np.zeros(self.count)

    def recession(self, slope: Floats, limit: Floats, inside: Mask) -> tuple[Floats, Mask]:
        positive = self.reduce(np.logical_and, (limit > 0) | inside)
        return self.value(slope), positive & self.reduce(np.logical_or, limit > 0)

    def positive(self) -> Mask:
        return np.ones(len(self.parameter), dtype=bool)

    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        unit = magnitude(at, size, 1e-12)
        v, first = u * (1 / unit), self.runs[:-1]
        if (np.diff(self.runs) == 2).all():
            cones.power(v[first], v[first + 1], t, self.parameter[first])
        else:
            log_ratio = cones.unknowns(len(u))
            cones.exponential(log_ratio, t[self.run], v)
            cones.nonnegative((log_ratio * self.parameter).sums(self.runs))
        return t * self.value(unit)

    def expression(self, u: Floats, run: int) -> Any:
        weights = self.parameter[self.runs[run] : self.runs[run + 1]]
        return -cp.geo_mean(u, weights.tolist(), approx=False)
