"""Why a model is unbounded: the variables that can grow for ever.

Solvers and typical sizes only suggest a ray. The certificate then checks it against the data.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.sparse.linalg import lsqr

from nummodel.arrays import Floats, Ints
from nummodel.central.attempt import TIGHT, attempt
from nummodel.central.infeasibility import column_names, is_feasible
from nummodel.certificate.rays import along
from nummodel.errors import listed
from nummodel.ir import functions as f
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Program

# Growth is followed through boxes that widen by this factor.
_WIDENING = 1000.0
# A ray is sought by a linear program, before any solve, up to this many entries.
_SEARCHABLE = 20_000


def _growing(compiled: Compiled, columns: Ints) -> str:
    owners = np.unique(compiled.owner[columns])
    owners = owners[owners >= 0]
    who = listed([compiled.agent_name(agent) for agent in owners[:3]], 3, len(owners))
    declared = compiled.layout.declared.source is None
    return (
        f"the objective keeps improving as {column_names(compiled, columns)} "
        f"{'moves' if len(columns) == 1 else 'move'} without limit"
        + (f"; bound {who}, or charge a cost" if who and declared else "")
    )


def plainly_unbounded(compiled: Compiled) -> str | None:
    """Why the model is unbounded, if a ray is found before any solve and some point is feasible."""
    ray = _plain_ray(compiled)
    return (
        _growing(compiled, np.flatnonzero(ray))
        if ray is not None and is_feasible(compiled)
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
                far = np.where(pushed, sign * 1e40 * compiled.x_scale, compiled.nominal_point)
                pushed &= sign * program.gradient(far) < 0
        rays.append(sign * pushed * compiled.x_scale)
    if program.entries <= _SEARCHABLE:
        rays += _straightenings(program, _joint_ray(compiled))
    return next((ray for ray in rays if ray.any() and along(program, ray)[0]), None)


def _joint_ray(compiled: Compiled) -> Floats:
    """A direction that gains while no row and no function rises, or zero."""
    program, (lower, upper) = compiled.central, compiled.box
    size = compiled.x_scale * (np.isinf(lower) | np.isinf(upper))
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
    at, size, last = compiled.nominal_point, compiled.x_scale, None
    moved = np.zeros(len(at), dtype=bool)
    for _ in range(8):
        reach = _WIDENING * size
        boxed = replace(program, lower=np.maximum(lower, -reach), upper=np.minimum(upper, reach))
        found = attempt(boxed, at, size, "CLARABEL", TIGHT)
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
            if unbounded and is_feasible(compiled):
                return None, _growing(compiled, np.flatnonzero(moved | (ray != 0)))
            if behind.any():
                # Such rows limit nothing: in `t <= log(x)`, t is free once x has gone ahead.
                program = program.part(program.cost, np.flatnonzero(~behind)).program
                moved |= ray != 0
        at, size = x, np.maximum(size, np.abs(x))
    return last, None
