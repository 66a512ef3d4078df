"""Which route solves each side's subproblem, and why."""

import numpy as np

from nummodel.algorithms.protocol import Algorithm
from nummodel.arrays import Mask
from nummodel.compiler.smooth import unfit_blocks
from nummodel.errors import listed
from nummodel.export.notation import short
from nummodel.kernels.curves import CODES
from nummodel.subproblems.pair import Subproblems
from nummodel.subproblems.solver import CONIC, ROUTES, SCALAR, VECTOR, BlockSolver

_MOST_FAMILIES = 10


def route_notes(subproblems: Subproblems, kind: type[Algorithm]) -> list[str]:
    notes, agents, provider = [], subproblems.agents, subproblems.provider
    if kind.agent_problem is None:
        notes.append("Agents: no solver, since their step is a formula in their derivatives.")
    else:
        solver = agents.proximal if kind.agent_problem == "prox" else agents.responder
        for family in subproblems.compiled.families[:_MOST_FAMILIES]:
            theirs = (agents.owner >= family.first) & (agents.owner < family.first + family.count)
            notes += _notes(short(family.name), solver, theirs)
    if kind.peer_to_peer or (kind.on_a_graph and kind.provider_problem is None):
        return notes
    if kind.provider_problem is None or not provider.program.count:
        notes.append("Provider: no solver, since its step is a formula.")
    elif provider.is_box and kind.provider_problem != "allocation":
        notes.append("Provider: a formula, since each entry of y only has to lie in an interval.")
    else:
        solver = provider.allocator if kind.provider_problem == "allocation" else provider.supplier
        notes += _notes("Provider", solver, np.ones(solver.program.count, dtype=bool))
    return notes


def _notes(who: str, solver: BlockSolver, variables: Mask) -> list[str]:
    blocks = np.unique(solver.blocks[: solver.program.count][variables])
    notes = []
    for route in np.unique(solver.routes[blocks]):
        chosen = np.zeros(len(solver.routes), dtype=bool)
        chosen[blocks[solver.routes[blocks] == route]] = True
        count = int(chosen.sum())
        parts = "1 part" if count == 1 else f"{count:,} independent parts"
        notes.append(f"{who}: {parts} by the {_route(route)}, since {_why(solver, route, chosen)}.")
    return notes


def _route(route: int) -> str:
    return ROUTES[route] if route != CONIC else "conic route (Clarabel or OSQP)"


def _why(solver: BlockSolver, route: int, chosen: Mask) -> str:
    if route == SCALAR:
        return "a part has one variable, between bounds, and a Newton search finds it"
    if route == VECTOR:
        return "a part has functions of only a few linear forms, under a few linear rows"
    program, blocks = solver.program, solver.blocks
    read = {a.function.name for a in program.layers if chosen[blocks[a.columns]].any()}
    if unknown := sorted(read - set(CODES)):
        return f"no kernel knows {listed(unknown)}"
    if (unfit_blocks(program, blocks) & chosen).any():
        return "a part has nested functions, a curved constraint, or too many forms and rows"
    largest = np.bincount(blocks[: program.count], minlength=len(chosen))[chosen].max()
    return f"a part of {largest:,} variables is too large for the vector kernel"
