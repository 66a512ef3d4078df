"""The round loop."""

from types import ModuleType
from typing import Any

import numpy as np

from nummodel.algorithms.protocol import Survey
from nummodel.arrays import Floats
from nummodel.export.standalone.archive import load
from nummodel.export.standalone.sides import Agents, Provider
from nummodel.export.standalone.stopping import MARGIN, StoppingTest, iterate_file


def run(kind: Any, options: Any, flags: Any, *stated: ModuleType) -> str:
    """`stated` is reference.py, agents.py and provider.py. Returns why the run ended."""
    setup = load("support/setup.npz")
    stopping = StoppingTest(stated[0], setup)
    agents, provider = Agents(stated[1], setup), Provider(stated[2], setup)
    method = kind(provider, survey(setup, flags.seed), options)
    state = method.first_state(agents, setup.start[setup.held])
    rounds, most, size = 0, flags.max_rounds or method.default_rounds, setup.box[2]

    def whole(x: Floats) -> Floats:
        joined = np.empty(len(setup.start))
        joined[setup.held], joined[setup.own] = x, provider.own
        return joined

    with iterate_file(flags.out, setup) as write:
        while True:
            method.rounds_left = most - rounds
            message = method.broadcast()
            state = method.agent_step(agents, state, message)
            method.provider_step(method.reply(agents, state, message))
            if method.mid_round:
                continue
            rounds += method.steps_taken

            # The last row is the best of x, any average, and these scaled back to the capacities.
            offers = [whole(state[name]) for name in method.offers]
            offers += [stopping.scaled_back(offer) for offer in offers]
            errors = [stopping.error(offer) for offer in offers]
            sane = (np.abs(offers[0]) < 1e30 * size).all() and np.isfinite(method.price).all()
            if min(errors) <= MARGIN * flags.tol:
                why = f"it is within {flags.tol:g} of the optimum"
            elif not sane:
                why = "it blew up"
            else:
                why = method.ended or ("it is out of rounds" if rounds >= most else "")
            write(rounds, offers[int(np.argmin(errors)) if why else 0])
            if why:
                return f"Stopped after {rounds:,} rounds, at an error of {min(errors):.2g}: {why}."


def survey(setup: Any, seed: int) -> Survey:
    """What the provider learns before the first round."""
    return Survey(
        load=setup.matrix @ setup.start[setup.held],
        agents=int(setup.agents),
        users=setup.users,
        quantity=setup.quantity,
        worth=setup.worth,
        price=getattr(setup, "price", None),
        memory={},
        facts=set(setup.facts.tolist()).__contains__,
        coupling_norm=lambda: float(setup.coupling_norm),
        forced=False,
        faulty=False,
        recording=False,
        rng=np.random.default_rng(seed),
    )
