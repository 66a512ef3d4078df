"""Formulas on some of the agents' rows, with every step checked to mean what it does on all."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from nummodel.engines.engine import Most
from nummodel.ir.partition import NotPartitionable
from nummodel.spec import functions
from nummodel.spec.formulas import Evaluator, shown
from nummodel.spec.values import Axis, Value, dense, plain

# These treat each row alone, wherever their result still has the rows.
_ROW_BY_ROW = frozenset(
    {*functions.ENTRYWISE, *functions.REDUCTIONS, "norm", "norm2", "pnorm", "kl_div", "rel_entr"}
    | {"alpha_fair", "ceil", "clip", "cos", "floor", "hstack", "matmul", "maximum", "minimum"}
    | {"multiply", "outer", "power", "round", "sin", "transpose", "vstack", "where"}
)
_SUMS = frozenset({"sum", "sum_squares", "norm1", "mean", "matmul"})
_BUILDERS = frozenset({"ones", "zeros", "linspace", "arange"})


class Needed(BaseException):
    """A total over all agents that is not known yet, with this worker's part of it."""


def has_rows(item: object) -> bool:
    if isinstance(item, Value):
        return any(map(has_rows, item.axes))
    return isinstance(item, Axis) and item.whole is not None


class RowsEvaluator(Evaluator):
    """`summed` gives the stand-in for a sum over agents of an expression with variables."""

    summed: Callable[[str, Any], Any]

    def __init__(
        self, lookup: Callable[[str], Any], rows: range, count: int, totals: dict[str, Any]
    ) -> None:
        super().__init__(lookup)
        self.rows, self._totals = rows, totals
        self.axis = Axis("the agents", len(rows), declared=True, whole=count)
        self._operands: list[list[Any]] = [[]]

    def cut(self, value: object) -> Any:
        """This worker's part of what was worked out whole."""
        if not isinstance(value, Value) or has_rows(value) or self.axis.whole not in value.shape:
            return value
        dimension = value.shape.index(self.axis.whole)
        if value.shape.count(self.axis.whole) > 1:
            raise NotPartitionable("an array has both a row and a column for each agent")
        if not value.is_data or value.along(dimension).names:
            raise NotPartitionable("the agents' rows have names, by which they must be matched")
        return value.taken(dimension, np.array(self.rows), self.axis)

    def whole(self, item: object) -> Any:
        """The agents' axis at its full length, for what is built whole and then cut."""
        return Axis(item.title, item.total) if item is self.axis else item

    def value(self, text: str) -> Any:
        # A named formula's own steps are no operands of the step that uses it.
        self._operands.append([])
        try:
            return super().value(text)
        finally:
            self._operands.pop()

    def _visit(self, node: ast.expr) -> Any:
        self._operands.append([])
        try:
            result = super()._visit(node)
        finally:
            self._operands.pop()
        self._operands[-1].append(result)
        return result

    def _apply(self, name: str, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        if name in _BUILDERS:
            arguments = [
                [*map(self.whole, each)] if isinstance(each, list) else self.whole(each)
                for each in arguments
            ]
        return super()._apply(name, arguments, keywords)

    def _compute(self, node: ast.expr) -> Any:
        result = super()._compute(node)
        operands = self._operands[-1]
        cut = [each for each in operands if isinstance(each, Value) and has_rows(each)]
        name = _name_of(node)
        if name in ("rows", "columns", "len") or (not cut and not has_rows(result)):
            return self.cut(result)
        if not cut or sum(map(has_rows, result.axes)) > 1:
            raise NotPartitionable(f"{shown(node)} does not go row by row")
        if not has_rows(result):
            return self.cut(self._over_agents(node, name, result))
        # With one operand in rows, an index either picks within rows or looks up for each row.
        alone = len(cut) == 1 and (name == "index" or cut[0] is operands[0])
        if name == "" or name in _ROW_BY_ROW or (name in ("index", "piecewise_linear") and alone):
            return result
        raise NotPartitionable(f"{shown(node)} does not go row by row")

    def _over_agents(self, node: ast.expr, name: str, part: Value) -> Value:
        text, array = ast.unparse(node), dense(part.array)
        if name not in _SUMS and not (part.is_data and name in ("max", "min")):
            raise NotPartitionable(f"{shown(node)} is no sum over the agents")
        if name == "mean":
            array = array * (len(self.rows) / self.axis.total)
        if not part.is_data:
            return Value(self.summed(text, array), part.axes)
        sign = -1.0 if name == "min" else 1.0
        if text not in self._totals:
            raise Needed({text: array if name in _SUMS else Most(sign * array)})
        total = self._totals[text]
        return Value(plain(total if name in _SUMS else sign * total.value).array, part.axes)


def _name_of(node: ast.expr) -> str:
    """A step as a function's name. Arithmetic has none."""
    match node:
        case ast.Call(func=ast.Name(id=name)):
            return name
        case ast.BinOp(op=ast.MatMult()):
            return "matmul"
        case ast.Subscript():
            return "index"
        case ast.List() | ast.Tuple():
            return "vstack"
    return ""
