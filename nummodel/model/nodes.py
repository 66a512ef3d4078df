"""CVXPY's node classes and tree walks. The only module that imports its non-public names."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from inspect import currentframe
from traceback import walk_stack
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat, diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.reshape import reshape
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.upper_tri import upper_tri
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints.nonpos import Inequality
from cvxpy.constraints.psd import SvecPSD
from cvxpy.constraints.zero import Equality
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.reductions.solution import Solution
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities.solver_context import SolverInfo

__all__ = [
    "CANON_METHODS",
    "GEO_MEAN_HAS_AXIS",
    "INDEXING",
    "OPAQUE",
    "SELECTIONS",
    "AddExpression",
    "AffAtom",
    "Concatenate",
    "DivExpression",
    "Elementwise",
    "Equality",
    "GeoMean",
    "Hstack",
    "Inequality",
    "MulExpression",
    "NegExpression",
    "PartialProblem",
    "Pnorm",
    "Power",
    "Promote",
    "QuadForm",
    "Solution",
    "SolverInfo",
    "Sum",
    "SvecPSD",
    "Vstack",
    "Wrap",
    "attribute_constraints",
    "broadcast_to",
    "dense",
    "evaluate",
    "fold",
    "geo_mean_entries",
    "indicator",
    "multiply",
    "numeric",
    "picked",
    "rebuilt",
    "set_value",
    "show",
    "strict_arithmetic",
    "structural_zeros",
    "walk",
]

# Atoms whose value cannot be had from their arguments' values.
OPAQUE = (cp.perspective, SuppFuncAtom, PartialProblem, indicator)
# Atoms that only move entries about, so that positions can be pushed through them.
SELECTIONS = (
    index,
    special_index,
    reshape,
    transpose,
    Promote,
    broadcast_to,
    Hstack,
    Vstack,
    Concatenate,
    diag_vec,
    diag_mat,
    upper_tri,
)

INDEXING = (index, special_index)
# From CVXPY 1.9.3 on.
GEO_MEAN_HAS_AXIS = issubclass(GeoMean, AxisAtom)

T = TypeVar("T")


def arguments(node: Any) -> Sequence[Any]:
    """A node's arguments, where those are expressions."""
    return () if type(node) in (PartialProblem, indicator) else node.args


def rebuilt(node: cp.Expression, args: list[Any]) -> cp.Expression:
    """The same atom on other arguments. Some forget `keepdims` when they are copied."""
    copy = node.copy(args)
    return copy if copy.shape == node.shape else cp.reshape(copy, node.shape, order="C")


def fold(
    root: cp.Expression,
    visit: Callable[[Any, list[T]], T],
    done: dict[int, tuple[Any, T]] | None = None,
    children: Callable[[Any], Sequence[Any]] = arguments,
) -> T:
    """Apply `visit(node, results of its arguments)` bottom up, once a node, without recursion.

    `done` keeps results between calls. It holds each node too, so that its id stays its own.
    """
    done = {} if done is None else done
    stack = [root]
    while stack:
        node = stack[-1]
        if id(node) in done:
            stack.pop()
            continue
        args = children(node)
        if waiting := [arg for arg in args if id(arg) not in done]:
            stack.extend(reversed(waiting))
        else:
            done[id(node)] = node, visit(node, [done[id(arg)][1] for arg in args])
            stack.pop()
    return done[id(root)][1]


def walk(*roots: cp.Expression) -> Iterator[Any]:
    """Every node once, parents first."""
    seen: set[int] = set()
    stack = list(reversed(roots))
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            stack.extend(reversed(arguments(node)))


def dense(value: Any) -> Any:
    return np.asarray(value.toarray() if sp.issparse(value) else value, dtype=float)


def numeric(node: cp.Expression, values: list[Any]) -> Any:
    """A node's value from its arguments' values."""
    if type(node) is not MulExpression:
        if type(node) in (index, special_index, transpose, NegExpression) and len(node.shape) == 2:
            return node.numeric(values)
        values = [dense(value) for value in values]
    with np.errstate(all="ignore"):
        value = node.numeric(values)
    return value if sp.issparse(value) else np.reshape(value, node.shape)


@lru_cache(maxsize=8)
def _positions(shape: tuple[int, ...]) -> Any:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape)


def picked(node: cp.Expression) -> Any:
    """The row-major positions that an indexing node takes from its argument."""
    return np.ravel(node.numeric([_positions(node.args[0].shape)])).astype(np.int64, copy=False)


def geo_mean_entries(node: cp.Expression) -> tuple[Any, Any]:
    """For each entry of a geometric mean, the positions that it reads; and their weights."""
    positions = _positions(node.args[0].shape)
    axis, keep = (node.axis, node._keep) if GEO_MEAN_HAS_AXIS else (None, slice(None))
    axes = tuple(range(positions.ndim)) if axis is None else np.atleast_1d(axis)
    moved = np.moveaxis(positions, axes, range(len(axes)))
    flat = moved.reshape((-1, *moved.shape[len(axes) :]), order="F")[keep]
    weights = np.array([float(weight) for weight in node.w])
    return flat.reshape(len(weights), -1).T[:, weights > 0], weights[weights > 0]


class _Raising:
    """A log for NumPy's floating-point errors, which raises them."""

    def write(self, message: str) -> None:
        # Before 1.9.3, CVXPY finds the shape of a sum by adding up uninitialised memory.
        if all(
            frame.f_code is not Sum.shape_from_args.__code__
            for frame, _ in walk_stack(currentframe())
        ):
            raise FloatingPointError(message.removeprefix("Warning: ").strip())


def strict_arithmetic() -> np.errstate:
    """A block in which a result that is not finite raises `FloatingPointError`."""
    return np.errstate(all="log", under="ignore", call=_Raising())


def structural_zeros(variable: cp.Variable) -> Any:
    """The mask of the entries that a sparse or diagonal variable lacks; None for any other."""
    has = variable.attributes
    if not (has["diag"] or has["sparsity"]):
        return None
    empty = np.ones(variable.shape, dtype=bool)
    empty[np.diag_indices(variable.shape[0]) if has["diag"] else variable.sparse_idx] = False
    return empty


def attribute_constraints(variable: cp.Variable, bounds: bool) -> list[cp.Constraint]:
    """What a variable's attributes require of it, with or without its bounds."""
    has, found = variable.attributes, []
    if has["symmetric"] or has["PSD"] or has["NSD"]:
        above, beside = np.triu_indices(variable.shape[-1], 1)
        if len(above):
            found.append(variable[..., above, beside] == variable[..., beside, above])
    found += [variable >> 0] if has["PSD"] else [variable << 0] if has["NSD"] else []
    if bounds:
        if (empty := structural_zeros(variable)) is not None and empty.any():
            found.append(variable[empty] == 0)
        found += [variable >= 0] if has["nonneg"] or has["pos"] else []
        found += [variable <= 0] if has["nonpos"] or has["neg"] else []
        if has["bounds"]:
            found += [variable >= variable.bounds[0], variable <= variable.bounds[1]]
    return found


def _in_domain(node: cp.Expression, values: list[Any]) -> list[Any]:
    """Clip rounding noise below zero, which would turn a square root or an entropy into NaN."""
    if isinstance(node, Power):
        exponent = float(node.p.value)
        clip = exponent < 0 or exponent != round(exponent)
    elif isinstance(node, Pnorm):
        clip = node.p < 1
    else:
        clip = isinstance(node, GeoMean) or type(node) in (cp.log, cp.entr, cp.rel_entr, cp.kl_div)
    return [np.maximum(dense(value), 0.0) for value in values] if clip else values


def evaluate(
    expression: cp.Expression, values: dict[int, Any], done: dict[int, Any] | None = None
) -> Any:
    """An expression's value by CVXPY's own atoms, given arrays by variable id.

    It neither reads nor sets any `.value` of a variable, so threads may share expressions.
    """

    def visit(node: cp.Expression, args: list[Any]) -> Any:
        if isinstance(node, cp.Variable):
            return values[node.id]
        return numeric(node, _in_domain(node, args)) if node.args else node.value

    return dense(fold(expression, visit, done))


def set_value(variable: cp.Variable, value: object) -> None:
    """Unlike `.value =`, this neither scans the array nor refuses rounding noise."""
    variable.save_value(value)


def show(expression: cp.Expression, most: int = 160) -> str:
    """An expression or constraint on one short line."""
    try:
        with np.printoptions(threshold=6, edgeitems=2):
            text = " ".join(str(expression).split())
    except RecursionError:
        text = "a very deep expression"
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}"


def unstretched(node: cp.Expression) -> Any:
    """The row or column that CVXPY broadcast by a product with ones, if that is what this is."""
    if type(node) is MulExpression and node.ndim == 2 and node.args[0].shape[1:] == (1,):
        for ones, other in (node.args, node.args[::-1]):
            if isinstance(ones, cp.Constant) and (dense(ones.value) == 1).all():
                return other
    return None
