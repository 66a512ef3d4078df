"""CVXPY's curved atoms, each written with the compiler's few convex functions."""

from collections.abc import Callable
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from nummodel.arrays import Ints
from nummodel.compiler.affine_rules import along, operands, stretched
from nummodel.ir import functions as f
from nummodel.ir.affine import Affine
from nummodel.model import nodes
from nummodel.model.covariance import square_root


class Target(Protocol):
    place: str
    implied: list[tuple[Affine, bool]]

    def apply(self, function: f.Function, arguments: Affine) -> Affine: ...


Rule = Callable[[Target, Any, list[Any]], Affine]


def _each(to: Target, kind: type[f.Function], u: Affine, parameter: object = None) -> Affine:
    parameter = None if parameter is None else np.full(len(u), parameter, dtype=float)
    return to.apply(kind(len(u), None, parameter), u)


def _runs(
    to: Target, kind: type[f.Function], u: Affine, starts: Ints, parameter: object = None
) -> Affine:
    parameter = None if parameter is None else np.full(len(u), parameter, dtype=float)
    return to.apply(kind(len(starts) - 1, starts, parameter), u)


def _across(to: Target, kind: type[f.Function], parts: list[Affine]) -> Affine:
    u = Affine.interleave(parts)
    return _runs(to, kind, u, np.arange(0, len(u) + 1, len(parts)))


def extreme(to: Target, parts: list[Affine], largest: bool) -> Affine:
    """The entrywise maximum, or minimum."""
    return _across(to, f.Max, parts) if largest else -_across(to, f.Max, [-u for u in parts])


def _reduced(node: cp.Expression, args: list[Any]) -> tuple[Affine, Ints]:
    shape = node.args[0].shape
    return along(stretched(args[0], shape, shape), shape, getattr(node, "axis", None))


def _abs(to: Target, u: Affine) -> Affine:
    return _across(to, f.Max, [u, -u])


def _zeros(node: cp.Expression) -> Affine:
    return Affine.constant(np.zeros(node.size))


def _power(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    # The exponent that was asked for, not the fraction to which CVXPY rounds it.
    u, p = args[0], float(node.p.value)
    if p in (0, 1):
        return u if p else _zeros(node) + 1.0
    if p == 2:
        return _each(to, f.Square, u)
    # CVXPY takes negative arguments for even powers; where it approximates, for 2, 4, 8... only.
    even = p % 2 == 0 and (type(node) is nodes.Power or (p > 1 and np.log2(p).is_integer()))
    if p > 1 and not even and not node.args[0].is_nonneg():
        if node.args[0].is_affine():
            to.implied.append((-u, False))
        else:
            u = _across(to, f.Max, [u, _zeros(node)])
    return _each(to, f.Power, u, p) * (-1.0 if 0 < p < 1 else 1.0)


def _relative_entropy(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    a, b = operands(node, args)
    if not isinstance(args[1], Affine) and (b.offset > 0).all():
        return _each(to, f.NegEntropy, a) - a * np.log(b.offset)
    if not isinstance(args[0], Affine) and (a.offset > 0).all():
        return (_each(to, f.NegLog, b) + np.log(a.offset)) * a.offset
    return _across(to, f.RelativeEntropy, [a, b])


def _kl_div(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    a, b = operands(node, args)
    return Affine.total([_relative_entropy(to, node, args), -a, b])


def _xexp(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    if node.args[0].is_affine():
        to.implied.append((-args[0], False))
    return _each(to, f.NegEntropy, _each(to, f.Exp, args[0]))


def _quad_over_lin(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    u, starts = _reduced(node, args)
    if isinstance(args[1], Affine):
        below = args[1][np.zeros(len(u), dtype=np.int64)]
        return _across(to, f.SquareOver, [u, below]).sums(starts)
    return _each(to, f.Square, u).sums(starts) * np.divide(1.0, nodes.dense(args[1]).item())


def _quad_form(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    # From the entries, whatever the matrix claims of itself.
    sign = 1.0 if node.is_atom_convex() else -1.0
    root = square_root(sign * args[1], f"{to.place}: the matrix in {nodes.show(node)}")
    if not root.nnz:
        return _zeros(node)
    return _each(to, f.Square, args[0].premultiplied(root)).summed() * sign


def _pnorm(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    u, starts = _reduced(node, args)
    if node.p < 1:
        return -_runs(to, f.NegPowerMean, u, starts, float(node.p))
    if node.p == 1 or len(u) == node.size:
        return _abs(to, u).sums(starts)
    return _runs(to, f.Norm, u, starts, float(node.p))


def _norm1(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    u, starts = _reduced(node, args)
    return _abs(to, u).sums(starts)


def _norm_inf(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    u, starts = _reduced(node, args)
    return _runs(to, f.Max, Affine.interleave([u, -u]), 2 * starts)


def _min(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    u, starts = _reduced(node, args)
    return -_runs(to, f.Max, -u, starts)


def _geo_mean(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    rows, weights = nodes.geo_mean_entries(node)
    starts = np.arange(0, rows.size + 1, len(weights))
    return -_runs(to, f.NegGeoMean, args[0][rows.ravel()], starts, np.tile(weights, len(rows)))


def _lambda_max(to: Target, node: cp.Expression, args: list[Any]) -> Affine:
    if not node.args[0].is_symmetric():
        places = np.arange(len(args[0])).reshape(node.args[0].shape)
        i, j = np.triu_indices(places.shape[-1], 1)
        above, below = (args[0][side.ravel()] for side in (places[..., i, j], places[..., j, i]))
        to.implied.append((above - below, True))
    starts = np.arange(0, len(args[0]) + 1, len(args[0]) // node.size)
    return _runs(to, f.LambdaMax, args[0], starts)


_RULES: dict[type, Rule] = {
    cp.log: lambda to, node, args: -_each(to, f.NegLog, args[0]),
    cp.log1p: lambda to, node, args: -_each(to, f.NegLog, args[0] + 1.0),
    cp.exp: lambda to, node, args: _each(to, f.Exp, args[0]),
    cp.entr: lambda to, node, args: -_each(to, f.NegEntropy, args[0]),
    cp.abs: lambda to, node, args: _abs(to, args[0]),
    cp.huber: lambda to, node, args: _each(to, f.Huber, args[0], node.M.value),
    cp.logistic: lambda to, node, args: _across(to, f.LogSumExp, [args[0], _zeros(node)]),
    cp.max: lambda to, node, args: _runs(to, f.Max, *_reduced(node, args)),
    cp.log_sum_exp: lambda to, node, args: _runs(to, f.LogSumExp, *_reduced(node, args)),
    cp.min: _min,
    cp.norm1: _norm1,
    cp.norm_inf: _norm_inf,
    cp.rel_entr: _relative_entropy,
    cp.kl_div: _kl_div,
    cp.xexp: _xexp,
    cp.quad_over_lin: _quad_over_lin,
    cp.lambda_max: _lambda_max,
}
# These have a subclass that approximates, which we read exactly.
_FAMILIES: dict[type, Rule] = {
    nodes.Power: _power,
    nodes.Pnorm: _pnorm,
    nodes.GeoMean: _geo_mean,
    nodes.QuadForm: _quad_form,
}


def rule_for(node: cp.Expression) -> Rule | None:
    by_family = (rule for kind, rule in _FAMILIES.items() if isinstance(node, kind))
    return _RULES.get(type(node)) or next(by_family, None)
