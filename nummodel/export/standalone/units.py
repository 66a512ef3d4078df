"""The same expression over variables, and through atoms, whose values are all near one.

A solver is accurate only on such a problem, and a model in bit/s or in picofarads is far from it.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.arrays import Floats
from nummodel.export.standalone.calculus import Function

# f(k u) = k f(u) for these.
_HOMOGENEOUS = (
    *(cp.abs, cp.maximum, cp.minimum, cp.rel_entr, cp.kl_div),
    *(cp.max, cp.min, cp.norm1, cp.norm_inf, cp.Pnorm, cp.GeoMean, cp.lambda_max),
)
# A constant this many times as large as what it is compared with stands for "no limit".
_FAR = 1e6


class Units:
    def __init__(self, variables: list[cp.Variable], typical: Floats, size: Floats) -> None:
        self._variables, self._typical, self._size = variables, typical, size
        self.fresh = [
            cp.Variable(v.shape, nonneg=v.is_nonneg(), nonpos=v.is_nonpos()) for v in variables
        ]
        sizes = np.split(size, np.cumsum([each.size for each in variables]))
        self._new = {
            id(old): cp.multiply(unit.reshape(old.shape), new)
            for old, unit, new in zip(variables, sizes, self.fresh, strict=False)
        }

    def _measured(self, node: cp.Expression) -> tuple[Floats, Floats]:
        """The size of each entry's value, and of the terms that it is made of."""
        function = Function(node, self._variables)
        found = np.abs(function(self._typical)), function.term_sizes(self._typical, self._size)
        value, terms = (np.nan_to_num(v, posinf=0.0).reshape(node.shape, order="F") for v in found)
        return value, terms

    def _unit(self, node: cp.Expression) -> Floats:
        value, terms = self._measured(node)
        return _positive(np.where(value > 1e-2 * terms, value, terms))

    def row(self, node: cp.Expression) -> Any:
        """The left side of a constraint, in a unit for each row."""
        return cp.vec(
            self.rewritten(node) / _positive(np.maximum(*self._measured(node))), order="F"
        )

    def rewritten(self, node: cp.Expression) -> Any:
        if id(node) not in self._new and node.variables():
            self._new[id(node)] = self._atom(node, [self.rewritten(arg) for arg in node.args])
        return self._new.get(id(node), node)

    def _atom(self, node: cp.Expression, args: list[Any]) -> Any:
        if isinstance(node, _HOMOGENEOUS):
            return self._homogeneous(node, args)
        if type(node) is cp.log1p:
            unit = self._unit(node.args[0] + 1)
            return cp.log((args[0] + 1) / unit) + np.log(unit)
        if not isinstance(
            node, cp.log | cp.entr | cp.Power | cp.huber | cp.quad_over_lin | cp.QuadForm
        ):
            return node.copy(args)
        unit = self._unit(node.args[0])
        if isinstance(node, cp.log):
            return cp.log(args[0] / unit) + np.log(unit)
        if isinstance(node, cp.entr):
            return cp.multiply(unit, cp.entr(args[0] / unit)) - cp.multiply(np.log(unit), args[0])
        if isinstance(node, cp.Power):
            return cp.multiply(unit ** float(node.p.value), node.copy([args[0] / unit]))
        unit = unit.max()
        if isinstance(node, cp.huber):
            return unit**2 * cp.huber(args[0] / unit, node.M.value / unit)
        if isinstance(node, cp.QuadForm):
            below = abs(node.args[1].value).max() or 1.0
            sign = 1 if node.is_convex() else -1
            matrix = cp.psd_wrap(sign * node.args[1].value / below)
            return sign * below * unit**2 * cp.quad_form(args[0] / unit, matrix)
        below = float(self._unit(node.args[1]).max())
        return unit**2 / below * node.copy([args[0] / unit, args[1] / below])

    def _homogeneous(self, node: cp.Expression, args: list[Any]) -> Any:
        sizes = [self._measured(arg)[1] for arg in node.args if arg.variables()]
        if all(size.shape == node.shape for size in sizes):
            inner = outer = _positive(np.max(sizes, axis=0))
        elif (axis := getattr(node, "axis", None)) is not None:
            inner = _positive(sizes[0].max(axis=axis, keepdims=True))
            inner, outer = np.broadcast_to(inner, sizes[0].shape), inner.reshape(node.shape)
        else:
            inner = outer = _positive(np.array(max(size.max() for size in sizes)))
        scaled = [arg / inner for arg in args]
        if isinstance(node, cp.maximum | cp.minimum):
            scaled = [
                a if a.variables() else cp.Constant(a.value.clip(-_FAR, _FAR)) for a in scaled
            ]
        return cp.multiply(outer, node.copy(scaled))


def _positive(unit: Floats) -> Floats:
    return np.where(unit > 0, unit, unit.max() or 1.0)
