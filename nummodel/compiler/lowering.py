"""A program, or one side of a split, as a CVXPY problem that a person can read and solve."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, gather_runs, is_range
from nummodel.ir import connectivity
from nummodel.ir import functions as f
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Layer, Program
from nummodel.ir.sharing import SharingForm
from nummodel.model import nodes

_MOST_DENSE = 10_000
# Past this many declared variables, as in a model written with loops, they are joined into one.
_MOST_NAMED = 12
_ROW_BY_ROW = {f.Max: cp.max, f.LogSumExp: cp.log_sum_exp}


def times(matrix: Any, vector: cp.Expression) -> cp.Expression:
    """`matrix @ vector`, as a slice or an entrywise product where it is one."""
    matrix = sp.csr_array(matrix)
    if (np.diff(matrix.indptr) == 1).all() and is_range(columns := matrix.indices):
        whole = len(columns) == vector.size
        part = vector if whole else vector[int(columns[0]) : int(columns[-1]) + 1]
        if (np.abs(matrix.data) == 1).all() and not np.ptp(matrix.data):
            return part if matrix.data[0] > 0 else -part
        return cp.multiply(matrix.data.copy(), part)
    small = matrix.shape[0] * matrix.shape[1] <= _MOST_DENSE
    return cp.Constant(matrix.toarray() if small else matrix) @ vector


def joined(parts: Sequence[cp.Expression]) -> cp.Expression:
    """The entries of all parts, row by row, as one vector."""
    flat = [part if part.ndim == 1 else cp.vec(part, order="C") for part in parts]
    return flat[0] if len(flat) == 1 else cp.hstack(flat)


def _alike(function: f.Function) -> Iterator[Ints]:
    """Groups of runs with one length and one parameter, which one atom can take together."""
    lengths = np.diff(function.runs)
    given = function.parameter
    parameter = np.zeros(len(lengths)) if given is None else given[function.runs[:-1]]
    group = np.unique(np.c_[lengths, parameter], axis=0, return_inverse=True)[1].ravel()
    yield from np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def _values(function: f.Function, u: cp.Expression) -> cp.Expression:
    """For runs that are alike."""
    if function.starts is None or function.count == 1:
        return function.expression(u, 0)
    table = cp.reshape(u, (function.count, u.size // function.count), order="C")
    if type(function) in _ROW_BY_ROW:
        return _ROW_BY_ROW[type(function)](table, axis=1)
    if isinstance(function, f.Norm) and function.parameter[0] == 2:
        return cp.norm(table, axis=1)
    if isinstance(function, f.RelativeEntropy):
        return cp.rel_entr(table[:, 0], table[:, 1])
    return cp.hstack([function.expression(table[run], run) for run in range(function.count)])


class Lowered:
    """Each entry of a program's z as an expression of the given variables."""

    def __init__(self, program: Program, variables: Sequence[cp.Expression]) -> None:
        self.program, self._x = program, joined(variables)
        ends = np.cumsum([variable.size for variable in variables])
        # Each part gives these columns of z as its sign times its expression.
        self._parts = [
            (np.arange(end - variable.size, end), 1.0, joined([variable]))
            for end, variable in zip(ends, variables, strict=True)
        ]
        for layer, signs in zip(program.layers, program.monotone, strict=True):
            for runs in _alike(layer.function):
                value, sign = self._applied(layer, runs, signs), 1.0
                if isinstance(value, nodes.NegExpression):
                    value, sign = value.args[0], -1.0
                self._parts.append((layer.first + runs, sign, joined([value])))

    def _applied(self, layer: Layer, runs: Ints, signs: Floats | None) -> cp.Expression:
        function, arguments = (
            layer.function.take(runs)[0],
            gather_runs(layer.function.runs, runs)[0],
        )
        matrix, offset = layer.matrix[arguments], layer.offset[arguments]
        sign = np.zeros(len(offset)) if signs is None else signs[arguments]
        if isinstance(function, f.NegEntropy) and sign.any():
            return self._xexp(matrix.indices)
        if isinstance(function, f.Max) and (sign < 0).any():
            # Only an absolute value puts a concave argument there, beside its own negative.
            flip = np.where(sign < 0, -1.0, 1.0)
            matrix, offset = sp.diags_array(flip) @ matrix, flip * offset
        even = isinstance(function, f.Square | f.Huber | f.Norm | f.SquareOver)
        even |= isinstance(function, f.Power) and function.parameter[0] > 1
        if not (even and sign.any()):
            return _values(function, self.affine(matrix, offset))

        def some(weights: Floats) -> cp.Expression:
            return self.affine(sp.diags_array(weights * 1.0) @ matrix, weights * offset)

        # A curved argument of an even function keeps one sign, which CVXPY must be shown.
        if isinstance(function, f.SquareOver):
            top, on_top = np.arange(len(sign)) % 2 == 0, sign.copy()
            on_top[~top] = 0
            above, below = cp.pos(some(on_top)) + cp.abs(some(top & (sign == 0))), some(~top)
            pairs = range(0, len(sign), 2)
            return cp.hstack([cp.quad_over_lin(above[i], below[i + 1]) for i in pairs])
        size = cp.pos(some(sign))
        return _values(function, size if sign.all() else size + cp.abs(some(sign == 0)))

    def _xexp(self, columns: Ints) -> cp.Expression:
        """t log t for these entries t = exp(u) of z, which is how xexp(u) is compiled."""
        layer = next(a for a in self.program.layers if columns[0] < a.columns.stop)
        rows = columns - layer.first
        return cp.xexp(cp.pos(self.affine(layer.matrix[rows], layer.offset[rows])))

    def affine(self, matrix: Any, offset: Floats | None = None) -> cp.Expression:
        """`matrix @ z + offset`."""
        matrix = sp.csc_array(matrix)
        matrix.eliminate_zeros()
        used = np.diff(matrix.indptr) > 0
        terms = [
            times(sign * matrix[:, columns], value)
            for columns, sign, value in self._parts
            if used[columns].any()
        ]
        if not terms or (offset is not None and offset.any()):
            terms.append(cp.Constant(np.zeros(matrix.shape[0]) if offset is None else offset))
        return sum(terms[1:], terms[0])

    def total(self, weights: Floats) -> cp.Expression:
        """`weights @ z`."""
        terms = []
        for columns, sign, value in self._parts:
            own = sign * weights[columns]
            if np.ptp(own):
                terms.append(own @ value)
            elif own[0]:
                terms.append(cp.sum(value) if own[0] == 1 else own[0] * cp.sum(value))
        return sum(terms[1:], terms[0]) if terms else cp.Constant(0.0)

    def rows(self) -> list[cp.Constraint]:
        program, found = self.program, []
        for equal in (True, False):
            if len(rows := np.flatnonzero(program.equal == equal)):
                left, limit = self.affine(program.rows[rows]), program.limit[rows]
                found.append(left == limit if equal else left <= limit)
        return found

    def bounds(self) -> list[cp.Constraint]:
        program, found = self.program, []
        for sign, bound in ((1, program.lower), (-1, program.upper)):
            if len(j := np.flatnonzero(np.isfinite(bound))):
                entries = self._x if len(j) == program.count else self._x[j]
                found.append(entries >= bound[j] if sign > 0 else entries <= bound[j])
        return found


def _subproblem(side: Lowered, use: Any, sign: float, held: Any) -> cp.Problem:
    """`use` is what is bought (sign -1) or sold (+1), and `held` what a penalty holds near."""
    objective, constraints = side.total(-side.program.cost), [*side.rows(), *side.bounds()]
    if use is not None:
        # A prox step's price can be folded into its target, and then need not be set.
        value = None if held is None else np.zeros(use.size)
        payment = cp.Parameter(use.size, name="price", value=value) @ use
        objective = objective + payment if sign > 0 else objective - payment
    if held is not None:
        target = cp.Parameter(held.size, name="target")
        penalty = cp.Parameter(held.size, name="penalty", nonneg=True)
        # A penalty times the square of a Parameter would not be DPP, so the miss is a variable.
        miss = cp.Variable(held.size, name="miss")
        objective = objective - penalty @ cp.square(miss) / 2
        constraints.append(miss == held - target)
    return cp.Problem(cp.Maximize(objective), constraints)


def named(compiled: Compiled, columns: Ints, most: float = _MOST_NAMED) -> list[cp.Variable]:
    """One CVXPY variable for each declared variable among some columns, in their order."""
    layout, first_copy = compiled.layout, compiled.count - len(compiled.copied)
    source = columns.copy()
    source[columns >= first_copy] = compiled.copied[columns[columns >= first_copy] - first_copy]
    record = np.searchsorted(layout.variable_starts, source, side="right") - 1
    names = [each.name for each in layout.declared.variables] + ["helper"]
    runs = np.split(record, np.flatnonzero(np.diff(record)) + 1) if len(record) else []
    if len(runs) > most:
        return [cp.Variable(len(columns), name="x")]
    return [cp.Variable(len(run), name=names[run[0]]) for run in runs]


def agent_program(compiled: Compiled, split: SharingForm, agent: int) -> tuple[Program, Ints, Ints]:
    """One agent's program, its places among the agents' variables, and the resources it touches."""
    program = split.agents
    owners = connectivity.all_owners(program, compiled.owner[split.agent_vars])
    variables = np.flatnonzero(owners[: program.count] == agent)
    rows = np.flatnonzero(connectivity.row_owners(program.rows, owners) == agent)
    cost: Floats = program.cost * (owners == agent)
    touched = np.flatnonzero(np.diff(split.matrix[:, variables].indptr))
    return program.part(cost, rows, variables).program, variables, touched


def agent_problem(compiled: Compiled, split: SharingForm, agent: int, kind: str) -> cp.Problem:
    program, places, touched = agent_program(compiled, split, agent)
    variables = named(compiled, split.agent_vars[places], most=np.inf)
    x = joined(variables)
    use = times(split.matrix[touched][:, places], x) if len(touched) else None
    held = {"prox": use, "plain prox": x}.get(kind)
    return _subproblem(Lowered(program, variables), use, -1.0, held)


def provider_program(compiled: Compiled, split: SharingForm, kind: str | None) -> Program:
    """Over y and the provider's own variables. An allocation keeps the private rows too."""
    if kind != "allocation":
        return split.provider
    private = compiled.private
    rows = private.part(np.zeros(private.width), np.arange(len(private.limit))).program
    whole, order = compiled.shared.joined(rows), np.r_[split.agent_vars, split.provider_vars]
    lower, upper = (bound[order] for bound in compiled.box)
    if not len(split.provider_vars):
        return replace(whole, lower=lower, upper=upper)
    return whole.moved(np.argsort(np.r_[order, whole.count : whole.width]), lower, upper)


def provider_variables(compiled: Compiled, split: SharingForm) -> list[cp.Variable]:
    """y comes first, unless nothing is shared."""
    resources = split.matrix.shape[0]
    return [
        *([cp.Variable(resources, name="y")] if resources else []),
        *named(compiled, split.provider_vars),
    ]


def provider_problem(compiled: Compiled, split: SharingForm, kind: str) -> cp.Problem | None:
    if not (variables := provider_variables(compiled, split)):
        return None
    y = variables[0] if split.matrix.shape[0] else None
    side = Lowered(provider_program(compiled, split, kind), variables)
    return _subproblem(side, y, 1.0, y if kind == "prox" else None)
