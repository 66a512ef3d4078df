"""The walk that turns declared CVXPY expressions into mathematics, in the user's own names."""

import re
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.export import notation as n
from nummodel.export import wording
from nummodel.export.atoms import MOST_ITEMS, applied, shape_words
from nummodel.export.notation import Formula
from nummodel.export.sections import Line
from nummodel.model import nodes
from nummodel.model.declaration import ConstraintRecord, Declaration, VariableRecord

# What lies past these is shown as dots.
MOST_NODES = 160  # of one formula
MOST_DEPTH = 30
MOST_DEFINITIONS = 30


def expressions(declared: Declaration) -> list[Any]:
    return [term.expression for term in declared.terms] + [
        c.expression for c in declared.constraints
    ]


def summands(node: cp.Expression) -> list[Any]:
    found: list[Any] = []
    stack = [node]
    while stack:
        node = stack.pop()
        if isinstance(node, nodes.AddExpression) and len(found) < 10**6:
            stack.extend(reversed(node.args))
        else:
            found.append(node)
    return found


class Writer:
    """Writes formulas of one model, and then defines the names and letters that they used."""

    def __init__(self, declared: Declaration) -> None:
        self._variables = {record.variable.id: record for record in declared.variables}
        self._formula_names: dict[int, str] = declared.formula_names
        self._data_names, self._spec_data = declared.data_names, declared.data
        roots = expressions(declared)
        texts = [text for written in self._data_names.values() for text, _ in written]
        self._taken = {record.name for record in declared.variables} | {"i"}
        self._taken |= {
            node.name() for node in nodes.walk(*roots) if isinstance(node, cp.Parameter)
        }
        self._taken |= {*self._formula_names.values(), *re.findall(r"\w+", " ".join(texts))}
        self._formulas: dict[str, Any] = {}
        self._data: dict[str, Line] = {}
        self._lettered: list[tuple[Any, Formula]] = []
        self._written: wording.Written = ()
        self._left = self._depth = 0
        self.stand_ins: dict[int, Formula] = {}  # what to write for a node, by its `id`
        self._defined_so_far = 0, 0

    def fresh(self, name: str) -> Formula:
        """A symbol of ours, which gives way if the model has that name too."""
        return n.symbol(f"method_{name}" if name in self._taken else name)

    def formula(self, expression: cp.Expression, written: wording.Written = ()) -> Formula:
        self._left, self._written = MOST_NODES, written
        return self._visit(expression)

    def totals(self, expressions: Sequence[object]) -> list[Formula]:
        """For each expression, the sum of its entries."""

        def whole(expression: cp.Expression) -> Formula:
            while isinstance(expression, nodes.Sum) and expression.id not in self._formula_names:
                expression = expression.args[0]
            formula = self.formula(expression)
            if expression.size == 1:
                return formula
            return n.negative(n.summed(formula.opposite)) if formula.opposite else n.summed(formula)

        return self.some(expressions, whole)

    def constraint(self, record: ConstraintRecord) -> Formula:
        if type(record.constraint) in (nodes.Equality, nodes.Inequality):
            return self.relation(record.constraint)
        sign = "==" if record.equal else "<="
        return n.joined([self.formula(record.expression), n.number(0)], sign)

    def relation(self, held: cp.Constraint) -> Formula:
        sign = "==" if isinstance(held, nodes.Equality) else "<="
        sides = [self.formula(side, self._data_names.get(held.id, ())) for side in held.args]
        if not any(isinstance(node, cp.Variable) for node in nodes.walk(held.args[0])):
            return n.joined(sides[::-1], sign.replace("<", ">"))
        return n.joined(sides, sign)

    def bounds(self, record: VariableRecord) -> Formula:
        """A variable between its bounds, or alone if it has none."""
        self._written = self._data_names.get(record.variable.id, ())
        ends: list[Formula | None] = []
        for bound, nothing in ((record.lower, -np.inf), (record.upper, np.inf)):
            if isinstance(bound, cp.Expression):
                ends.append(self.formula(bound, self._written))
            elif bound is None or np.all(nodes.dense(bound) == nothing):
                ends.append(None)
            else:
                ends.append(self._constant(nodes.dense(bound)))
        (lower, upper), name = ends, n.symbol(record.name)
        if lower and not upper:
            return n.joined([name, lower], ">=")
        return n.joined([piece for piece in (lower, name, upper) if piece], "<=")

    def definitions(self) -> list[Line]:
        """A line for each named formula, datum and letter that is new since the last call."""
        lines: list[Line] = []
        formulas, data = self._defined_so_far
        while len(lines) < min(len(self._formulas) - formulas, MOST_DEFINITIONS):
            name, node = list(self._formulas.items())[formulas + len(lines)]
            self._left, self._written = MOST_NODES, self._data_names.get(node.id, ())
            definition = n.joined([n.symbol(name), self._atom(node)], "=")
            lines.append(Line("", definition, shape_words(node.shape)))
        lines += list(self._data.values())[data : data + MOST_DEFINITIONS]
        self._defined_so_far = len(self._formulas), len(self._data)
        if more := sum(self._defined_so_far) - formulas - data - len(lines):
            lines.append(Line("", n.DOTS, f"and {more:,} more"))
        return lines

    def some(self, items: Sequence[object], write: Callable[[Any], Formula]) -> list[Formula]:
        if len(items) <= MOST_ITEMS:
            return [write(item) for item in items]
        return [write(items[0]), write(items[1]), n.DOTS, write(items[-1])]

    def _visit(self, node: cp.Expression, entrywise: bool = True) -> Formula:
        if id(node) in self.stand_ins:
            return self.stand_ins[id(node)]
        if isinstance(node, cp.Variable):
            record = self._variables.get(node.id)
            return n.symbol(record.name if record else node.name())
        if isinstance(node, cp.Parameter):
            return self._defined(n.symbol(node.name()), f"parameter, {shape_words(node.shape)}")
        if not node.args:
            return self._constant(node.value, entrywise)
        if name := self._formula_names.get(node.id):
            self._formulas.setdefault(name, node)
            return n.symbol(name)
        self._left -= 1
        if self._left < 0 or self._depth >= MOST_DEPTH:
            return n.DOTS
        outer, self._depth = self._written, self._depth + 1
        self._written = self._data_names.get(node.id, outer)
        formula = self._atom(node)
        self._written, self._depth = outer, self._depth - 1
        return formula

    def _defined(self, formula: Formula, note: str) -> Formula:
        self._data.setdefault(formula.text, Line("", formula, note))
        return formula

    def _constant(self, value: Any, entrywise: bool = True) -> Formula:
        value = value if sp.issparse(value) else np.asarray(value, dtype=float)
        if (found := wording.find(value, self._written)) and (named := wording.parsed(found[0])):
            text, datum, turned = found
            if text.isidentifier() and text != "inf":
                self._defined(named, f"data, {_described(datum)}")
            for word in re.findall(r"\b\w+\b(?![(=])", text):
                if word in self._spec_data:
                    self._defined(n.symbol(word), f"data, {_described(self._spec_data[word])}")
            return n.transposed(named) if turned else named
        if not sp.issparse(value) and value.size:
            if (entrywise or value.size == 1) and (value == value.flat[0]).all():
                return n.number(float(value.flat[0]))
            if value.ndim == 1 and value.size <= 4:
                return n.fenced(n.joined([n.number(float(entry)) for entry in value], ","), "[]")
        return self._letter(value)

    def _letter(self, value: Any) -> Formula:
        for known, letter in self._lettered[:MOST_DEFINITIONS]:
            if wording.same(known, value):
                return letter
        alphabet = "ABCDEFGHKLMNPQRSVW" if value.ndim > 1 else "abcdefghkmqrsuvw"
        names = (f"{letter}{turn or ''}" for turn in count() for letter in alphabet)
        name = next(name for name in names if name not in self._taken)
        self._taken.add(name)
        self._lettered.append((value, n.symbol(name)))
        return self._defined(n.symbol(name), f"data, {_described(value)}")

    def _atom(self, node: cp.Expression) -> Formula:
        kind, args = type(node), node.args
        if isinstance(node, nodes.AddExpression):
            terms = args if self._data_names else summands(node)
            return n.added(self.some(terms, self._visit))
        if (inner := nodes.unstretched(node)) is not None:
            return self._visit(inner)
        if kind is nodes.MulExpression:
            left, right = (self._visit(arg, entrywise=False) for arg in args)
            return (
                n.inner_product(left, right) if args[0].ndim == 1 else n.product(left, right, "@")
            )
        if isinstance(node, nodes.INDEXING):
            return n.subscripted(self._visit(args[0]), self._index(node))
        spread = isinstance(node, nodes.Elementwise | nodes.multiply | nodes.DivExpression)
        spread |= isinstance(node, nodes.NegExpression | nodes.Promote | nodes.broadcast_to)
        parts = self.some(args, lambda arg: self._visit(arg, spread))
        if kind is nodes.multiply:
            if parts[0].text == "1":
                return parts[1]
            arrays = all(_is_array(arg) for arg in args)
            return n.product(parts[0], parts[1], "entrywise" if arrays else "*")
        return applied(node, parts)

    def _index(self, node: cp.Expression) -> Formula:
        key = node.get_data()[-1]
        key = node.key if key is None else key
        record = self._variables.get(node.args[0].id)
        parts = []
        for axis, each in enumerate(key if isinstance(key, tuple) else (key,)):
            names = record.labels[axis] if record and axis < len(record.labels) else None
            if isinstance(each, int | np.integer):
                parts.append(n.words(names[int(each)] if names else str(each)))
            elif isinstance(each, slice):
                ends = (each.start, each.stop, *([each.step] if each.step not in (None, 1) else []))
                parts.append(n.words(":".join("" if end is None else str(end) for end in ends)))
            elif each is None or each is Ellipsis:
                parts.append(n.words("None") if each is None else n.DOTS)
            else:
                chosen = np.asarray(each)
                if chosen.dtype == bool and chosen.ndim == 1:
                    chosen = np.flatnonzero(chosen)
                parts.append(self._constant(chosen, entrywise=False))
        return n.joined(parts, ",")


def _is_array(node: cp.Expression) -> bool:
    return node.size > 1 and not isinstance(node, nodes.Promote)


def _described(value: Any) -> str:
    if sp.issparse(value):
        return f"{shape_words(value.shape)} with {value.nnz:,} nonzeros"
    if value.size <= 6 and value.ndim <= 2:
        return re.sub(r"\.0\b", "", str(np.vectorize(lambda v: float(f"{v:.6g}"))(value).tolist()))
    if value.size and value.min() == value.max():
        return f"{shape_words(value.shape)}, all {float(value.min()):.6g}"
    return f"{shape_words(value.shape)}, from {float(value.min()):.4g} to {float(value.max()):.4g}"
