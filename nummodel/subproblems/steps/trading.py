"""The agents of an exchange economy, with their holdings as a table of agents by goods."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from nummodel.arrays import Floats, Mask, run_of, total_by
from nummodel.ir.compiled import Compiled
from nummodel.ir.sharing import split
from nummodel.kernels import clock
from nummodel.subproblems.agents import LocalAgents

# A margin of gain keeps the solver's rounding from costing anybody. The least that works is used.
_MARGINS = (1e-6, 1e-4, 1e-2)


def tight_settings(deadline: float) -> dict[str, float]:
    """For Clarabel. `deadline` is a reading of `clock.now`."""
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
    seconds = max(deadline - clock.now(), 1e-3)
    return {**tolerances, "time_limit": seconds}


class LocalTraders:
    """Implements `algorithms.networks.exchange.Traders`, where the fact "goods to trade" holds."""

    def __init__(self, compiled: Compiled, deadline: float) -> None:
        self.deadline = deadline
        shared, rows = compiled.shared, compiled.shared.rows
        self._agents = LocalAgents(compiled, split(compiled, False))
        good = np.zeros(compiled.count, dtype=int)
        good[rows.indices] = run_of(rows.indptr)
        self.cells, self._shape = (compiled.owner, good), (compiled.agent_count, rows.shape[0])
        # A good that an agent has no variable for is one of which it holds exactly nothing.
        self.lower, self.upper = (self.table(b) for b in (shared.lower, shared.upper))
        self.unit = total_by(good, compiled.x_scale, rows.shape[0]) / np.diff(rows.indptr)
        factor = rows.data[rows.indptr[:-1]]
        self.total = shared.limit / factor
        self.least = np.where(shared.equal | (factor < 0), self.total, -np.inf)
        self.most = np.where(shared.equal | (factor > 0), self.total, np.inf)
        self.names: Mapping[str, int] = compiled.agent_numbers

    def table(self, x: Floats) -> Floats:
        holdings = np.zeros(self._shape)
        holdings[self.cells] = x
        return holdings

    def flat(self, holdings: Floats) -> Floats:
        return holdings[self.cells]

    def utilities(self, holdings: Floats) -> Floats:
        return self._agents.utilities(self.flat(holdings))

    def gradient(self, holdings: Floats) -> Floats:
        """Just inside the bounds where a utility is infinitely steep on them."""
        gradient = self.table(self._agents.gradient(self.flat(holdings)))
        if (steep := ~np.isfinite(gradient).all(axis=1)).any():
            margin = np.minimum(1e-6 * self.unit, (self.upper - self.lower) / 2)
            inside = self.flat(np.clip(holdings, self.lower + margin, self.upper - margin))
            gradient[steep] = self.table(self._agents.gradient(inside))[steep]
        return np.where(np.isfinite(gradient), gradient, 0.0)

    def even_split(self) -> Floats:
        """Each total in equal parts above the agents' minimums, as far as their bounds allow."""
        base = np.where(np.isfinite(self.lower), self.lower, np.minimum(self.upper, 0.0))
        holdings = np.clip(base, self.lower, self.upper)
        for _ in range(len(holdings)):
            left = self.total - holdings.sum(axis=0)
            takers = np.where(left > 0, holdings < self.upper, holdings > self.lower)
            wanted = holdings + takers * left / np.maximum(takers.sum(axis=0), 1)
            holdings = np.clip(wanted, self.lower, self.upper)
            if np.array_equal(holdings, wanted):
                break
        return holdings

    def joint_trade(
        self, holdings: Floats, gradient: Floats, lipschitz: Floats, unit: Floats, awake: Mask
    ) -> Floats:
        """The sum of the gains is maximized, since the least is zero if one agent is content."""
        total, typical = holdings.sum(axis=0), float(np.mean(self.unit / unit))
        # The solver sees holdings of about one.
        unit, gradient, lipschitz = unit * typical, gradient * typical, lipschitz * typical**2
        low = np.where(awake[:, None], (self.lower - holdings) / unit, 0.0)
        high = np.where(awake[:, None], (self.upper - holdings) / unit, 0.0)
        # Where a total is only a limit, what is left of it may be taken, and anything given back.
        fixed = self.least == self.most
        least = np.where(fixed, 0.0, np.minimum(self.least - total, 0.0) / unit)
        most = np.where(fixed, 0.0, np.maximum(self.most - total, 0.0) / unit)
        best, most_gain = np.zeros_like(holdings), 0.0
        for margin in _MARGINS:
            d = _most_sure_gain(
                gradient, lipschitz, (low, high), (least, most), margin, self.deadline
            )
            promised = _gains(gradient, lipschitz, d).sum()
            for share in (1.0, 0.9):
                step = _harmless(gradient, lipschitz, share * d, least, most)
                if (gain := _gains(gradient, lipschitz, step).sum()) > most_gain:
                    best, most_gain = step, gain
            if most_gain > max(promised, 0.0) / 2 or clock.now() > self.deadline:
                break
        return best * typical


def _gains(gradient: Floats, lipschitz: Floats, d: Floats) -> Floats:
    return (gradient * d).sum(axis=1) - lipschitz / 2 * (d**2).sum(axis=1)


def _harmless(
    gradient: Floats, lipschitz: Floats, d: Floats, least: Floats, most: Floats
) -> Floats:
    """Leave out whoever the solver's rounding would cost anything, and mend the totals."""
    for _ in range(10):
        d = _balanced(d, least, most)
        if not (losing := _gains(gradient, lipschitz, d) < 0).any():
            return d
        d[losing] = 0.0
    return np.zeros_like(d)


def _most_sure_gain(
    gradient: Floats,
    lipschitz: Floats,
    box: tuple[Floats, Floats],
    totals: tuple[Floats, Floats],
    margin: float,
    deadline: float,
) -> Floats:
    """Each agent gains at least `margin` of its slope for each unit that it moves."""
    d, length = cp.Variable(gradient.shape), cp.Variable(len(gradient))
    steepness = np.linalg.norm(gradient, axis=1)
    worth, own = steepness.mean() or 1.0, np.maximum(steepness, np.sqrt(steepness * lipschitz))
    own = np.where(own > 0, own, lipschitz)
    roots = np.broadcast_to(np.sqrt(lipschitz / 2 / worth)[:, None], gradient.shape)
    gain = cp.sum(cp.multiply(gradient / worth, d)) - cp.sum_squares(cp.multiply(roots, d))
    risk = cp.square(cp.multiply(np.sqrt(lipschitz / 2 / own), length))
    risk += cp.multiply(margin * steepness / own, length)
    linear = cp.sum(cp.multiply(gradient / own[:, None], d), axis=1)
    constraints = [cp.SOC(length, d, axis=1), linear >= risk]
    for values, (low, high) in ((d, box), (cp.sum(d, axis=0), totals)):
        fixed = low == high
        above, below = np.isfinite(low) & ~fixed, np.isfinite(high) & ~fixed
        constraints += [values[fixed] == low[fixed]] if fixed.any() else []
        constraints += [values[above] >= low[above]] if above.any() else []
        constraints += [values[below] <= high[below]] if below.any() else []
    problem = cp.Problem(cp.Maximize(gain), constraints)
    # One thread, as a forked child would wait for ever on its parent's thread pool.
    settings = {"accept_unknown": True, "max_threads": 1, **tight_settings(deadline)}
    # In steps, since `solve` warns of an inaccurate answer, which the caller checks for itself.
    data, chain, inverse = problem.get_problem_data("CLARABEL", solver_opts=settings)
    solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=settings), inverse)
    if (found := (solution.primal_vars or {}).get(d.id)) is None:
        return np.zeros_like(gradient)
    return np.clip(np.nan_to_num(found), *box)


def _balanced(d: Floats, least: Floats, most: Floats) -> Floats:
    """Shrink the purchases or the sales of each good until its total change is within limits."""
    bought, sold = np.maximum(d, 0.0).sum(axis=0), np.maximum(-d, 0.0).sum(axis=0)
    with np.errstate(all="ignore"):
        buying, selling = np.fmin((sold + most) / bought, 1), np.fmin((bought - least) / sold, 1)
    return d * np.where(d > 0, buying, selling)
