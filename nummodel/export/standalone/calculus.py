"""The value and the derivatives of a CVXPY expression, at a flat vector of its variables.

This does what `.value` and `.grad` do, but keeps the derivatives that never change.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats

# Stands in for zero where a slope is infinite there.
_TINY = 1e-150
# CVXPY builds a sparse matrix for each of these slopes, which takes longer than all the rest.
_SLOPES: dict[type, Any] = {
    cp.log: lambda node, u: 1 / u,
    cp.log1p: lambda node, u: 1 / (1 + u),
    cp.exp: lambda node, u: np.exp(u),
    **dict.fromkeys(
        (cp.Power, cp.PowerApprox), lambda node, u: node.p.value * u ** (node.p.value - 1.0)
    ),
}


def flat(variables: Sequence[cp.Expression]) -> cp.Expression:
    return cp.hstack([cp.vec(variable, order="C") for variable in variables])


def _dense(value: Floats) -> Any:
    return value.toarray() if hasattr(value, "toarray") else value


def _needs_positive(node: cp.Expression) -> bool:
    if isinstance(node, cp.Power | cp.Pnorm):
        p = float(getattr(node.p, "value", node.p))
        return p < 1 or (isinstance(node, cp.Power) and p % 2 != 0)
    return type(node) in (cp.log, cp.entr, cp.rel_entr, cp.kl_div) or isinstance(node, cp.GeoMean)


class Function:
    def __init__(self, expression: cp.Expression, variables: Sequence[cp.Variable]) -> None:
        self._places, self._count = {}, 0
        for variable in variables:
            places = self._count + np.arange(variable.size).reshape(variable.shape)
            self._places[variable.id], self._count = places, self._count + variable.size
        self._nodes: dict[int, Any] = {}  # those that read a variable, arguments first
        self._constants: dict[int, Any] = {}
        self._fixed: dict[int, Any] = {}
        self._root, self._ones = expression, np.ones(expression.size)
        self._list(expression)
        self._positive = {key for key, node in self._nodes.items() if _needs_positive(node)}

    def _list(self, node: cp.Expression) -> None:
        if not node.variables():
            self._constants[id(node)] = node.value
        elif id(node) not in self._nodes:
            for argument in node.args:
                self._list(argument)
            self._nodes[id(node)] = node

    def _arguments(self, node: cp.Expression, values: dict[int, Any], least: float) -> list[Any]:
        found = [values[id(argument)] for argument in node.args]
        if type(node) is not cp.MulExpression:
            found = [_dense(value) for value in found]
        # Rounding must not put an argument outside its domain.
        return [np.maximum(v, least) for v in found] if id(node) in self._positive else found

    def values(self, x: Floats) -> dict[int, Any]:
        """Of every node, by its `id`."""
        values = dict(self._constants)
        for key, node in self._nodes.items():
            if node.args:
                value = node.numeric(self._arguments(node, values, 0.0))
                values[key] = np.asarray(_dense(value)).reshape(node.shape)
            else:
                values[key] = x[self._places[node.id]]
        return values

    def __call__(self, x: Floats) -> Floats:
        return np.ravel(_dense(self.values(x)[id(self._root)]), order="F")

    def gradient(self, x: Floats) -> Floats:
        """Of the sum of the entries."""
        total = np.zeros(self._count)
        for places, weights in self._pulled_back(x, self._ones) if self._nodes else ():
            total[places] += weights
        return total

    def term_sizes(self, x: Floats, size: Floats) -> Floats:
        """For each entry, the sum over the variables of `abs(derivative) * size`."""
        pulled = self._pulled_back(x, sp.eye_array(self._root.size, format="csr"))
        return sum((abs(part).T @ size[j] for j, part in pulled), np.zeros(self._root.size))

    def _pulled_back(self, x: Floats, seed: Any) -> list[tuple[Any, Any]]:
        """The chain rule from the root down. CVXPY lists a matrix's entries by columns."""
        values, weights, found = self.values(x), {id(self._root): seed}, []
        for key, node in reversed(self._nodes.items()):
            if not node.args:
                found.append((self._places[node.id].ravel(order="F"), weights[key]))
                continue
            for argument, part in self._passed_on(node, values, weights[key]):
                known = weights.get(id(argument))
                weights[id(argument)] = part if known is None else known + part
        return found

    def _passed_on(
        self, node: cp.Expression, values: dict[int, Any], weights: Floats
    ) -> list[tuple[Any, Any]]:
        if type(node) in _SLOPES and weights.ndim == 1:
            slope = _SLOPES[type(node)](node, *self._arguments(node, values, _TINY))
            return [(node.args[0], np.where(weights == 0, 0.0, slope.ravel(order="F") * weights))]
        return [(arg, matrix @ weights) for arg, matrix in self._derivatives(node, values)]

    def _derivatives(self, node: cp.Expression, values: dict[int, Any]) -> list[tuple[Any, Any]]:
        if id(node) in self._fixed:
            return self._fixed[id(node)]
        matrices = node._grad(self._arguments(node, values, _TINY))
        found = [
            (arg, matrix if sp.issparse(matrix) else np.reshape(matrix, (arg.size, node.size)))
            for arg, matrix in zip(node.args, matrices, strict=False)
            if id(arg) in self._nodes
        ]
        if node.is_atom_affine():
            self._fixed[id(node)] = found
        return found
