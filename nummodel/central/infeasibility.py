"""Why a model is infeasible: the constraints that clash.

A solver only suggests a Farkas ray. The certificate then checks it against the data.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.central.attempt import TIGHT, attempt
from nummodel.central.clash import row_names, shortfall
from nummodel.certificate.dual import DualBound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.rays import farkas_margin
from nummodel.compiler.cones import argument_sizes
from nummodel.compiler.presolve import without_noise
from nummodel.errors import listed
from nummodel.ir import functions as f
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Dual, Program
from nummodel.kernels import clock
from nummodel.repair import primal
from nummodel.repair.dual import repaired

# Up to this many nonzeros, a solve of its own finds the fewest constraints to blame.
_SMALL = 10_000
_NOISES = 1e-4, 1e-7, 1e-10, 0.0


def column_names(compiled: Compiled, columns: Ints) -> str:
    columns = columns[columns < compiled.layout.count]
    return listed([compiled.column_name(column) for column in columns[:6]], total=len(columns))


def why_infeasible(compiled: Compiled, ray: Dual | None = None) -> str | None:
    """Why no point is feasible, if weak duality proves that. `ray` is a guess at the proof."""

    def search() -> str | None:
        if compiled.infeasible or _plainly_feasible(compiled):
            return compiled.infeasible
        return _clash(compiled) or _no_room(compiled)

    small = compiled.central.entries <= _SMALL
    if ray is not None and not small and (reason := proved_by(compiled, ray)):
        return reason
    if (reason := compiled.memo("infeasibility", search)) is None and clock.left() < 0:
        del compiled.cache["infeasibility"]
    return reason or (proved_by(compiled, ray) if ray is not None and small else None)


def shown_by_prices(compiled: Compiled, dual: Dual) -> str | None:
    """Why no point is feasible, if a run's prices have grown into a Farkas ray."""
    reason = proved_by(compiled, dual, repair=False)
    small = compiled.central.entries <= _SMALL
    return (why_infeasible(compiled) or reason) if reason and small else reason


def proved_by(compiled: Compiled, ray: Dual, repair: bool = True) -> str | None:
    """Why no point is feasible, if these multipliers and slopes are a Farkas ray."""
    program, x = compiled.central, compiled.nominal_point
    if not len(program.limit):
        return None
    program = replace(program, cost=np.zeros(program.width))
    sizes = _row_sizes(compiled, program)
    # Rows of a large model matter each in proportion to their number.
    for noise in (1e-4 / len(sizes), 0.0) if repair else (0.0,):
        with np.errstate(all="ignore"):
            proof = _weigh(compiled, program, ray, x, sizes, noise, repair)
        if proof.margin > proof.rounding:
            return _clashing(compiled, proof, proof.parts)
    return None


def _plainly_feasible(compiled: Compiled) -> bool:
    """Spares a network of capacities a central solve: less of everything always fits."""
    guess = Candidate.at(compiled, compiled.nominal_point)
    guess = primal.scaled_back(guess) or guess
    return guess.violation == 0 and bool(np.isfinite(guess.value))


def is_feasible(compiled: Compiled) -> bool:
    """Whether a feasible point is found. A ray proves nothing without one."""
    points = _phase_one(compiled, _all_rows(compiled.central), slice(None), -1.0)
    guesses = chain([compiled.nominal_point], (x for x, _, _ in points))
    found = (primal.projected(Candidate.at(compiled, x)) for x in guesses)
    return compiled.memo("feasible", lambda: _plainly_feasible(compiled) or any(found))


def _all_rows(program: Program) -> Program:
    """With each equality as two inequalities, and the domains as rows."""
    equal = np.flatnonzero(program.equal)
    both = replace(program, equal=np.zeros(len(program.limit), dtype=bool))
    both = both.with_rows(-program.rows[equal], -program.limit[equal])
    return both.with_rows(*program.domain_rows())


def _pole_rows(program: Program) -> tuple[sp.csr_array, Floats]:
    """Rows for the arguments that must be positive, as their function is infinite at zero."""
    matrices, limits = [sp.csr_array((0, program.width))], [np.zeros(0)]
    for layer in program.layers:
        function = layer.function
        if isinstance(function, f.NegLog | f.Power):
            poles = function.parameter < 0 if isinstance(function, f.Power) else function.positive()
            matrices.append(-layer.matrix[np.flatnonzero(poles)])
            limits.append(layer.offset[poles])
    return sp.vstack(matrices, format="csr"), np.concatenate(limits)


@dataclass(frozen=True, eq=False)
class _Proof:
    """A weighted sum of rows that exceeds its limit by `margin`, give or take `rounding`."""

    margin: float
    rounding: float
    weights: Floats
    parts: Floats  # each row's weight times its size
    leaning: Floats  # for each variable, the same for its lower bound, or minus that for its upper


def _weigh(
    compiled: Compiled,
    program: Program,
    dual: Dual,
    x: Floats,
    sizes: Floats,
    noise: float,
    repair: bool = True,
) -> _Proof:
    """Weak duality for rows alone, once the parts below `noise` times the largest are dropped."""
    parts = np.maximum(dual.multipliers, 0.0) * sizes
    parts = np.where(program.equal, np.abs(dual.multipliers) * sizes, parts)
    least = noise * parts.max()
    multipliers, slopes = dual.multipliers * (parts > least), list(dual.slopes)
    terms, length = (
        program.magnitudes.T @ np.abs(multipliers),
        np.maximum(np.abs(x), compiled.x_scale),
    )
    arguments = argument_sizes(program, x, length)[1]
    for index, layer in reversed(list(enumerate(program.layers))):
        inner = layer.function.broadcast(terms[layer.columns]) * np.abs(slopes[index])
        kept = inner * arguments[index][1] > least
        slopes[index] = np.where(kept, slopes[index], 0.0)
        terms += layer.magnitudes.T @ np.where(kept, inner, 0.0)
    box = compiled.box
    if (cleaned := without_noise(program)) is not None:
        program, box = cleaned, (cleaned.lower, cleaned.upper)
    bound = DualBound.of(program, box, Dual(multipliers, slopes), x)
    if repair and not bound.value > 0:
        bound = repaired(program, bound, x, length, 1e-3 * length)
    parts = np.abs(bound.dual.multipliers) * sizes
    leaning = bound.slope * np.maximum(np.abs(bound.corner), compiled.x_scale)
    return _Proof(*farkas_margin(bound), np.abs(bound.dual.multipliers), parts, leaning)


def _row_sizes(compiled: Compiled, program: Program) -> Floats:
    """Each row's constant, or else its typical terms."""
    terms = argument_sizes(program, compiled.nominal_point, compiled.x_scale)[0]
    return np.where(program.limit != 0, np.abs(program.limit), program.magnitudes @ terms)


def _phase_one(
    compiled: Compiled, program: Program, stretched: slice, floor: float
) -> Iterator[tuple[Floats, Dual, Floats]]:
    """The point and the dual of the least share by which some rows must give, and their sizes.

    A second solve is centred on the first one's point, in case that is far from the origin.
    """
    x, size, count = compiled.nominal_point, compiled.x_scale, program.count
    sizes = _row_sizes(compiled, program)
    wider = replace(program, cost=np.zeros(program.width))
    wider = wider.with_variables(np.array([floor]), np.array([np.inf]))
    for centred in (False, True) if len(sizes) else ():
        give = np.zeros(len(sizes))
        give[stretched] = sizes[stretched]
        column = sp.csr_array(
            (-give, np.full(len(give), count), np.arange(len(give) + 1)), wider.rows.shape
        )
        cost = (np.arange(wider.width) == count).astype(float)
        part = replace(wider, rows=wider.rows + column).part(cost, np.arange(len(give)))
        at = np.r_[x, 1.0]
        found = attempt(part.program, at, np.r_[size, 1.0], "CLARABEL", TIGHT, centred=centred)
        if found.x is None or found.dual is None:
            return
        dual, x = program.blank_dual(), found.x[:count]
        part.scatter(found.dual, dual)
        yield x, dual, sizes
        size = 1e-6 * np.maximum(np.abs(x), size)
        sizes = program.magnitudes @ program.abs_jvp(size, dual.slopes)


def _proofs(
    compiled: Compiled, program: Program, stretched: slice, floor: float
) -> Iterator[_Proof]:
    program = replace(program, cost=np.zeros(program.width))
    for x, dual, sizes in _phase_one(compiled, program, stretched, floor):
        for noise in _NOISES:
            with np.errstate(all="ignore"):
                proof = _weigh(compiled, program, dual, x, sizes, noise)
            if np.isfinite(proof.margin):
                yield proof


def _blamed(compiled: Compiled, parts: Floats, leaning: Floats) -> str:
    """Rows of every constraint that takes part, those that became bounds included."""
    layout, folded = compiled.layout, compiled.folded
    least = 1e-6 * parts.max(initial=0.0)
    pressure = leaning[folded.columns] * -np.sign(folded.weights)
    pressed = folded.tightest & (np.where(folded.equal, np.abs(pressure), pressure) > least)
    rows = np.union1d(compiled.origin[parts > least], folded.rows[pressed])
    return row_names(layout, rows)


def _clash(compiled: Compiled) -> str | None:
    program = compiled.central
    count, equal = len(program.limit), np.flatnonzero(program.equal)
    for proof in _proofs(compiled, _all_rows(program), slice(None), 0.0):
        if proof.margin > proof.rounding:
            parts = proof.parts[:count].copy()
            parts[equal] += proof.parts[count : count + len(equal)]
            return _clashing(compiled, proof, parts)
    return None


def _clashing(compiled: Compiled, proof: _Proof, parts: Floats) -> str:
    rows = np.flatnonzero(parts > 1e-6 * parts.max(initial=0.0))
    weights = proof.weights[: len(parts)].copy()
    if len(proof.weights) >= len(parts) + len(equal := np.flatnonzero(compiled.central.equal)):
        weights[equal] = np.abs(weights[equal] - proof.weights[len(parts) :][: len(equal)])
    rows = rows[weights[rows] > 0]
    return (
        f"{_blamed(compiled, parts, proof.leaning)} cannot hold together within the variables' "
        f"bounds: {shortfall(compiled, rows, weights[rows], proof.margin)}"
    )


def _no_room(compiled: Compiled) -> str | None:
    program, count = compiled.central, len(compiled.central.limit)
    rows, limit = _pole_rows(program)
    if not len(limit):
        return None
    for proof in _proofs(compiled, program.with_rows(rows, limit), slice(count, None), -1.0):
        starved = np.flatnonzero(proof.parts[count:] > 1e-4 * proof.parts.max())
        if proof.margin >= -proof.rounding and len(starved):
            read = np.zeros(program.width, dtype=bool)
            read[rows[starved].indices] = True
            return (
                f"{_blamed(compiled, proof.parts[:count], proof.leaning)} leave no room for "
                f"{column_names(compiled, np.flatnonzero(program.reached(read)))}, "
                "where the objective is not finite at zero"
            )
    return None
