"""A declaration lifted into one program, before anything is assigned to anyone."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, pointers
from nummodel.compiler.expressions import Canonicalizer
from nummodel.errors import ModelError, NotFiniteError
from nummodel.ir.affine import Affine
from nummodel.ir.layout import EDITION, Layout
from nummodel.ir.program import Program
from nummodel.model import checks, nodes
from nummodel.model.declaration import Declaration


@dataclass(frozen=True, eq=False)
class CanonicalProblem:
    """All rows as one program, and the objective as `terms`: rows whose sum is minimized."""

    layout: Layout
    program: Program
    terms: sp.csr_array
    term_starts: Ints
    constant: float
    atom_starts: Ints  # the first column of each curved atom, as it was written


def canonicalize(declared: Declaration, edition: int = EDITION) -> CanonicalProblem:
    if not declared.variables:
        raise ModelError(f"{declared.at('the model')}: it has no variables")
    canonicalizer = Canonicalizer([record.variable for record in declared.variables], edition > 1)
    terms, rows = [], []
    for term in declared.terms:
        canonicalizer.place = term.place
        lifted = _finite(canonicalizer.rows(term.expression), term.place, offset=True)
        terms.append(-lifted if term.family else lifted)
    for record in declared.constraints:
        canonicalizer.place = record.place
        rows.append((_finite(canonicalizer.rows(record.expression), record.place), record.equal))
    for variable in declared.variables:
        canonicalizer.imply(nodes.attribute_constraints(variable.variable, bounds=False))
    layout = Layout(
        declared,
        pointers(np.array([record.variable.size for record in declared.variables])),
        pointers(np.array([len(part) for part, _ in rows], dtype=np.int64)),
        edition,
    )
    rows += canonicalizer.implied
    count, layers, new = canonicalizer.finish()
    for layer in layers:
        if not (np.isfinite(layer.matrix.data).all() and np.isfinite(layer.offset).all()):
            raise NotFiniteError(f"inside {layer.function.name}(...): {_NOT_FINITE}")
    stacked, objective = Affine.stack([part for part, _ in rows]), Affine.stack(terms)
    program = Program(
        _bounds(layout, count, "lower", -np.inf),
        _bounds(layout, count, "upper", np.inf),
        layers,
        np.zeros(canonicalizer.width),
        stacked.matrix(canonicalizer.width, new),
        0.0 - stacked.offset,
        np.repeat([equal for _, equal in rows], [len(part) for part, _ in rows]).astype(bool)
        if rows
        else np.zeros(0, dtype=bool),
    )
    return CanonicalProblem(
        layout,
        program,
        objective.matrix(canonicalizer.width, new, tidy=False),
        pointers(np.array([len(term) for term in terms], dtype=np.int64)),
        float(objective.offset.sum()),
        canonicalizer.batch_starts(new),
    )


_NOT_FINITE = "a coefficient is infinite or NaN; is something divided by zero?"


def _finite(rows: Affine, place: str, offset: bool = False) -> Affine:
    # An infinite limit is allowed in a constraint, where it means no limit.
    fine = np.isfinite(rows.offset) if offset else ~np.isnan(rows.offset)
    if not (fine.all() and np.isfinite(rows.weights).all()):
        raise NotFiniteError(f"{place}: {_NOT_FINITE}")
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
