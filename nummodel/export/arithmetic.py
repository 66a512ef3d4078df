"""A spec's formula on its data as NumPy code, so that it follows an edit of that data."""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_OPERATORS: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.Pow: ("**", operator.pow),
    ast.MatMult: ("@", operator.matmul),
}
_FUNCTIONS = {"abs", "exp", "log", "log1p", "max", "maximum", "mean", "min", "minimum"}
_FUNCTIONS |= {"sqrt", "square", "sum", "where", "cumsum"}
_NEW_AXES = {"(:, None)": np.s_[:, None], "(None, :)": np.s_[None, :]}


def as_numpy(
    text: str, value: Any, data: Mapping[str, Any], name_of: Callable[[str], str]
) -> str | None:
    """None unless NumPy's reading of the text gives `value`. `name_of` names a datum in code."""
    try:
        tree = ast.parse(text.strip(), mode="eval").body
        with np.errstate(all="ignore"):
            found = _visit(tree, data, str)[1]
        if np.shape(found) != value.shape or not np.allclose(found, value, rtol=1e-14, atol=0):
            return None
    except (SyntaxError, ValueError, TypeError, LookupError, RecursionError):
        return None
    return ast.unparse(ast.parse(_visit(tree, data, name_of)[0]))


def _visit(
    node: ast.expr, data: Mapping[str, Any], name_of: Callable[[str], str]
) -> tuple[str, Any]:
    def visit(part: ast.expr) -> tuple[str, Any]:
        return _visit(part, data, name_of)

    match node:
        case ast.Name(id=name) if isinstance(data[name], np.ndarray):
            return name_of(name), data[name]
        case ast.Constant(value=int() | float() as number):
            return ast.unparse(node), np.float64(number)
        case ast.UnaryOp(op=ast.USub()):
            code, value = visit(node.operand)
            return f"(-{code})", -value
        case ast.BinOp():
            sign, apply = _OPERATORS[type(node.op)]
            (left, a), (right, b) = visit(node.left), visit(node.right)
            return f"({left} {sign} {right})", apply(a, b)
        case ast.Attribute(attr="T"):
            code, value = visit(node.value)
            return f"np.transpose({code})", value.T
        case ast.Subscript(slice=ast.Constant(value=int() as place)):
            code, value = visit(node.value)
            return f"{code}[{place}]", value[place]
        case ast.Subscript():
            (code, value), key = visit(node.value), ast.unparse(node.slice)
            return f"{code}[{key[1:-1]}]", value[_NEW_AXES[key]]
        case ast.Call(func=ast.Name(id=name)) if name in _FUNCTIONS:
            codes, values = zip(*map(visit, node.args), strict=True)
            options = {str(word.arg): ast.literal_eval(word.value) for word in node.keywords}
            if options.keys() <= {"axis", "keepdims"}:
                words = ", ".join([*codes, *map(ast.unparse, node.keywords)])
                return f"np.{name}({words})", getattr(np, name)(*values, **options)
    raise ValueError("not plain arithmetic")
