"""The round loop of agents that trade with each other."""

from types import ModuleType, SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.algorithms.exchange import Trading
from nummodel.arrays import Floats
from nummodel.export.standalone.archive import load
from nummodel.export.standalone.calculus import Function
from nummodel.export.standalone.sides import Agents
from nummodel.export.standalone.solving import Solver
from nummodel.export.standalone.stopping import MARGIN, iterate_file
from nummodel.runtime.loop import Limits
from nummodel.runtime.loop import run as run_rounds
from nummodel.runtime.trades import PairwiseTrades
from nummodel.subproblems.steps.trading import LocalTraders


class Traders(LocalTraders):
    """Holdings as a table of agents by goods."""

    def __init__(self, agents: Any, setup: Any) -> None:
        self._agents, self.deadline = agents, np.inf
        self.cells, self._shape = (setup.owner, setup.good), setup.holdings[0].shape
        self.lower, self.upper = setup.holdings
        self.unit, self.least, self.most = setup.goods
        self.names = dict(zip(setup.names.tolist(), setup.numbers.tolist(), strict=True))


class ParetoMonitor:
    """It stands outside the trades, and finds what could still be gained with nobody losing."""

    def __init__(self, reference: ModuleType, traders: Traders, setup: Any, tol: float) -> None:
        self._traders, self.enough = traders, MARGIN * tol * float(setup.scale)
        utility, variables = reference.utility, reference.variables
        self._utility, self._leeway = Function(utility, variables), 1e-9 * setup.scale
        least = cp.Parameter(utility.shape, name="least")
        problem = cp.Problem(
            reference.problem.objective, [*reference.constraints, utility >= least]
        )
        self._solver = Solver(problem, variables, setup.box, setup.objective_scale)

    def evaluate(self, holdings: Floats) -> Any:
        return None, self._traders.flat(holdings), None

    def left_to_gain(self, holdings: Floats) -> float:
        now = self._utility(self._traders.flat(holdings))
        try:
            best = self._solver.solve(least=now - self._leeway / len(now))
        except cp.SolverError:
            return np.inf
        return float(np.sum(self._utility(best) - now))


def run(kind: Any, options: Any, flags: Any, *stated: ModuleType) -> str:
    """`stated` is reference.py and agents.py. Returns why the run ended."""
    setup = load("support/setup.npz")
    traders = Traders(Agents(stated[1], setup), setup)
    trading = Trading(traders, traders.table(setup.start), options, flags.seed)
    monitor = ParetoMonitor(stated[0], traders, setup, flags.tol)
    network: Any = SimpleNamespace(drop=0.0, active=1.0)
    most = flags.max_rounds or kind.default_rounds
    log: Any = SimpleNamespace(round=0, messages=0, numbers=0, keeps_iterates=False)
    with iterate_file(flags.out, setup) as write:
        log.note = lambda name, info, x, price: write(log.round, x)
        peers = PairwiseTrades(trading, monitor, log, network)
        outcome = run_rounds(peers, Limits(most))
    reasons = {
        "certified": "no more is to be gained with nobody losing",
        "rounds": "it is out of rounds",
    }
    return f"Stopped after {log.round:,} rounds: {reasons.get(outcome, peers.ended or outcome)}."
