"""From CVXPY expressions to the intermediate form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Ints
from nummodel.compiler import affine_rules, convex_rules
from nummodel.errors import ModelError
from nummodel.ir.affine import Affine
from nummodel.ir.functions import Function
from nummodel.ir.program import Layer
from nummodel.kernels import clock
from nummodel.model import checks, nodes

# Stands for an infinite argument, as in minimum(x, inf), and keeps 0 * inf out of the sums.
_NO_LIMIT = 1e100
_EXTREMES = cp.maximum, cp.minimum
# Each level of nested functions is a layer. At this depth, helper variables start the count anew.
_DEEPEST = 8
# Short rows and sums are always written out, and longer ones while that takes so many entries.
_LONG, _MOST_COPIED, _MOST_TRIANGULAR = 16, 2_000_000, 20_000


@dataclass
class _Batch:
    function: Function
    arguments: Affine
    first: int
    depth: int


class Canonicalizer:
    """Turns expressions into affine maps of z, collecting layers as it meets curved atoms.

    An atom with no rule of ours is expanded by CVXPY's own, into helper variables and rows.
    """

    def __init__(self, variables: Sequence[cp.Variable], sparse: bool = True) -> None:
        """Unless it is `sparse`, nothing is flattened and no long or deep term gets variables."""
        self._sparse = sparse
        self.width = 0
        self.place = ""
        self.helpers: list[Affine] = []
        # Rows that atoms and variable attributes imply, as (rows <= 0 or == 0, equal).
        self.implied: list[tuple[Affine, bool]] = []
        self._batches: list[_Batch] = []
        self._done: dict[int, tuple[Any, Any]] = {}
        self._known = {variable.id: self._unknowns(variable.size) for variable in variables}
        self._depths: dict[int, int] = {}
        self._depth = 0
        self._flattened: dict[int, list[cp.Expression]] = {}
        self._inner: set[int] = set()
        self.declared_count = self.width

    def _unknowns(self, count: int) -> Affine:
        self.width += count
        return Affine.unknowns(self.width - count, count)

    def rows(self, expression: cp.Expression) -> Affine:
        """The expression's entries in row-major order."""
        with np.errstate(all="ignore"):
            value = nodes.fold(expression, self._visit, self._done, self._children)
        return affine_rules.stretched(value, expression.shape, expression.shape)

    def apply(self, function: Function, arguments: Affine) -> Affine:
        """The values of a batch of functions, as new entries of z."""
        self._depth += 1
        self._batches.append(_Batch(function, arguments, self.width, self._depth))
        return self._unknowns(function.count)

    def imply(self, constraints: Sequence[cp.Constraint]) -> None:
        for constraint in constraints:
            expression, equal = checks.standard_form(constraint, self.place)
            self.implied.append((self.rows(expression), equal))

    def _visit(self, node: cp.Expression, args: list[Any]) -> Any:
        clock.check()
        if isinstance(node, cp.Variable):
            return self._variable(node)
        if isinstance(node, cp.Parameter):
            if node.value is None:
                raise ModelError(f"{self.place}: the Parameter {node.name()} has no value")
            checks.check_data(node.value, f"the Parameter {node.name()}", self.place)
        if not node.args:
            return node.value
        if not any(isinstance(arg, Affine) for arg in args):
            return nodes.numeric(node, args)
        children = self._children(node)
        # Batches of equal depth cannot depend on each other, so they can share a layer.
        self._depth = max(self._depths.get(id(arg), 0) for arg in children)
        args = [self._kept_sparse(node, *pair) for pair in zip(children, args, strict=True)]
        if type(node) is cp.cumsum:
            rows = self._running_sums(node, args[0])
        elif type(node) in _EXTREMES:
            parts = (
                affine_rules.stretched(a, c.shape, node.shape)
                for a, c in zip(args, children, strict=True)
            )
            rows = convex_rules.extreme(self, list(parts), largest=type(node) is cp.maximum)
        elif isinstance(node, nodes.AffAtom):
            rows = affine_rules.apply(node, args)
        elif rule := convex_rules.rule_for(node):
            rows = rule(self, node, args)
        else:
            rows = self._expand(node, args)
        if self._sparse and self._depth >= _DEEPEST and (node.is_convex() or node.is_concave()):
            rows, self._depth = self._named(rows, node), 0
        self._depths[id(node)] = self._depth
        return rows

    def _children(self, node: cp.Expression) -> Sequence[cp.Expression]:
        """A node's arguments. A maximum of maxima that nothing has read yet is one maximum."""
        if type(node) not in _EXTREMES or not self._sparse:
            return node.args
        if id(node) not in self._flattened:
            found, waiting, seen = [], list(reversed(node.args)), set()
            while waiting:
                if id(arg := waiting.pop()) in seen and type(arg) is type(node):
                    continue
                seen.add(id(arg))
                known = id(arg) in self._done or id(arg) in self._inner
                if type(arg) is type(node) and not known:
                    self._inner.add(id(arg))
                    waiting.extend(reversed(arg.args))
                else:
                    found.append(arg)
            self._flattened[id(node)] = found
        return self._flattened[id(node)]

    def _helper(self, count: int) -> Affine:
        self.helpers.append(self._unknowns(count))
        return self.helpers[-1]

    def _define(self, excess: Affine, like: cp.Expression) -> None:
        """`excess` is a value less its helper, which bounds a curved value on its safe side."""
        affine = like.is_affine()
        self.implied.append((excess if affine or like.is_convex() else -excess, affine))

    def _named(self, rows: Affine, like: cp.Expression) -> Affine:
        """Helper variables that stand for some rows."""
        helper = self._helper(len(rows))
        self._define(rows - helper, like)
        return helper

    def _kept_sparse(self, node: cp.Expression, arg: cp.Expression, rows: Any) -> Any:
        """Long rows that a node would copy many times are given variables of their own."""
        if not (self._sparse and isinstance(rows, Affine)) or len(rows.columns) < _LONG * len(rows):
            return rows
        if affine_rules.growth(node, arg, rows) < max(_MOST_COPIED, _LONG * len(rows.columns)):
            return rows
        return self._named(rows, arg)

    def _running_sums(self, node: cp.Expression, rows: Affine) -> Affine:
        """Long ones are variables `s[t] = s[t - 1] + u[t]`, as a triangle would be dense."""
        places = np.arange(len(rows)).reshape(node.shape)
        lines = np.moveaxis(places, node.axis or 0, -1) if node.ndim else places[None]
        lines = lines.reshape(-1, length := lines.shape[-1])
        if not self._sparse or length <= 2 * _LONG or length * len(rows) <= _MOST_TRIANGULAR:
            later, earlier = np.tril_indices(length)
            entries = lines[:, later].ravel(), lines[:, earlier].ravel()
            sums = sp.csr_array((np.ones(len(entries[0])), entries), shape=(len(rows),) * 2)
            return rows.premultiplied(sums)
        helper, before = self._helper(len(rows)), np.zeros(len(rows), dtype=np.int64)
        before[lines[:, 1:]] = lines[:, :-1] + 1
        self._define(rows + Affine.stack([Affine.constant([0.0]), helper])[before] - helper, node)
        return helper

    def _variable(self, variable: cp.Variable) -> Affine:
        if variable.id not in self._known:
            self._known[variable.id] = self._helper(variable.size)
            self.imply(nodes.attribute_constraints(variable, bounds=True))
        return self._known[variable.id]

    def _expand(self, node: cp.Expression, args: list[Any]) -> Affine:
        if isinstance(node, cp.sum_largest):
            # CVXPY's rule for it trips over an argument that has a value from an earlier solve.
            blank = cp.Variable(node.args[0].shape)
            self._known[blank.id], self._depths[id(blank)] = args[0], self._depth
            node = node.copy([blank])
        if type(node) not in nodes.CANON_METHODS:
            raise ModelError(f"{self.place}: {nodes.show(node)} has no convex form to solve")
        try:
            value, constraints = nodes.CANON_METHODS[type(node)](node, node.args, None)
        except ValueError:  # CVXPY builds some atoms on shapes that it cannot then expand
            cause = f"{nodes.show(node)} does not take an argument of shape {node.args[0].shape}"
            raise ModelError(f"{self.place}: {cause}") from None
        self.imply(constraints)
        rows = self.rows(value)
        self._depth = self._depths.get(id(value), 0)
        return rows

    def batch_starts(self, new: Ints | None) -> Ints:
        """The first column of each atom as it was written, in order."""
        firsts = np.array([batch.first for batch in self._batches], dtype=np.int64)
        return np.sort(firsts if new is None else new[firsts])

    def finish(self) -> tuple[int, list[Layer], Ints | None]:
        """The number of variables, the layers, and each column's place once variables lead."""
        kinds: dict[tuple[int, str], list[_Batch]] = {}
        for batch in self._batches:
            kinds.setdefault((batch.depth, batch.function.name), []).append(batch)
        groups = [kinds[key] for key in sorted(kinds, key=lambda key: key[0])]
        spans = [(0, self.declared_count)] + [(int(h.columns[0]), len(h)) for h in self.helpers]
        count = sum(length for _, length in spans)
        spans += [(batch.first, batch.function.count) for group in groups for batch in group]
        new = None
        if spans != sorted(spans):
            new = np.empty(self.width, dtype=np.int64)
            new[np.concatenate([np.arange(a, a + n) for a, n in spans])] = np.arange(self.width)
        layers, first = [], count
        for group in groups:
            function = Function.join([batch.function for batch in group])
            arguments = Affine.stack([batch.arguments for batch in group])
            matrix: sp.csr_array = arguments.matrix(self.width, new)
            offset = np.clip(arguments.offset, -_NO_LIMIT, _NO_LIMIT)
            layers.append(Layer(function, matrix, offset, first))
            first += function.count
        return count, layers, new
