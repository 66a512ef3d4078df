"""Finding the words in which a spec gave a constant, from the constant's value."""

import ast
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.export import notation as n
from nummodel.export.notation import Formula

# What a step of a formula read: how each datum was written, and its value.
Written = Sequence[tuple[str, Any]]


def same(one: Any, other: Any) -> bool:
    if one.shape != other.shape:
        return False
    if sp.issparse(one) or sp.issparse(other):
        return one.ndim == 2 and not (sp.csr_array(one) != sp.csr_array(other)).nnz
    return bool(np.array_equal(one, other))


def _spread(datum: Any, value: Any) -> bool:
    if sp.issparse(datum) or sp.issparse(value):
        return False
    for form in (datum, datum[:, None]) if datum.ndim == 1 else (datum,):
        try:
            if np.array_equal(np.broadcast_to(form, value.shape), value):
                return True
        except ValueError:
            continue
    return False


def find(value: object, written: Written) -> tuple[str, Any, bool] | None:
    """The text and array that a constant came from, and whether it was transposed on the way."""
    data = [pair for pair in written if isinstance(pair[1], np.ndarray) or sp.issparse(pair[1])]
    for text, datum in data:
        if same(datum, value):
            return text, datum, False
    for text, datum in data:
        if _spread(datum, value):
            return text, datum, False
        if datum.ndim == 2 and same(datum.T, value):
            return text, datum, True
    return None


def parsed(text: str) -> Formula | None:
    """A short formula on data, or None if it is too long or odd to show in place."""
    try:
        return _formula(ast.parse(text.strip(), mode="eval").body) if len(text) <= 80 else None
    except (SyntaxError, ValueError):
        return None


_OPERATORS: dict[type, Callable[[Formula, Formula], Formula]] = {
    ast.Add: lambda a, b: n.added([a, b]),
    ast.Sub: lambda a, b: n.added([a, n.negative(b)]),
    ast.Mult: n.product,
    ast.MatMult: lambda a, b: n.product(a, b, "@"),
    ast.Div: n.quotient,
    ast.Pow: n.power,
}


def _formula(node: ast.expr) -> Formula:
    match node:
        case ast.Name(id=name):
            return n.number(np.inf) if name == "inf" else n.symbol(name)
        case ast.Constant(value=int() | float() as value):
            return n.number(value)
        case ast.UnaryOp(op=ast.USub()):
            return n.negative(_formula(node.operand))
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)](_formula(node.left), _formula(node.right))
        case ast.Attribute(attr="T"):
            return n.transposed(_formula(node.value))
        case ast.Subscript() if ast.unparse(node.slice) in ("(:, None)", "(None, :)"):
            return _formula(node.value)
        case ast.Call(func=ast.Name(id=name)):
            options = [n.words(ast.unparse(word)) for word in node.keywords]
            return n.call(name, [*map(_formula, node.args), *options])
    raise ValueError("not shown in place")
