"""The pairs that a long table does not list, followed through formulas to the variables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.arrays import Mask
from nummodel.errors import InputError
from nummodel.model import nodes
from nummodel.spec.alignment import entrywise
from nummodel.spec.values import LongTable, Value, dense

_MOVING = (*nodes.INDEXING, nodes.transpose, nodes.reshape, nodes.Promote, nodes.broadcast_to)
_ENTRYWISE = (
    nodes.Elementwise
    | nodes.AddExpression
    | nodes.NegExpression
    | nodes.multiply
    | nodes.DivExpression
)


def moved(result: Value, operands: Sequence[Value], move: Callable[[list[Value]], Value]) -> Value:
    """The result of moving entries about, with their marks moved alike."""

    def marks(value: Value, table: LongTable) -> Value:
        return Value(value.listed.get(table, np.broadcast_to(1.0, value.shape)), value.axes)

    tables = {table for value in operands for table in value.listed} if result.is_data else ()
    listed = {table: move([marks(each, table) for each in operands]).array for table in tables}
    return replace(result, listed=listed) if listed else result


def _fitted(result: Value, operand: Value, table: LongTable) -> Any:
    shaped = Value(np.broadcast_to(0.0, result.shape), result.axes)
    marks = entrywise([shaped, Value(operand.listed[table], operand.axes)])[0][1].array
    return marks if marks.shape == result.shape else np.broadcast_to(dense(marks), result.shape)


def combined(result: Value, operands: Sequence[object]) -> Value:
    """The result of an entrywise step on data, with its operands' marks."""
    listed = {
        table: _fitted(result, operand, table)
        for operand in operands
        if isinstance(operand, Value) and result.is_data
        for table in operand.listed
    }
    return replace(result, listed=listed) if listed else result


def as_divisor(value: Value) -> Value:
    """With 1 at forbidden pairs, whose variables are zero anyway."""
    for table, marks in value.listed.items():
        if table.forbids:
            value = replace(value, array=np.where(dense(marks) != 0, dense(value.array), 1.0))
    return value


class Unlisted:
    """For each long table and variable, the entries that an unlisted pair multiplies."""

    def __init__(self) -> None:
        self.entries: dict[tuple[LongTable, int], Mask] = {}
        self.applied: set[LongTable] = set()

    def multiplied(self, operands: Sequence[Value]) -> None:
        """Note a product, entry by entry, of data and an expression."""
        if all(each.is_data for each in operands) or not any(each.listed for each in operands):
            return
        fitted, shape, axes = entrywise(operands)
        product = Value(np.broadcast_to(0.0, shape), axes)
        expression = next(each.array for each in fitted if not each.is_data)
        for operand in operands:
            for table in operand.listed:
                self.applied.add(table)
                absent = dense(_fitted(product, operand, table)) == 0
                for variable, mask in _read(expression, absent, table):
                    key = table, variable.id
                    self.entries[key] = self.entries.get(key, False) | mask


def _read(
    root: cp.Expression, absent: Mask, table: LongTable
) -> Iterator[tuple[cp.Variable, Mask]]:
    """The variables' entries behind the marked entries of an expression."""
    waiting = [(root, absent)]
    while waiting:
        node, mask = waiting.pop()
        if mask.shape != node.shape:
            # An entry that is broadcast over listed pairs too is in order, as a flow on its route.
            spread = np.broadcast_to(np.arange(node.size).reshape(node.shape), mask.shape)
            mask = _gathered(spread, mask, node.shape, table.forbids)
        if not mask.any() or not node.variables():
            continue
        if isinstance(node, cp.Variable):
            yield node, mask
        elif isinstance(node, _MOVING):
            inner = node.args[0]
            places = node.numeric([np.arange(inner.size).reshape(inner.shape)])
            waiting.append((inner, _gathered(places, mask, inner.shape, table.forbids)))
        elif isinstance(node, _ENTRYWISE):
            waiting += [(argument, mask) for argument in node.args]
        elif (stretched := nodes.unstretched(node)) is not None:
            waiting.append((stretched, mask))
        elif table.forbids:
            raise InputError(
                f'{table.name} has absent = "forbidden", so it must multiply entries of a '
                "variable, and not sums of them"
            )


def _gathered(places: Any, mask: Mask, shape: tuple[int, ...], by_any: bool) -> Mask:
    flat, size = np.ravel(places).astype(np.int64), int(np.prod(shape))
    marked, clear = (np.bincount(flat[side.ravel()], minlength=size) > 0 for side in (mask, ~mask))
    return (marked if by_any else marked & ~clear).reshape(shape)
