"""Each kernel answers as the conic route does, on random agents at random prices."""

import numpy as np
import pytest

from nummodel.ir.sharing import split
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.solver import CONIC, SCALAR, VECTOR
from tests.models import random_model

SEEDS = range(40)


def both_routes(seed):
    compiled = random_model(seed)._compiled()
    return [LocalAgents(compiled, split(compiled, False), conic) for conic in (False, True)]


def assert_feasible(agents, x):
    program = agents.program
    excess = program.rows @ program.at(x).z - program.limit
    assert np.where(program.equal, np.abs(excess), excess).max(initial=0) <= 1e-7
    assert (x >= program.lower).all() and (x <= program.upper).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_responses_and_proximal_steps(seed):
    (kernel, conic), draw = both_routes(seed), np.random.default_rng(seed)
    resources = kernel.matrix.shape[0]
    for level in (0.01, 3.0, 0.3):
        price, centre = level * draw.uniform(-0.2, 1, resources), draw.random(len(kernel.size))
        # A best response need not be unique, so responses are compared by what they earn.
        answers = [agents.respond(price, centre) for agents in (kernel, conic)]
        ours, theirs = (kernel.utilities(x).sum() - price @ kernel.load(x) for x in answers)
        assert_feasible(kernel, answers[0])
        assert ours == pytest.approx(theirs, abs=2e-6, rel=1e-6)

        weight, penalty = draw.uniform(0.5, 5, len(centre)), draw.uniform(0.5, 5, resources)
        ours, theirs = (agents.plain_prox(price, weight, centre) for agents in (kernel, conic))
        assert ours == pytest.approx(theirs, abs=2e-4)
        ours, theirs = (a.load(a.prox(price, penalty, centre, True)) for a in (kernel, conic))
        assert ours == pytest.approx(theirs, abs=1e-3)


def test_the_random_agents_cover_every_route():
    routes = np.concatenate([both_routes(seed)[0].responder.routes for seed in SEEDS])
    assert min((routes == route).sum() for route in (SCALAR, VECTOR, CONIC)) >= 20
