"""From prices to a dual bound, and from a rough point and dual to their best certificate."""

from collections.abc import Callable
from functools import cache

import numpy as np

from nummodel.arrays import Floats
from nummodel.certificate.dual import Box, DualBound, bound_of
from nummodel.certificate.primal import Candidate
from nummodel.certificate.verdict import Certificate, Verdict
from nummodel.ir.compiled import join_duals
from nummodel.ir.program import Dual, Program
from nummodel.kernels import clock
from nummodel.repair.dual import jointly_repaired, repaired
from nummodel.repair.primal import projected
from nummodel.subproblems.agents import FAR, LocalAgents
from nummodel.subproblems.pair import Subproblems


def agents_dual(
    agents: LocalAgents, program: Program, charge: Callable[[], Box], near: Floats
) -> tuple[Dual, Floats]:
    """The agents' own multipliers or those of their responses to a charge, and where they hold.

    Each agent then repairs its own dual where a side of its box is open or far away.
    """
    if (dual := agents.offered_dual()) is None:
        near = agents.responder.solve(charge()[0], near).copy()
        dual = agents.responder.dual()
    if agents.has_far_sides:
        line = DualBound.of(program, (agents.lower, agents.upper), dual, near, charge())
        radius = FAR * agents.size
        dual = repaired(program, line, near, agents.size, radius, charge()).dual
    return dual, near


def bound_at(subproblems: Subproblems, shared: Dual, near: Floats) -> DualBound:
    """The bound from the shared program's multipliers and the agents' responses to them."""
    compiled, split = subproblems.compiled, subproblems.split

    @cache
    def charge() -> Box:
        line = DualBound.of(compiled.shared, compiled.box, shared, near)
        slope, forces = split.agents_part(line.slope), split.agents_part(line.forces)
        return slope - split.linear_cost, np.maximum(forces - np.abs(split.linear_cost), 0.0)

    private, response = agents_dual(
        subproblems.agents, split.agents, charge, split.agents_part(near)
    )
    if len(split.provider_vars):
        response, held = near.copy(), response
        response[split.agent_vars] = held
    return bound_of(compiled, join_duals(private, shared), response)


def rests_on_far_sides(verdict: Verdict) -> bool:
    """Whether a repair of the dual could close most of the gap."""
    terms = verdict.terms
    return terms.far_loss > 0 and terms.far_loss >= 0.9 * abs(terms.value - terms.bound)


def certify(candidate: Candidate, bound: DualBound, tol: float) -> Certificate:
    """The certificate of a point and a dual, after whichever repairs it needs."""
    if not candidate.feasible:
        candidate = projected(candidate) or candidate
    found = Certificate.of(candidate, bound, tol)
    if not found.optimal and found.terms.far_loss > 0 and clock.left(grace=0.5) > 0:
        found = Certificate.of(candidate, jointly_repaired(candidate, bound), tol)
    return found
