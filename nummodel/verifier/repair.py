"""Turning a slightly infeasible point into a feasible one."""

import numpy as np

from nummodel.arrays import Mask, reduce_runs
from nummodel.compiler.compiled import Compiled
from nummodel.kernels.graph import least_by_column
from nummodel.verifier.certificate import Candidate


def packing_rows(compiled: Compiled) -> Mask:
    """The rows that cap a positive sum of nonnegative variables, where less is safe."""
    if "packing" not in compiled.cache:
        rows = compiled.central.rows
        shrinkable = np.zeros(rows.shape[1], dtype=bool)
        shrinkable[: compiled.count] = compiled.central.lower >= 0
        safe = (rows.data > 0) & shrinkable[rows.indices]
        packing = reduce_runs(np.logical_and, safe, rows.indptr, True)
        compiled.cache["packing"] = packing & (compiled.central.limit >= 0)
    return compiled.cache["packing"]


def scaled_back(candidate: Candidate) -> Candidate | None:
    """Each variable divided by the worst overload among the capacities that it uses."""
    compiled, program = candidate.compiled, candidate.compiled.central
    if program.equal.any():
        return None
    over = packing_rows(compiled) & (candidate.excess > 0)
    if not over.any():
        return None
    x = candidate.x
    with np.errstate(all="ignore"):
        floor = np.where(program.lower > 0, program.lower, 0.0)
        room = program.limit - (program.rows[:, : len(x)] @ floor if floor.any() else 0.0)
        share = np.where(over, room / (room + candidate.excess) * (1 - 1e-15), 1.0)
    factor = np.ones(program.width)
    least_by_column(program.rows.indptr, program.rows.indices, share, factor)
    return Candidate.at(compiled, floor + (x - floor) * factor[: len(x)])


def mixed(candidate: Candidate, anchor: Candidate) -> Candidate | None:
    """The point nearest the candidate, on the way to a feasible anchor, that convexity clears."""
    over = (candidate.excess > 0) & ~candidate.compiled.central.equal & (anchor.excess < 0)
    if not over.any() or not np.isfinite(candidate.excess).all():
        return None
    share = (candidate.excess[over] / (candidate.excess[over] - anchor.excess[over])).max()
    return Candidate.at(candidate.compiled, candidate.x + share * (anchor.x - candidate.x))
