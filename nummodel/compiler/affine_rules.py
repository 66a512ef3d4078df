"""CVXPY's affine atoms, applied to affine maps. A constant argument is a plain array."""

from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Ints
from nummodel.ir.affine import Affine
from nummodel.model import nodes

Shape = tuple[int, ...]


def _flat(value: object, shape: Shape) -> Any:
    value = nodes.dense(value)
    return value.item() if value.size == 1 else np.broadcast_to(value, shape).ravel()


def stretched(value: object, shape: Shape, to: Shape) -> Affine:
    """A map or a constant of one shape, broadcast to another."""
    if not isinstance(value, Affine):
        return Affine.constant(
            dense if (dense := nodes.dense(value)).shape == to else np.broadcast_to(dense, to)
        )
    if len(value) == prod(to):
        return value
    return value[np.broadcast_to(np.arange(len(value)).reshape(shape), to).ravel()]


def operands(node: cp.Expression, args: list[Any]) -> list[Affine]:
    """The arguments of an entrywise atom, each with an entry for each of the atom's."""
    return [stretched(a, arg.shape, node.shape) for a, arg in zip(args, node.args, strict=True)]


def growth(node: cp.Expression, arg: cp.Expression, rows: Affine) -> float:
    """About how many entries a node adds by copying an argument's rows, beyond its own data."""
    if type(node) is not nodes.MulExpression:
        stacks = type(node) in (nodes.Hstack, nodes.Vstack, nodes.Concatenate)
        return 0.0 if stacks else (node.size / arg.size - 1) * len(rows.columns)
    other = node.args[0] if arg is node.args[1] else node.args[1]
    value: Any = other.value if isinstance(other, cp.Constant) else None
    data = value.nnz if sp.issparse(value) else other.size
    copies = data / (node.args[0].shape[-1] if node.args[0].shape else 1)
    widest = int(rows.columns.max()) - int(rows.columns.min()) + 1
    return min(copies * len(rows.columns), node.size * widest) - 4 * data


def along(value: Affine, shape: Shape, axis: Any) -> tuple[Affine, Ints]:
    """The rows reordered so that those which an axis reduces are consecutive, and their runs."""
    axes = tuple(range(len(shape))) if axis is None else tuple(np.atleast_1d(axis) % len(shape))
    last = tuple(range(len(shape) - len(axes), len(shape)))
    if axes != last:
        value = value[
            np.moveaxis(np.arange(len(value), dtype=np.int32).reshape(shape), axes, last).ravel()
        ]
    length = prod(shape[a] for a in axes)
    return value, np.arange(0, len(value) + 1, length)


def _add(node: cp.Expression, args: list[Any]) -> Affine:
    return Affine.total(operands(node, args))


def _sum(node: cp.Expression, args: list[Any]) -> Affine:
    rows, starts = along(args[0], node.args[0].shape, node.axis)
    return rows.sums(starts)


def _multiply(node: cp.Expression, args: list[Any]) -> Affine:
    varying = 0 if isinstance(args[0], Affine) else 1
    rows = stretched(args[varying], node.args[varying].shape, node.shape)
    return rows * _flat(args[1 - varying], node.shape)


def _divide(node: cp.Expression, args: list[Any]) -> Affine:
    rows = stretched(args[0], node.args[0].shape, node.shape)
    return rows * np.divide(1.0, _flat(args[1], node.shape))


def _compressed(matrix: object) -> sp.csr_array:
    if sp.issparse(matrix):
        return sp.csr_array(matrix, dtype=float)
    matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
    if np.count_nonzero(matrix) < matrix.size:
        return sp.csr_array(matrix)
    height, width = matrix.shape
    parts = (
        matrix.ravel(),
        np.tile(np.arange(width, dtype=np.int32), height),
        (np.arange(height + 1) * width).astype(np.int32),
    )
    return sp.csr_array(parts, shape=matrix.shape)


def _matmul(node: cp.Expression, args: list[Any]) -> Affine:
    left, right = (arg.shape for arg in node.args)
    if not left or not right:
        return _multiply(node, args)
    if len(left) > 2 or len(right) > 2:
        return _by_gradient(node, args)
    weights, rows = args if isinstance(args[1], Affine) else args[::-1]
    if (
        len(left) == len(right) == 1
        and np.ndim(weights) == 1
        and not sp.issparse(weights)
        and np.all(weights)
    ):
        return (rows * weights).summed()
    if isinstance(args[1], Affine):
        rows, matrix = args[1], _compressed(args[0])
        if len(right) == 2 and right[1] > 1:
            matrix = sp.kron(matrix, sp.eye_array(right[1]), format="csr")
    else:
        rows, matrix = args[0], _compressed(args[1].T)
        if len(left) == 2 and left[0] > 1:
            matrix = sp.kron(sp.eye_array(left[0]), matrix, format="csr")
    return rows.premultiplied(matrix)


def _select(node: cp.Expression, args: list[Any]) -> Affine:
    """Push positions through the atom. Position 0 stands for a zero that the atom fills in."""
    if type(node) is cp.reshape and (node.order == "C" or max(node.ndim, node.args[0].ndim) < 2):
        return args[0]
    if type(node) is nodes.Hstack and node.ndim == 1:
        return Affine.stack(
            [stretched(a, arg.shape, arg.shape) for a, arg in zip(args, node.args, strict=True)]
        )
    if isinstance(node, nodes.INDEXING):
        return args[0][nodes.picked(node)]
    parts, positions, first = [], [], 1
    for value, arg in zip(args, node.args, strict=True):
        parts.append(stretched(value, arg.shape, arg.shape))
        positions.append(np.arange(first, first + arg.size).reshape(arg.shape))
        first += arg.size
    picked = nodes.dense(node.numeric(positions)).ravel().astype(np.int64)
    if picked.min() > 0:
        return Affine.stack(parts)[picked - 1]
    return Affine.stack([Affine.constant([0.0]), *parts])[picked]


def _by_gradient(node: cp.Expression, args: list[Any]) -> Affine:
    """Any other affine atom, through CVXPY's own Jacobian, which is in column-major order."""
    stand_ins = [
        cp.Variable(arg.shape, value=np.zeros(arg.shape))
        if isinstance(value, Affine)
        else cp.Constant(value)
        for value, arg in zip(args, node.args, strict=True)
    ]
    probe = node.copy(stand_ins)
    parts = [Affine.constant(nodes.dense(probe.value))]
    outputs = np.arange(node.size).reshape(node.shape, order="F").ravel()
    gradients = probe.grad
    for value, variable in zip(args, stand_ins, strict=True):
        if isinstance(value, Affine):
            jacobian = _compressed(gradients[variable]).T.tocsr()[outputs]
            inputs = np.arange(len(value)).reshape(variable.shape).ravel(order="F")
            parts.append(value[inputs].premultiplied(jacobian))
    return Affine.total(parts)


_RULES = {
    nodes.AddExpression: _add,
    nodes.NegExpression: lambda node, args: -args[0],
    nodes.Sum: _sum,
    nodes.multiply: _multiply,
    nodes.DivExpression: _divide,
    nodes.MulExpression: _matmul,
    **dict.fromkeys(nodes.SELECTIONS, _select),
}


def apply(node: cp.Expression, args: list[Any]) -> Affine:
    if isinstance(node, nodes.Wrap | cp.real | cp.conj):
        return args[0]
    # By exact type: CVXPY's `multiply` is a subclass of its matrix product.
    return _RULES.get(type(node), _by_gradient)(node, args)
