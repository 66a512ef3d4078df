"""A program, or one side of a split, as a CVXPY problem that a person can read and solve."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.compiler import links
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.program import Layer, Program
from nummodel.compiler.split import Split


def _times(matrix: Any, z: cp.Expression) -> cp.Expression:
    small = matrix.shape[0] * matrix.shape[1] <= 10_000
    return (matrix.toarray() if small else sp.csr_array(matrix)) @ z


def _values(layer: Layer, u: cp.Expression) -> cp.Expression:
    function = layer.function
    if function.starts is None and (function.parameter is None or not np.ptp(function.parameter)):
        return function.expression(u, 0)
    runs = function.runs
    return cp.hstack(
        [function.expression(u[runs[r] : runs[r + 1]], r) for r in range(function.count)]
    )


def as_cvxpy(program: Program, x: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
    """A program's objective and constraints. A nested function gets an epigraph variable."""
    read = np.zeros(program.width, dtype=bool)
    for matrix in (program.rows, *(layer.matrix for layer in program.layers)):
        read[matrix.indices] = True
    nested = [layer for layer in program.layers if read[layer.columns].any()]
    tops = {
        layer: cp.Variable(layer.function.count, name=f"{layer.function.name}_{layer.first}")
        for layer in nested
    }
    columns = np.concatenate(
        [np.arange(program.count), *(np.arange(a.first, a.columns.stop) for a in nested)]
    )
    z = cp.hstack([x, *tops.values()]) if tops else x
    objective, constraints = program.cost[columns] @ z, []
    for layer in program.layers:
        u = _times(layer.matrix[:, columns], z)
        value = _values(layer, u + layer.offset if layer.offset.any() else u)
        if layer in tops:
            constraints.append(value <= tops[layer])
        else:
            objective = objective + program.cost[layer.columns] @ value
    for equal in (True, False):
        if len(rows := np.flatnonzero(program.equal == equal)):
            left = _times(program.rows[rows][:, columns], z)
            constraints.append(
                left == program.limit[rows] if equal else left <= program.limit[rows]
            )
    for sign, bound in ((1, program.lower), (-1, program.upper)):
        if len(j := np.flatnonzero(np.isfinite(bound))):
            entries = x if len(j) == program.count else x[j]
            constraints.append(entries >= bound[j] if sign > 0 else entries <= bound[j])
    return objective, constraints


def _subproblem(program: Program, x: cp.Expression, use: Any, kind: str, sign: float) -> cp.Problem:
    """`use` is what is bought (sign -1) or sold (+1), or None."""
    cost, constraints = as_cvxpy(program, x)
    if use is None:
        return cp.Problem(cp.Maximize(-cost), constraints)
    if kind != "prox":
        price = cp.Parameter(use.size, name="price")
        return cp.Problem(cp.Maximize(sign * (price @ use) - cost), constraints)
    target = cp.Parameter(use.size, name="target")
    penalty = cp.Parameter(use.size, name="penalty", nonneg=True)
    # A penalty times the square of a Parameter would not be DPP, so the miss is a variable.
    miss = cp.Variable(use.size, name="miss")
    objective = cp.Maximize(-cost - penalty @ cp.square(miss) / 2)
    return cp.Problem(objective, [*constraints, miss == use - target])


def _named(compiled: Compiled, columns: Ints) -> list[cp.Variable]:
    """One CVXPY variable for each declared variable among some columns, which are sorted."""
    layout, first_copy = compiled.layout, compiled.count - len(compiled.copied)
    source = columns.copy()
    source[columns >= first_copy] = compiled.copied[columns[columns >= first_copy] - first_copy]
    record = np.searchsorted(layout.variable_starts, source, side="right") - 1
    names = [each.name for each in layout.declared.variables] + ["helper"]
    runs = np.split(record, np.flatnonzero(np.diff(record)) + 1) if len(record) else []
    return [cp.Variable(len(run), name=names[run[0]]) for run in runs]


def _joined(variables: list[cp.Variable]) -> cp.Expression:
    return variables[0] if len(variables) == 1 else cp.hstack(variables)


def agent_program(compiled: Compiled, split: Split, agent: int) -> tuple[Program, Ints, Ints]:
    """One agent's program, its places among the agents' variables, and the resources it touches."""
    program = split.agents
    owners = links.all_owners(program, compiled.owner[split.held])
    variables = np.flatnonzero(owners[: program.count] == agent)
    rows = np.flatnonzero(links.row_owners(program.rows, owners) == agent)
    cost: Floats = program.cost * (owners == agent)
    touched = np.flatnonzero(np.diff(split.matrix[:, variables].indptr))
    return program.part(cost, rows, variables).program, variables, touched


def agent_problem(compiled: Compiled, split: Split, agent: int, kind: str) -> cp.Problem:
    program, variables, touched = agent_program(compiled, split, agent)
    x = _joined(_named(compiled, split.held[variables]))
    use = _times(split.matrix[touched][:, variables], x) if len(touched) else None
    return _subproblem(program, x, use, kind, -1.0)


def provider_problem(compiled: Compiled, split: Split, kind: str) -> cp.Problem | None:
    resources = split.matrix.shape[0]
    y = cp.Variable(resources, name="y") if resources else None
    variables = ([] if y is None else [y]) + _named(compiled, split.own)
    return _subproblem(split.provider, _joined(variables), y, kind, 1.0) if variables else None
