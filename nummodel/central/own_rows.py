"""Infeasibility that one agent's own rows prove, found before any round.

A few sweeps of relaxation meet the rows of nearly every feasible agent. The agents that stay
furthest from theirs are then solved for, and only a Farkas ray counts.
"""

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.central.attempt import TIGHT, attempt
from nummodel.central.infeasibility import proved_by
from nummodel.certificate.primal import Candidate
from nummodel.ir import connectivity
from nummodel.ir.compiled import Compiled
from nummodel.kernels import graph
from nummodel.repair.primal import linearized

_SWEEPS, _TANGENTS = 8, 2
# Rows that are met to this share of their size raise no suspicion.
_MET = 1e-5
_MOST_SUSPECTS, _MOST_VARIABLES = 20, 1000


def why_an_agent_cannot(compiled: Compiled) -> str | None:
    private = compiled.private
    if not len(private.limit):
        return None
    # Doing nothing keeps most agents' rows.
    idle = private.rows @ private.at(np.clip(0.0, private.lower, private.upper)).z - private.limit
    if np.where(private.equal, idle == 0, idle <= 0).all():
        return None
    owners = connectivity.all_owners(private, compiled.owner)
    row_owner = np.maximum(connectivity.row_owners(private.rows, owners), 0)
    # Bound propagation has settled an agent with one linear row.
    if private.has_linear_rows and np.bincount(row_owner).max() < 2:
        return None
    missed = np.zeros(compiled.agent_count)
    np.maximum.at(missed, row_owner, _missed(compiled))
    suspects = np.argsort(-missed)[: min(_MOST_SUSPECTS, np.count_nonzero(missed > _MET))]
    if not len(suspects):
        return None
    sizes = np.bincount(compiled.owner[compiled.is_agent_var])[suspects]
    suspects = suspects[np.cumsum(sizes) <= _MOST_VARIABLES]
    return _proof(compiled, suspects, row_owner) if len(suspects) else None


@np.errstate(all="ignore")
def _missed(compiled: Compiled) -> Floats:
    """Each private row's excess after the sweeps, as a share of its size."""
    private, x, count = compiled.private, compiled.nominal_point.copy(), len(compiled.private.limit)
    for _ in range(1 if private.has_linear_rows else _TANGENTS):
        matrix, limit = private.rows, private.limit
        if not private.has_linear_rows:
            tangents, excess, _, _ = linearized(Candidate.at(compiled, x))
            matrix = tangents[:count]
            limit = matrix @ x - excess[:count]
        rows = matrix.indptr, matrix.indices, matrix.data, limit, private.equal
        graph.relax(*rows, private.lower, private.upper, compiled.x_scale, _SWEEPS, x)
    z = private.at(x).z
    excess = private.rows @ z - private.limit
    size = private.magnitudes @ np.abs(z) + np.abs(private.limit)
    return np.nan_to_num(np.where(private.equal, np.abs(excess), excess) / size)


def _proof(compiled: Compiled, suspects: Ints, row_owner: Ints) -> str | None:
    central, at = compiled.central, compiled.nominal_point
    variables = np.flatnonzero(np.isin(compiled.owner, suspects))
    rows = np.flatnonzero(np.isin(row_owner, suspects))
    part = central.part(np.zeros(central.width), rows, variables)
    size = np.maximum(np.abs(at), compiled.x_scale)[variables]
    found = attempt(part.program, at[variables], size, "CLARABEL", TIGHT)
    if found.ray is None:
        return None
    ray = central.blank_dual()
    part.scatter(found.ray, ray)
    return proved_by(compiled, ray)
