"""Turning a slightly infeasible point into a feasible one: scaling back, mixing or projecting.

Each works on a whole model or on one shard. The result is only a new point for the certificate.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import EPSILON, Floats, Mask, reduce_runs
from nummodel.certificate.primal import Candidate
from nummodel.compiler.least_norm import least_norm
from nummodel.compiler.width import can_factor
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Program, absolute, column_maxima, renumbered
from nummodel.kernels import clock

_PROJECTIONS, _PROJECTIONS_IF_LARGE, _LARGE = 25, 5, 50_000
_ACTIVE_SETS = 4
# A row takes part in a projection if its slack is within this many times the worst violation.
_NEARLY_ACTIVE = 1e3


def packing(matrix: Any, shrinkable: Mask) -> Mask:
    """The rows that are positive sums of shrinkable columns."""
    padded = np.r_[shrinkable, np.zeros(matrix.shape[1] - len(shrinkable), dtype=bool)]
    safe = (matrix.data > 0) & padded[matrix.indices]
    return reduce_runs(np.logical_and, safe, matrix.indptr, True)


def packing_rows(compiled: Compiled) -> Mask:
    """The rows that cap a positive sum of nonnegative variables, where less is safe."""
    program = compiled.central
    return compiled.memo(
        "packing", lambda: packing(program.rows, program.lower >= 0) & (program.limit >= 0)
    )


@np.errstate(all="ignore")
def cutbacks(candidate: Candidate, rows: Mask, floor: Floats) -> Floats:
    """For each variable, the share above its floor that the worst of these rows takes from it."""
    program = candidate.compiled.central
    cut = np.zeros(program.width)
    if (over := rows & (program.limit >= 0) & (candidate.excess > 0)).any():
        room = program.limit - (program.rows[:, : len(floor)] @ floor if floor.any() else 0.0)
        share = np.where(over, 1 - room / (room + candidate.excess) * (1 - 1e-15), 0.0)
        column_maxima(program.rows, share, cut)
    return cut[: program.count]


def cut_back(x: Floats, floor: Floats, cut: Floats) -> Floats:
    return floor + (x - floor) * (1 - cut)


def scaled_back(candidate: Candidate) -> Candidate | None:
    """Each variable divided by the worst overload among the capacities that it uses."""
    compiled, program = candidate.compiled, candidate.compiled.central
    if program.equal.any():
        return None
    floor = np.maximum(program.lower, 0.0)
    cut = cutbacks(candidate, packing_rows(compiled), floor)
    return Candidate.at(compiled, cut_back(candidate.x, floor, cut)) if cut.any() else None


def clearance(candidate: Candidate, anchor: Candidate) -> float:
    """How far towards the anchor clears every row; -inf if none needs it, NaN if none can tell."""
    excess, slack = candidate.excess, anchor.excess
    over = (excess > 0) & ~candidate.compiled.central.equal & (slack < 0)
    share = (excess[over] / (excess[over] - slack[over])).max(initial=-np.inf)
    return float(share) if np.isfinite(excess).all() else np.nan


def mixed(candidate: Candidate, anchor: Candidate) -> Candidate | None:
    """The point nearest the candidate, on the way to a feasible anchor, that convexity clears."""
    if not (share := clearance(candidate, anchor)) > 0:
        return None
    return Candidate.at(candidate.compiled, candidate.x + share * (anchor.x - candidate.x))


@np.errstate(all="ignore")
def projected(candidate: Candidate) -> Candidate | None:
    """A feasible point nearby, by Gauss-Newton steps on the rows; None if they find none.

    The tangents of curved rows are kept from step to step, which gets past a kink.
    """
    compiled, program = candidate.compiled, candidate.compiled.central
    if not np.isfinite(candidate.x).all():
        return None
    length, factor = _lengths(candidate), can_factor(compiled)
    here = Candidate.at(compiled, np.clip(candidate.x, program.lower, program.upper))
    cuts, beyond = sp.csr_array((0, program.count)), np.zeros(0)
    for attempt in range(_PROJECTIONS if program.entries < _LARGE else _PROJECTIONS_IF_LARGE):
        if here.feasible:
            break
        clock.check()
        matrix, excess, equal, curved = linearized(here)
        if not (np.isfinite(excess).all() and np.isfinite(matrix.data).all()):
            return None
        fresh = np.flatnonzero(curved & (excess > 0))
        tangents, over = matrix[fresh], excess[fresh]
        # A tangent lies below its row, so a step aims a little beyond it.
        excess[fresh] *= 1.1
        if len(beyond):
            matrix, excess = sp.vstack([matrix, cuts], format="csr"), np.r_[excess, beyond]
            equal = np.r_[equal, np.zeros(len(beyond), dtype=bool)]
        room = program.lower - here.x, program.upper - here.x
        step = least_step(matrix, excess, equal, length, room, factor, loosely=attempt % 2 == 1)
        if len(fresh) or len(beyond):
            cuts = sp.vstack([cuts, tangents], format="csr")
            beyond = np.r_[beyond, over] + cuts @ step
        here = Candidate.at(compiled, np.clip(here.x + step, program.lower, program.upper))
    return here if here.feasible else None


def _lengths(candidate: Candidate) -> Floats:
    """How freely each variable may move."""
    compiled = candidate.compiled
    least = 1e-6 * np.maximum(candidate.amount, compiled.least_scale)
    movable = compiled.central.lower < compiled.central.upper
    return np.maximum(candidate.reach(candidate.shares()), least) * movable


def linearized(candidate: Candidate) -> tuple[sp.csr_array, Floats, Mask, Mask]:
    """The Jacobian of the rows and domains, their excess, and which are equalities or curved."""
    program: Program = candidate.compiled.central
    rows, excess, equal = program.rows, candidate.excess.copy(), program.equal
    domains, limit = program.domain_rows()
    # The domain of a function of one variable is among the bounds.
    if len(kept := np.flatnonzero(np.diff(domains.indptr) > 1)):
        rows = sp.vstack([rows, domains[kept]], format="csr")
        excess = np.r_[excess, (domains @ candidate.point.z - limit)[kept]]
        equal = np.r_[equal, np.zeros(len(kept), dtype=bool)]
    curved = reduce_runs(np.logical_or, rows.indices >= program.count, rows.indptr, False)
    if not curved.any():
        return renumbered(rows, None, program.count), excess, equal, curved
    slopes = [np.where(np.isfinite(slope), slope, 0.0) for slope in candidate.slopes]
    return sp.csr_array(rows @ program.jacobian(slopes)), excess, equal, curved


class _Active:
    """The rows at or near their limits as equations, with a slack variable for each inequality.

    As in an affine scaling step, a variable or a slack moves less the nearer it is to its bound.
    """

    def __init__(
        self,
        matrix: sp.csr_array,
        excess: Floats,
        equal: Mask,
        length: Floats,
        room: tuple[Floats, Floats],
        worst: float = 0.0,
    ) -> None:
        size = np.maximum(absolute(matrix) @ length, 1e-300)
        missed = np.where(equal, np.abs(excess), excess) / size
        worst = max(worst, min(missed.max(initial=0.0), 1.0), EPSILON)
        rows = np.flatnonzero(missed > -_NEARLY_ACTIVE * worst)
        if len(rows) < len(excess):
            matrix, excess, equal, size = matrix[rows], excess[rows], equal[rows], size[rows]
        slack, size = np.maximum(-excess, 0.0)[~equal], size[~equal]
        places = np.ones(len(slack)), np.arange(len(slack)), np.r_[0, np.cumsum(~equal)]
        slacks = sp.csr_array(places, shape=(len(equal), len(slack)))
        self.matrix = sp.hstack([matrix, slacks], format="csr")
        self.wanted = -np.where(equal, excess, np.maximum(excess, 0.0))
        self.violated = len(length) + np.flatnonzero(excess[~equal] > 0)
        self.low, self.high = np.r_[room[0], -slack], np.r_[room[1], np.full(len(slack), np.inf)]
        length = np.r_[length, size]
        free = np.minimum(np.minimum(-self.low, self.high), length)
        self.weight = np.sqrt((free + worst * length) * length)

    def solver(self, factor: bool) -> Callable[[Floats], Floats]:
        matrix, weight = self.matrix, self.weight.copy()
        scaled = matrix.data * weight[matrix.indices], matrix.indices, matrix.indptr
        solve = least_norm(sp.csr_array(scaled, shape=matrix.shape), factor)
        return lambda wanted: weight * solve(wanted)


def least_step(
    matrix: sp.csr_array,
    excess: Floats,
    equal: Mask,
    length: Floats,
    room: tuple[Floats, Floats],
    factor: bool = True,
    loosely: bool = False,
) -> Floats:
    """A short step within `room` that clears each linear row's excess.

    `loosely` lets a violated inequality end with room to spare, should other rows demand that.
    """
    active = _Active(matrix, excess, equal, length, room)
    if not loosely:
        active.weight[active.violated] = 0.0
    held = np.zeros(len(active.weight))
    for _ in range(_ACTIVE_SETS):
        step = held + active.solver(factor)(active.wanted - active.matrix @ held)
        if not (blocked := (step < active.low) | (step > active.high)).any():
            break
        held[blocked], active.weight[blocked] = np.clip(step, active.low, active.high)[blocked], 0.0
    return step[: len(length)]


@np.errstate(all="ignore")
def response_to_forces(candidate: Candidate, worst: float) -> Callable[[Floats], Floats]:
    """From a force on a shard's variables to the move that keeps the shard's own active rows.

    It is symmetric and positive semidefinite, so `forms @ response(forms.T)` is the shard's part
    of the Schur complement of a projection. `worst` is the violation that is to be cleared.
    """
    program, x = candidate.compiled.central, candidate.x
    matrix, excess, equal, _ = linearized(candidate)
    room = program.lower - x, program.upper - x
    active = _Active(matrix, excess, equal, _lengths(candidate), room, worst)
    solve = active.solver(factor=True)

    def response(force: Floats) -> Floats:
        move = np.r_[force, np.zeros(len(active.weight) - len(x))] * active.weight**2
        return (move - solve(active.matrix @ move))[: len(x)]

    return response
