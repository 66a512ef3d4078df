"""How each CVXPY atom is written in mathematics."""

from dataclasses import replace
from typing import Any

import numpy as np

from nummodel.export import notation as n
from nummodel.export.notation import Formula
from nummodel.model import nodes

MOST_ITEMS = 6  # of a sum or a list; the rest is shown as dots
_NAMES = {
    "Concatenate": "concatenate",
    "GeoMean": "geo_mean",
    "Hstack": "hstack",
    "MatrixFrac": "matrix_frac",
    "Trace": "trace",
    "Vstack": "vstack",
    "diag_mat": "diag",
    "diag_vec": "diag",
    "maximum": "max",
    "minimum": "min",
}


def shape_words(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return " by ".join(f"{length:,}" for length in shape)
    return f"{shape[0]:,} entries" if shape and shape[0] != 1 else "one number"


def applied(node: Any, parts: list[Formula]) -> Formula:
    """An atom, given its arguments as written."""
    name, first = type(node).__name__.removesuffix("Approx"), parts[0]
    axis = getattr(node, "axis", None) if node.args[0].ndim > 1 else None
    over = "" if axis is None else {0: "rows", 1: "columns"}.get(axis, f"axis {axis}")
    match name:
        case "Promote" | "broadcast_to":
            return first
        case _ if isinstance(node, nodes.Wrap):
            return first
        case "Hstack" if len(parts) == 1:
            return first
        case "NegExpression":
            return n.negative(first)
        case "DivExpression":
            return n.quotient(first, parts[1])
        case "Sum":
            return n.summed(first, over) if node.args[0].size > 1 else first
        case "transpose" if node.ndim <= 2:
            return n.transposed(first) if node.ndim == 2 else first
        case "reshape":
            if sum(length > 1 for length in (*node.shape, *node.args[0].shape)) <= 2 and (
                max(node.shape, default=1) == max(node.args[0].shape, default=1)
            ):
                return first
            order = n.words("by rows" if node.order == "C" else "by columns")
            shape = [n.words(shape_words(node.shape))] if node.ndim > 1 else []
            return n.call("reshape" if shape else "vec", [first, *shape, order])
        case "Power":
            p = float(node.p.value)
            if p == -1:
                return n.quotient(n.number(1), first)
            return n.root(first) if p == 0.5 else n.power(first, n.number(p))
        case "abs":
            return replace(n.fenced(first, "|"), text=f"abs({first.text})")
        case "log1p":
            return n.call("log", [n.added([n.number(1), first])])
        case "QuadForm":
            return n.inner_product(first, n.product(parts[1], first, "@"))
        case "quad_over_lin" if not over:
            squares = n.power(n.norm(first, n.number(2)), n.number(2))
            return squares if parts[1].text == "1" else n.quotient(squares, parts[1])
        case "Pnorm" | "norm1" | "norm_inf":
            p = float({"norm1": 1, "norm_inf": np.inf}.get(name) or node.p)
            if not over:
                return n.norm(first, n.number(p))
            name, parts = "norm", [first, n.number(p)]
        case "huber":
            parts = [first, n.number(float(node.M.value))]
        case "GeoMean" if len(set(node.w)) > 1:
            weights = [n.number(float(weight)) for weight in node.w[:MOST_ITEMS]]
            weights += [n.DOTS] * (len(node.w) > MOST_ITEMS)
            parts = [first, n.fenced(n.joined(weights, ","), "[]")]
        case _ if getattr(node, "k", 0):
            parts = [*parts, n.number(float(node.k))]
    return n.call(_NAMES.get(name, name), [*parts, *([n.words(f"over {over}")] if over else [])])
