"""A declaration lifted into one program, before anything is assigned to anyone."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, pointers
from nummodel.compiler.affine import Affine
from nummodel.compiler.lift import Lifter
from nummodel.compiler.program import Program
from nummodel.errors import ModelError
from nummodel.model import checks, nodes
from nummodel.model.declaration import Declaration, entry_name


@dataclass(frozen=True, eq=False)
class Layout:
    """Where the declared variables and constraints lie among a program's columns and rows.

    Helper variables follow the declared ones, and implied rows the declared ones.
    """

    declared: Declaration
    variable_starts: Ints
    constraint_starts: Ints

    @property
    def count(self) -> int:
        return int(self.variable_starts[-1])

    def column_name(self, column: int) -> str:
        if column >= self.count:
            return "a helper variable"
        index = int(np.searchsorted(self.variable_starts, column, side="right")) - 1
        record = self.declared.variables[index]
        flat = column - self.variable_starts[index]
        return entry_name(record.name, record.variable.shape, record.labels, flat)

    def row_name(self, row: int) -> str:
        if row >= self.constraint_starts[-1]:
            return "the domain of a function"
        index = int(np.searchsorted(self.constraint_starts, row, side="right")) - 1
        record = self.declared.constraints[index]
        flat = row - self.constraint_starts[index]
        return entry_name(record.name, record.expression.shape, record.labels, flat)

    def arrays(self, x: Floats) -> dict[str, Floats]:
        """The declared variables by name."""
        starts = self.variable_starts
        return {
            record.name: x[starts[i] : starts[i + 1]].reshape(record.variable.shape)
            for i, record in enumerate(self.declared.variables)
        }

    def constraint_arrays(self, rows: Floats) -> list[Floats]:
        """One number a row, shaped like each declared constraint."""
        starts = self.constraint_starts
        return [
            rows[starts[i] : starts[i + 1]].reshape(record.expression.shape)
            for i, record in enumerate(self.declared.constraints)
        ]


@dataclass(frozen=True, eq=False)
class Whole:
    """All rows as one program, and the objective as `terms`: rows whose sum is minimized."""

    layout: Layout
    program: Program
    terms: sp.csr_array
    term_starts: Ints
    constant: float
    atom_starts: Ints  # the first column of each curved atom, as it was written


def lift(declared: Declaration) -> Whole:
    if not declared.variables:
        raise ModelError(f"{declared.at('the model')}: it has no variables")
    lifter = Lifter([record.variable for record in declared.variables])
    terms, rows = [], []
    for term in declared.terms:
        lifter.place = term.place
        lifted = _finite(lifter.rows(term.expression), term.place, offset=True)
        terms.append(-lifted if term.family else lifted)
    for record in declared.constraints:
        lifter.place = record.place
        rows.append((_finite(lifter.rows(record.expression), record.place), record.equal))
    for variable in declared.variables:
        lifter.imply(nodes.attribute_constraints(variable.variable, bounds=False))
    layout = Layout(
        declared,
        pointers(np.array([record.variable.size for record in declared.variables])),
        pointers(np.array([len(part) for part, _ in rows], dtype=np.int64)),
    )
    rows += lifter.implied
    count, layers, new = lifter.finish()
    for layer in layers:
        if not (np.isfinite(layer.matrix.data).all() and np.isfinite(layer.offset).all()):
            raise ModelError(f"inside {layer.function.name}(...): {_NOT_FINITE}")
    stacked, objective = Affine.stack([part for part, _ in rows]), Affine.stack(terms)
    program = Program(
        _bounds(layout, count, "lower", -np.inf),
        _bounds(layout, count, "upper", np.inf),
        layers,
        np.zeros(lifter.width),
        stacked.matrix(lifter.width, new),
        0.0 - stacked.offset,
        np.repeat([equal for _, equal in rows], [len(part) for part, _ in rows]).astype(bool)
        if rows
        else np.zeros(0, dtype=bool),
    )
    return Whole(
        layout,
        program,
        objective.matrix(lifter.width, new, tidy=False),
        pointers(np.array([len(term) for term in terms], dtype=np.int64)),
        float(objective.offset.sum()),
        lifter.batch_starts(new),
    )


_NOT_FINITE = "a coefficient is infinite or NaN; is something divided by zero?"


def _finite(rows: Affine, place: str, offset: bool = False) -> Affine:
    # An infinite limit is allowed in a constraint, where it means no limit.
    fine = np.isfinite(rows.offset) if offset else ~np.isnan(rows.offset)
    if not (fine.all() and np.isfinite(rows.weights).all()):
        raise ModelError(f"{place}: {_NOT_FINITE}")
    return rows


def _bounds(layout: Layout, count: int, side: str, default: float) -> Floats:
    # Zeros that are never written take no memory, and most lower bounds are zero.
    bounds = np.zeros(count)
    bounds[layout.count :] = default
    for record, part in zip(layout.declared.variables, layout.arrays(bounds).values(), strict=True):
        bound = getattr(record, side)
        if isinstance(bound, cp.Expression):
            if bound.value is None:
                raise ModelError(f"{record.place}: a Parameter in its bounds has no value")
            bound = nodes.dense(bound.value)
            checks.check_data(bound, "a bound", record.place)
        if bound is None or np.any(bound):
            part[...] = default if bound is None else bound
    return bounds
