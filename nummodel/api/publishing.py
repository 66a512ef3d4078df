"""A result written into CVXPY's own objects: variables' values and constraints' duals."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.arrays import Floats, Ints, gather_runs
from nummodel.central.attempt import Accuracy, as_written
from nummodel.central.reference import EXACT_ENTRIES
from nummodel.certificate.verdict import Certificate
from nummodel.compiler.canonical import canonicalize
from nummodel.errors import listed
from nummodel.files.text import note_once
from nummodel.ir.layout import price_sign
from nummodel.ir.program import Dual, Program
from nummodel.model import cones, nodes
from nummodel.model.declaration import Declaration, entry_name
from nummodel.result import Result, Status, has_point

_CONES = cp.SOC, cp.ExpCone, cp.PowCone3D, cp.PowConeND, cp.PSD


def publish(declared: Declaration, result: Result, found: Certificate | None) -> Result:
    """Set each `.value` and, for an imported problem, each `.dual_value`."""
    solved = has_point(result) and found is not None
    for record in declared.variables:
        nodes.set_value(record.variable, result[record.name].copy() if solved else None)
    if declared.source is None:
        return _with_cautions(declared, result) if solved else result
    for each in declared.constraints:
        for variable in each.constraint.dual_variables:
            variable.save_value(None)
    if found is None:
        return result
    compiled = found.candidate.compiled
    starts = compiled.layout.constraint_starts
    if solved:
        prices = [
            result.prices[each.constraint] * price_sign(each) for each in declared.constraints
        ]
        rows = np.full(starts[-1], -1)
        written = np.flatnonzero(compiled.origin < len(rows))
        rows[compiled.origin[written]] = written
        _set_duals(declared, prices, compiled.central, found.dual_bound.dual, rows)
    elif result.status == Status.INFEASIBLE and compiled.central.entries <= EXACT_ENTRIES:
        # As in CVXPY, the duals are then a Farkas ray. Presolve keeps none, so it is found anew.
        program = canonicalize(declared).program
        if (
            ray := as_written(program, compiled.nominal_point[: program.count], Accuracy()).ray
        ) is not None:
            prices = compiled.layout.constraint_arrays(ray.multipliers)
            _set_duals(declared, prices, program, ray, np.arange(starts[-1]))
    return result


def _with_cautions(declared: Declaration, result: Result) -> Result:
    """Warn of any pair that the answer uses only because a table does not list it."""
    for pairs in declared.unlisted:
        record, amounts = pairs.variable, np.abs(result[pairs.variable.name])
        least = np.clip(100 * result.gap, 1e-9, 1e-3) * amounts.max()
        if len(used := np.flatnonzero(pairs.entries & (amounts > least))):
            names = [entry_name(record.name, amounts.shape, record.labels, at) for at in used[:6]]
            caution = (
                f"The answer uses {listed(names, total=len(used))}, for which {pairs.table} lists "
                f'no value, so it counts as 0; in data.{pairs.table}, set absent = "forbidden" '
                "to rule such pairs out, or absent = 0 if that is meant."
            )
            note_once(caution)
            result = replace(result, message=f"{result.message} {caution}")
    return result


def _set_duals(
    declared: Declaration, prices: list[Floats], program: Program, dual: Dual, rows: Ints
) -> None:
    """`rows` gives each declared row's place in the program, or -1."""
    first = 0
    for record, price in zip(declared.constraints, prices, strict=True):
        constraint, ours = record.constraint, rows[first : (first := first + np.size(price))]
        duals = [(price + 0.0)[()]]
        if isinstance(constraint, _CONES):
            with np.errstate(all="ignore"):
                duals = _cone_duals(constraint, np.ravel(price), _slopes(program, dual, ours))
        for variable, value in zip(constraint.dual_variables, duals, strict=True):
            variable.save_value(value)


def _slopes(program: Program, dual: Dual, rows: Ints) -> dict[str, Floats]:
    """By function name, a line of slopes for each row, if every row reads one such function."""
    found = {}
    columns = program.rows[np.maximum(rows, 0)].indices if (rows >= 0).all() else rows[:0]
    for layer, slopes in zip(program.layers, dual.slopes, strict=True):
        runs = columns[(columns >= layer.first) & (columns < layer.columns.stop)] - layer.first
        if len(runs) == len(rows):
            arguments = gather_runs(layer.function.runs, runs)[0]
            found[layer.function.name] = slopes[arguments].reshape(len(rows), -1)
    return found


def _cone_duals(cone: cp.Constraint, multiplier: Floats, slopes: dict[str, Floats]) -> list[Any]:
    """`-multiplier * (the row's slope in each argument)`, in CVXPY's shapes.

    A function of constants was never compiled, and its slope comes from their values.
    """
    each = multiplier[:, None]
    sign = slopes["max"][:, :1] - slopes["max"][:, 1:] if "max" in slopes else None
    if isinstance(cone, cp.PSD):
        return [
            (each * slopes.get("lambda_max", np.zeros(cone.args[0].size // len(each)))).reshape(
                cone.args[0].shape
            )
        ]
    if isinstance(cone, cp.SOC):
        if (slope := slopes.get("norm", sign)) is None:
            vectors = _values(cones.by_cone(cone.args[1], cone.axis))
            slope = np.nan_to_num(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
        return [multiplier.copy(), -each * slope if cone.axis else (-each * slope).T]
    if isinstance(cone, cp.ExpCone):
        on_y = _entropy_slope(cone, slopes)
        duals = -multiplier, -multiplier * on_y, multiplier * np.exp(on_y - 1)
        return [dual.reshape(cone.args[0].shape)[()] for dual in duals]
    bases, z, weights = cones.power_cone(cone)
    if (slope := slopes.get("geo_mean")) is None:
        w = np.maximum(_values(bases), 1e-150)
        slope = -weights * np.prod(w**weights, axis=1, keepdims=True) / w
    on_bases, on_z = (
        -each * slope,
        -multiplier * np.ravel(np.sign(_values(z)) if sign is None else sign),
    )
    if isinstance(cone, cp.PowCone3D):
        return [dual.reshape(cone.args[0].shape) for dual in (*on_bases.T, on_z)]
    return [(on_bases if cone.axis else on_bases.T).reshape(cone.args[0].shape), on_z]


def _entropy_slope(cone: cp.ExpCone, slopes: dict[str, Floats]) -> Floats:
    """`1 + log(y / z)`, from whichever function `rel_entr(y, z)` became."""
    if "rel_entr" in slopes:
        return slopes["rel_entr"][:, 0]
    y, z = (np.maximum(_values(arg).ravel(), 1e-150) for arg in cone.args[1:])
    if "entr" in slopes:
        return slopes["entr"][:, 0] - np.log(z)
    return 1 + np.log(-y * slopes["log"][:, 0] if "log" in slopes else y / z)


def _values(expression: cp.Expression) -> Floats:
    value = expression.value
    return np.zeros(expression.shape) if value is None else nodes.dense(value)
