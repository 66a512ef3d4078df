"""Why a model has no optimum: the constraints that clash, or the variables that grow for ever.

Solvers and typical sizes only suggest a proof. It is then checked against the data alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.sparse.linalg import lsqr

from nummodel.arrays import Floats, Ints
from nummodel.certificate.dual import DualBound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.rays import along, farkas_margin
from nummodel.compiler import functions as f
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.conic import argument_sizes
from nummodel.compiler.presolve import without_noise
from nummodel.compiler.program import Dual, Program
from nummodel.errors import listed
from nummodel.verifier import dual_repair, repair
from nummodel.verifier.central import attempt

_SETTINGS = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "accept_unknown": True}
# Growth is followed through boxes that widen by this factor.
_WIDENING = 1000.0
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


def plainly_unbounded(compiled: Compiled) -> str | None:
    """Why the model is unbounded, if a ray is found before any solve and some point is feasible."""
    ray = _plain_ray(compiled)
    return (
        _growing(compiled, np.flatnonzero(ray))
        if ray is not None and _is_feasible(compiled)
        else None
    )


def has_ray(compiled: Compiled) -> bool:
    return _plain_ray(compiled) is not None


def _plain_ray(compiled: Compiled) -> Floats | None:
    """Variables that no row holds back, and that the objective still pushes far out."""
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
        rays += _straightenings(program, _joint_ray(compiled))
    return next((ray for ray in rays if ray.any() and along(program, ray)[0]), None)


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
    return np.zeros(len(size)) if found is None else found * size


def _straightenings(program: Program, ray: Floats) -> list[Floats]:
    """For a ray that is rough, and for one that is precise but runs through a thin wedge."""
    return [_straightened(program, ray, share) for share in (1e-3, 1e-9)] if ray.any() else [ray]


def _straightened(program: Program, ray: Floats, share: float = 1e-3) -> Floats:
    """The nearest ray along which the linear forms that cancel to this share do so exactly."""
    forms = sp.vstack([program.rows, *(layer.matrix for layer in program.layers)], format="csr")
    linear = np.diff(forms[:, program.count :].indptr) == 0
    terms = forms[:, : program.count] @ sp.diags_array(ray)
    size = abs(terms).sum(axis=1)
    close = np.flatnonzero(linear & (np.abs(terms.sum(axis=1)) < share * size))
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
        reach = _WIDENING * size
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
        for factor in (3.0, 0.1 * _WIDENING):
            ray = _straightened(program, np.where(endless & (np.abs(x) > factor * size), x, 0.0))
            unbounded, behind = along(program, ray, x * (np.abs(x) > 1e-6 * size))
            if unbounded and _is_feasible(compiled):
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


def _is_feasible(compiled: Compiled) -> bool:
    """Whether a feasible point is found. A ray proves nothing without one."""
    if "feasible" not in compiled.cache:
        points = _phase_one(compiled, _all_rows(compiled.central), slice(None), -1.0)
        guesses = chain([compiled.middle], (x for x, _, _ in points))
        found = (repair.projected(Candidate.at(compiled, x)) for x in guesses)
        compiled.cache["feasible"] = _plainly_feasible(compiled) or any(found)
    return compiled.cache["feasible"]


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
    parts: Floats  # each row's weight times its size
    leaning: Floats  # for each variable, the same for its lower bound, or minus that for its upper


def _weigh(
    compiled: Compiled, program: Program, dual: Dual, x: Floats, sizes: Floats, noise: float
) -> _Proof:
    """Weak duality for rows alone, once the parts below `noise` times the largest are dropped."""
    parts = np.maximum(dual.multipliers, 0.0) * sizes
    parts = np.where(program.equal, np.abs(dual.multipliers) * sizes, parts)
    least = noise * parts.max()
    multipliers, slopes = dual.multipliers * (parts > least), list(dual.slopes)
    terms, length = program.magnitudes.T @ np.abs(multipliers), np.maximum(np.abs(x), compiled.size)
    arguments = argument_sizes(program, x, length)[1]
    for index, layer in reversed(list(enumerate(program.layers))):
        inner = layer.function.spread(terms[layer.columns]) * np.abs(slopes[index])
        kept = inner * arguments[index][1] > least
        slopes[index] = np.where(kept, slopes[index], 0.0)
        terms += layer.magnitudes.T @ np.where(kept, inner, 0.0)
    box = compiled.box
    if (cleaned := without_noise(program)) is not None:
        program, box = cleaned, (cleaned.lower, cleaned.upper)
    bound = DualBound.of(program, box, Dual(multipliers, slopes), x)
    if not bound.value > 0:
        bound = dual_repair.repaired(program, bound, x, length, 1e-3 * length)
    parts = np.abs(bound.dual.multipliers) * sizes
    leaning = bound.slope * np.maximum(np.abs(bound.corner), compiled.size)
    return _Proof(*farkas_margin(bound), parts, leaning)


def _phase_one(
    compiled: Compiled, program: Program, stretched: slice, floor: float
) -> Iterator[tuple[Floats, Dual, Floats]]:
    """The point and the dual of the least share by which some rows must give, and their sizes.

    A second solve is centred on the first one's point, in case that is far from the origin.
    """
    x, size, count = compiled.middle, compiled.size, program.count
    sizes = program.magnitudes @ argument_sizes(program, x, size)[0]
    sizes = np.where(program.limit != 0, np.abs(program.limit), sizes)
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
        found = attempt(part.program, at, np.r_[size, 1.0], "CLARABEL", _SETTINGS, centred=centred)
        if found.x is None or found.dual is None:
            return
        dual, x = program.blank_dual(), found.x[:count]
        part.scatter(found.dual, dual)
        yield x, dual, sizes
        size = 1e-6 * np.maximum(np.abs(x), size)
        sizes = program.magnitudes @ program.push_forward(size, dual.slopes)


def _proofs(
    compiled: Compiled, program: Program, stretched: slice, floor: float
) -> Iterator[_Proof]:
    program = replace(program, cost=np.zeros(program.width))
    for x, dual, sizes in _phase_one(compiled, program, stretched, floor):
        for noise in (1e-4, 1e-7, 1e-10, 0.0):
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
    rows = rows[rows < layout.constraint_starts[-1]]
    holder = np.searchsorted(layout.constraint_starts, rows, side="right")
    rank = np.arange(len(rows)) - np.searchsorted(holder, holder)
    shown = np.sort(rows[np.argsort(rank, kind="stable")[:8]])
    return listed([layout.row_name(row) for row in shown], 8, len(rows)) or "the functions' domains"


def _clash(compiled: Compiled) -> str | None:
    program = compiled.central
    count, equal = len(program.limit), np.flatnonzero(program.equal)
    for proof in _proofs(compiled, _all_rows(program), slice(None), 0.0):
        if proof.margin > proof.rounding:
            share = proof.margin / max(proof.parts.sum(), 1e-300)
            parts = proof.parts[:count]
            parts[equal] += proof.parts[count : count + len(equal)]
            return (
                f"{_blamed(compiled, parts, proof.leaning)} cannot hold together within the "
                f"variables' bounds: one of them must give by at least {share:.2g} of its size"
            )
    return None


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
                f"{_names(compiled, np.flatnonzero(program.reached(read)))}, "
                "where the objective is not finite at zero"
            )
    return None
