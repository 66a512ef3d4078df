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
from nummodel.model import checks, nodes

# Stands for an infinite argument, as in minimum(x, inf), and keeps 0 * inf out of the sums.
_NO_LIMIT = 1e100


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

    def __init__(self, variables: Sequence[cp.Variable]) -> None:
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
        self.declared_count = self.width

    def _unknowns(self, count: int) -> Affine:
        self.width += count
        return Affine.unknowns(self.width - count, count)

    def rows(self, expression: cp.Expression) -> Affine:
        """The expression's entries in row-major order."""
        with np.errstate(all="ignore"):
            value = nodes.fold(expression, self._visit, self._done)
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
        # Batches of equal depth cannot depend on each other, so they can share a layer.
        self._depth = max(self._depths.get(id(arg), 0) for arg in node.args)
        if isinstance(node, nodes.AffAtom):
            rows = affine_rules.apply(node, args)
        elif rule := convex_rules.rule_for(node):
            rows = rule(self, node, args)
        else:
            rows = self._expand(node, args)
        self._depths[id(node)] = self._depth
        return rows

    def _variable(self, variable: cp.Variable) -> Affine:
        if variable.id not in self._known:
            self._known[variable.id] = self._unknowns(variable.size)
            self.helpers.append(self._known[variable.id])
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
