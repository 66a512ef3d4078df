"""Why a model has no optimum: the constraints that clash, or the variables that grow for ever.

Solvers and typical sizes only suggest a proof. It is then checked against the data alone.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.sparse.linalg import lsqr

from nummodel.arrays import Floats, Ints, Mask
from nummodel.compiler import functions as f
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.conic import argument_sizes
from nummodel.compiler.program import Dual, Layer, Program
from nummodel.errors import listed
from nummodel.verifier import repair
from nummodel.verifier.central import attempt
from nummodel.verifier.certificate import BOX, Candidate

_SETTINGS = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "accept_unknown": True}
# A sum has cancelled when it is below this share of its terms: along a ray, and in a dual.
_CANCELLED, _BALANCED = 1e-12, 1e-9
# A ray is sought by a linear program, before any solve, up to this many entries.
_SEARCHABLE = 20_000


def _names(compiled: Compiled, columns: Ints) -> str:
    columns = columns[columns < compiled.layout.count]
    return listed([compiled.column_name(column) for column in columns[:6]], total=len(columns))


def _growing(compiled: Compiled, columns: Ints) -> str:
    owners = np.unique(compiled.owner[columns])
    owners = owners[owners >= 0]
    who = listed([compiled.agent_name(agent) for agent in owners[:3]], 3, len(owners))
    declared = compiled.layout.declared.source is None
    return (
        f"the objective keeps improving as {_names(compiled, columns)} "
        f"{'moves' if len(columns) == 1 else 'move'} without limit"
        + (f"; bound {who}, or charge a cost" if who and declared else "")
    )


def _trend(matrix: sp.csr_array, rate: Floats, falls: Mask) -> tuple[Floats, Floats]:
    """Each row's final slope along a ray, and the sign of its limit where that is infinite."""
    slope = matrix @ rate
    slope[np.isfinite(slope) & (np.abs(slope) <= _CANCELLED * (abs(matrix) @ np.abs(rate)))] = 0.0
    return slope, np.sign(np.where(slope != 0, slope, -(matrix @ (falls & (rate == 0)))))


def _far_out(layer: Layer, slope: Floats, limit: Floats, inside: Mask) -> tuple[Floats, Mask]:
    """The final slope of each function, and whether it falls without end, however slowly.

    `inside` marks the arguments that are positive where the ray starts.
    """
    function = layer.function
    power = function.parameter if isinstance(function, f.Power) else np.nan
    falls = np.zeros(function.count, dtype=bool)
    if isinstance(function, f.NegLog | f.Power | f.Square | f.NegEntropy):
        concave = isinstance(function, f.NegLog) | (power > 0) & (power < 1)
        rate = np.where((slope == 0) | concave | (power < 0), 0.0, np.inf)
        falls = concave & (limit > 0)
    elif isinstance(function, f.Exp):
        rate = np.where(slope <= 0, 0.0, np.inf)
    elif isinstance(function, f.Huber):
        rate = 2 * function.parameter * np.abs(slope)
    elif isinstance(function, f.Max | f.LogSumExp):
        absent = layer.offset <= -1e100  # as in minimum(x, inf)
        rate = function.reduce(np.maximum, np.where(absent, -np.inf, slope))
        falls = function.reduce(np.logical_and, absent | (limit < 0))
    else:
        # The rest scale with their arguments. An unknown one must not pass for harmless.
        scaling = f.Norm | f.NegPowerMean | f.NegGeoMean | f.LambdaMax
        known = isinstance(function, scaling | f.RelativeEntropy | f.SquareOver)
        rate = function.value(slope) if known else np.full(function.count, np.inf)
        if isinstance(function, f.NegGeoMean):
            moved = function.reduce(np.logical_and, (limit > 0) | inside)
            falls = moved & function.reduce(np.logical_or, limit > 0)
    if (positive := function.positive()) is not None:
        rate = np.where(function.reduce(np.logical_or, positive & (slope < 0)), np.inf, rate)
    return np.where(np.isnan(rate), np.inf, rate), falls


def _along(program: Program, ray: Floats, start: Floats | None = None) -> tuple[bool, Mask]:
    """Whether the objective falls without end along a ray, and the rows that it leaves behind.

    Neither holds unless every feasible point can follow the ray for ever at no loss.
    """
    rate, falls = np.zeros(program.width), np.zeros(program.width, dtype=bool)
    rate[: program.count] = ray
    with np.errstate(all="ignore"):
        z = program.at(np.full(len(ray), np.nan) if start is None else start).z
        for layer in program.layers:
            terms = layer.magnitudes @ np.abs(z) + np.abs(layer.offset)
            inside = layer.matrix @ z + layer.offset > 1e-6 * terms
            rate[layer.columns], falls[layer.columns] = _far_out(
                layer, *_trend(layer.matrix, rate, falls), inside
            )
        slope, limit = _trend(program.rows, rate, falls)
        (loss,), (objective,) = _trend(sp.csr_array(program.cost[None]), rate, falls)
    followed = (
        loss <= 0
        and np.where(program.equal, slope == 0, slope <= 0).all()
        and np.isinf(np.where(ray > 0, program.upper, program.lower)[ray != 0]).all()
        and (rate < np.inf).all()
    )
    return bool(followed and objective < 0), (limit < 0) & followed


def plainly_unbounded(compiled: Compiled) -> str | None:
    """Variables that no row holds back, and that the objective still pushes far out.

    They may be worth too little, beside the others, for a gap to reveal it.
    """
    program, (lower, upper) = compiled.central, compiled.box
    if np.isfinite(lower).all() and np.isfinite(upper).all():
        return None
    entries = program.rows.tocoo()
    read = np.zeros(program.width, dtype=bool)
    read[entries.col[(entries.col >= program.count) | program.equal[entries.row]]] = True
    held = program.reached(read)
    rays = []
    for sign, side in ((1.0, upper), (-1.0, lower)):
        blocked = held.copy()
        blocked[entries.col[sign * entries.data > 0]] = True
        pushed = np.isinf(side) & ~blocked[: program.count]
        # Far out, then again with only those that were pushed, in case they leant on the others.
        for _ in range(2):
            if pushed.any():
                far = np.where(pushed, sign * 1e40 * compiled.size, compiled.middle)
                pushed &= sign * program.gradient(far) < 0
        rays.append(sign * pushed * compiled.size)
    if program.entries <= _SEARCHABLE:
        rays.append(_joint_ray(compiled))
    for ray in rays:
        if ray.any() and _along(program, ray)[0]:
            return None if infeasibility(compiled) else _growing(compiled, np.flatnonzero(ray))
    return None


def _joint_ray(compiled: Compiled) -> Floats:
    """A direction that gains while no row and no function rises, or zero."""
    program, (lower, upper) = compiled.central, compiled.box
    size = compiled.size * (np.isinf(lower) | np.isinf(upper))
    blocks = [program.cost[None], program.rows, -program.rows[program.equal]]
    gains = [np.ones(1), np.zeros(len(program.limit) + program.equal.sum())]
    for layer in program.layers:
        function = layer.function
        power = function.parameter if isinstance(function, f.Power) else np.inf
        wanted = np.broadcast_to(isinstance(function, f.NegLog) | (power < 1), len(layer.offset))
        blocks.append(layer.matrix[~wanted])
        gains.append(np.zeros((~wanted).sum()))
        if not isinstance(function, f.Max | f.LogSumExp | f.Exp):
            blocks.append(-layer.matrix)
            gains.append(wanted * 1.0)
    forms = sp.vstack(list(map(sp.csr_array, blocks)), format="csr")[:, : len(size)]
    forms = forms @ sp.diags_array(size)
    forms = sp.diags_array(1 / np.maximum(abs(forms).sum(axis=1), 1e-300)) @ forms
    cost, sides = np.concatenate(gains) @ forms, np.c_[-1.0 * np.isinf(lower), np.isinf(upper)]
    if not (cost[:, None] * sides < 0).any() or not np.isfinite(forms.data).all():
        return np.zeros(len(size))
    found = linprog(cost, forms, np.zeros(forms.shape[0]), bounds=sides).x
    return np.zeros(len(size)) if found is None else _straightened(program, found * size)


def _straightened(program: Program, ray: Floats) -> Floats:
    """The nearest ray along which the linear forms that almost cancel do so exactly."""
    forms = sp.vstack([program.rows, *(layer.matrix for layer in program.layers)], format="csr")
    linear = np.diff(forms[:, program.count :].indptr) == 0
    terms = forms[:, : program.count] @ sp.diags_array(ray)
    size = abs(terms).sum(axis=1)
    close = np.flatnonzero(linear & (np.abs(terms.sum(axis=1)) < 1e-3 * size))
    terms, factor = sp.diags_array(1 / size[close]) @ terms[close], np.ones(len(ray))
    for _ in range(2 if len(close) else 0):
        factor -= lsqr(terms, terms @ factor, atol=1e-14, btol=1e-14, iter_lim=1000)[0]
    return ray * np.where(factor > 1e-6, factor, 0.0)


def follow_growth(compiled: Compiled) -> tuple[Floats | None, str | None]:
    """Solve within ever larger boxes. Gives the point at which growth stops, or why it does not."""
    program, (lower, upper) = compiled.central, compiled.box
    at, size, last = compiled.middle, compiled.size, None
    moved = np.zeros(len(at), dtype=bool)
    for _ in range(8):
        reach = BOX * size
        boxed = replace(program, lower=np.maximum(lower, -reach), upper=np.minimum(upper, reach))
        found = attempt(boxed, at, size, "CLARABEL", _SETTINGS)
        if found.x is None:
            if "infeasible" not in found.status:
                break
            size = np.maximum(size, np.minimum(reach, np.maximum(-lower, upper)))
            continue
        x = found.x
        last = x if program is compiled.central else last
        if not ((np.abs(x) > 0.1 * reach) & (np.where(x > 0, upper, -lower) > reach)).any():
            break
        endless = np.isinf(np.where(x > 0, upper, lower))
        for factor in (3.0, 0.1 * BOX):
            ray = _straightened(program, np.where(endless & (np.abs(x) > factor * size), x, 0.0))
            unbounded, behind = _along(program, ray, x * (np.abs(x) > 1e-6 * size))
            if unbounded:
                return None, _growing(compiled, np.flatnonzero(moved | (ray != 0)))
            if behind.any():
                # Such rows limit nothing: in `t <= log(x)`, t is free once x has gone ahead.
                program = program.part(program.cost, np.flatnonzero(~behind)).program
                moved |= ray != 0
        at, size = x, np.maximum(size, np.abs(x))
    return last, None


def infeasibility(compiled: Compiled) -> str | None:
    """Why no point is feasible, if weak duality proves that."""
    if "infeasibility" not in compiled.cache:
        reason = compiled.infeasible
        if not reason and not _plainly_feasible(compiled):
            reason = _clash(compiled) or _no_room(compiled)
        compiled.cache["infeasibility"] = reason
    return compiled.cache["infeasibility"]


def _plainly_feasible(compiled: Compiled) -> bool:
    """Spares a network of capacities a central solve: less of everything always fits."""
    guess = Candidate.at(compiled, compiled.middle)
    guess = repair.scaled_back(guess) or guess
    return guess.violation == 0 and bool(np.isfinite(guess.value))


def _domain_rows(program: Program, strict: bool) -> tuple[sp.csr_array, Floats]:
    """Rows that keep arguments nonnegative: all of them, or those that must be positive."""
    matrices, limits = [sp.csr_array((0, program.width))], [np.zeros(0)]
    for layer in program.layers:
        function, chosen = layer.function, layer.function.positive()
        if chosen is not None and strict:
            chosen = chosen & (
                function.parameter < 0
                if isinstance(function, f.Power)
                else isinstance(function, f.NegLog)
            )
        if chosen is not None:
            matrices.append(-layer.matrix[np.flatnonzero(chosen)])
            limits.append(layer.offset[chosen])
    return sp.vstack(matrices, format="csr"), np.concatenate(limits)


@dataclass(frozen=True, eq=False)
class _Proof:
    """A weighted sum of rows that exceeds its limit by `margin`, give or take `doubt`."""

    margin: float
    doubt: float
    parts: Floats  # each row's weight times its size
    leaning: Floats  # for each variable, the same for its lower bound, or minus that for its upper


def _weigh(
    compiled: Compiled, program: Program, dual: Dual, x: Floats, sizes: Floats, noise: float
) -> _Proof:
    """Weak duality for rows alone, once the parts below `noise` times the largest are dropped."""
    parts = np.maximum(dual.multipliers, 0.0) * sizes
    parts = np.where(program.equal, np.abs(dual.multipliers) * sizes, parts)
    least = noise * parts.max()
    parts[parts <= least] = 0.0
    multipliers, slopes = dual.multipliers * (parts > 0), list(dual.slopes)
    terms = program.magnitudes.T @ np.abs(multipliers)
    arguments = argument_sizes(program, x, np.maximum(np.abs(x), compiled.size))[1]
    for index, layer in reversed(list(enumerate(program.layers))):
        inner = layer.function.spread(terms[layer.columns]) * np.abs(slopes[index])
        kept = inner * arguments[index][1] > least
        slopes[index] = np.where(kept, slopes[index], 0.0)
        terms += layer.magnitudes.T @ np.where(kept, inner, 0.0)
    slope, constant = program.minorant(Dual(multipliers, slopes))
    balanced = np.abs(slope) <= _BALANCED * terms[: program.count] + 1e-90 / compiled.size
    corner = np.where(balanced, 0.0, np.where(slope > 0, *compiled.box))
    gross = np.abs(multipliers) @ np.abs(program.limit) + np.abs(slope) @ np.abs(corner)
    doubt = 10 * (np.abs(slope) * balanced) @ np.abs(x) + 1e-14 * gross
    leaning = slope * ~balanced * np.maximum(np.abs(corner), compiled.size)
    return _Proof(float(constant + slope @ corner), doubt, parts, leaning)


def _proofs(compiled: Compiled, program: Program, stretched: slice, floor: float) -> list[_Proof]:
    """From the least share by which some rows must give."""
    middle, count = compiled.middle, program.count
    program = replace(program, cost=np.zeros(program.width))
    sizes = program.magnitudes @ argument_sizes(program, middle, compiled.size)[0]
    sizes = np.where(program.limit != 0, np.abs(program.limit), sizes)
    give = np.zeros(len(sizes))
    give[stretched] = sizes[stretched]
    wider = program.with_variables(np.array([floor]), np.array([np.inf]))
    column = sp.csr_array(
        (-give, np.full(len(give), count), np.arange(len(give) + 1)), wider.rows.shape
    )
    wider = replace(wider, rows=wider.rows + column)
    part = wider.part((np.arange(wider.width) == count).astype(float), np.arange(len(give)))
    size = np.r_[compiled.size, 1.0]
    found = attempt(part.program, np.r_[middle, 1.0], size, "CLARABEL", _SETTINGS)
    if found.x is None or found.dual is None:
        return []
    dual = program.blank_dual()
    part.scatter(found.dual, dual)
    with np.errstate(all="ignore"):
        proofs = [
            _weigh(compiled, program, dual, found.x[:count], sizes, noise)
            for noise in (1e-4, 1e-7, 1e-10, 0.0)
        ]
    return [proof for proof in proofs if np.isfinite(proof.margin)]


def _blamed(compiled: Compiled, parts: Floats, leaning: Floats) -> str:
    """Rows of every constraint that takes part, those that became bounds included."""
    layout, folded = compiled.layout, compiled.folded
    least = 1e-6 * parts.max(initial=0.0)
    pressure = leaning[folded.columns] * -np.sign(folded.weights)
    pressed = folded.tightest & (np.where(folded.equal, np.abs(pressure), pressure) > least)
    rows = np.union1d(compiled.origin[parts > least], folded.rows[pressed])
    rows = rows[rows < layout.constraint_starts[-1]]
    holder = np.searchsorted(layout.constraint_starts, rows, side="right")
    rank = np.arange(len(rows)) - np.searchsorted(holder, holder)
    shown = np.sort(rows[np.argsort(rank, kind="stable")[:8]])
    return listed([layout.row_name(row) for row in shown], 8, len(rows)) or "the functions' domains"


def _clash(compiled: Compiled) -> str | None:
    program = compiled.central
    count, equal = len(program.limit), np.flatnonzero(program.equal)
    both = replace(program, equal=np.zeros(count, dtype=bool))
    both = both.with_rows(-program.rows[equal], -program.limit[equal])
    both = both.with_rows(*_domain_rows(program, strict=False))
    for proof in _proofs(compiled, both, slice(None), 0.0) if len(both.limit) else []:
        share = proof.margin / max(proof.parts.sum(), 1e-300)
        if proof.margin > proof.doubt and share > _BALANCED:
            parts = proof.parts[:count]
            parts[equal] += proof.parts[count : count + len(equal)]
            return (
                f"{_blamed(compiled, parts, proof.leaning)} cannot hold together within the "
                f"variables' bounds: one of them must give by at least {share:.2g} of its size"
            )
    return None


def _no_room(compiled: Compiled) -> str | None:
    program, count = compiled.central, len(compiled.central.limit)
    rows, limit = _domain_rows(program, strict=True)
    if not len(limit):
        return None
    for proof in _proofs(compiled, program.with_rows(rows, limit), slice(count, None), -1.0):
        starved = np.flatnonzero(proof.parts[count:] > 1e-4 * proof.parts.max())
        if proof.margin >= -proof.doubt and len(starved):
            read = np.zeros(program.width, dtype=bool)
            read[rows[starved].indices] = True
            return (
                f"{_blamed(compiled, proof.parts[:count], proof.leaning)} leave no room for "
                f"{_names(compiled, np.flatnonzero(program.reached(read)))}, "
                "where the objective is not finite at zero"
            )
    return None
