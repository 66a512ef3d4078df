"""The agents of an exchange economy, with their holdings as a table of agents by goods."""

import warnings

import cvxpy as cp
import numpy as np

from nummodel.arrays import Floats, Mask, run_of, total_by
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.split import split
from nummodel.subproblems.agents import LocalAgents

_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11, "accept_unknown": True}


class LocalTraders:
    """Implements `algorithms.networks.exchange.Traders`, where the fact "goods to trade" holds."""

    def __init__(self, compiled: Compiled) -> None:
        shared, rows = compiled.shared, compiled.shared.rows
        self._agents = LocalAgents(compiled, split(compiled, False))
        good = np.zeros(compiled.count, dtype=int)
        good[rows.indices] = run_of(rows.indptr)
        self._cells, self._shape = (compiled.owner, good), (compiled.agent_count, rows.shape[0])
        # A good that an agent has no variable for is one of which it holds exactly nothing.
        self.lower, self.upper = (self.table(b) for b in (shared.lower, shared.upper))
        self.unit = total_by(good, compiled.size, rows.shape[0]) / np.diff(rows.indptr)
        factor = rows.data[rows.indptr[:-1]]
        self.total = shared.limit / factor
        self._least = np.where(shared.equal | (factor < 0), self.total, -np.inf)
        self._most = np.where(shared.equal | (factor > 0), self.total, np.inf)
        self.names = {
            name: family.first + index
            for family in compiled.families
            for index, own in enumerate(family.names or ())
            for name in (own, family.agent_name(index))
        }

    def table(self, x: Floats) -> Floats:
        holdings = np.zeros(self._shape)
        holdings[self._cells] = x
        return holdings

    def flat(self, holdings: Floats) -> Floats:
        return holdings[self._cells]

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
        fixed = self._least == self._most
        least = np.where(fixed, 0.0, np.minimum(self._least - total, 0.0) / unit)
        most = np.where(fixed, 0.0, np.maximum(self._most - total, 0.0) / unit)
        d = _most_sure_gain(gradient, lipschitz, (low, high), (least, most))
        # The solver leaves some gains a rounding error below zero. A shorter step lifts them.
        for share in (1.0, 0.9, 0.5):
            step = share * d
            for _ in range(1 if share == 1 else 5):
                step = _balanced(step, least, most)
                gain = (gradient * step).sum(axis=1) - lipschitz / 2 * (step**2).sum(axis=1)
                if (gain >= 0).all():
                    return step * typical
                step[gain < 0] = 0.0
        return np.zeros_like(d)


def _most_sure_gain(
    gradient: Floats, lipschitz: Floats, box: tuple[Floats, Floats], totals: tuple[Floats, Floats]
) -> Floats:
    d, wish = cp.Variable(gradient.shape), gradient / lipschitz[:, None]
    worth = np.linalg.norm(gradient, axis=1).mean() or 1.0
    roots = np.broadcast_to(np.sqrt(lipschitz / 2 / worth)[:, None], gradient.shape)
    gain = cp.sum(cp.multiply(gradient / worth, d)) - cp.sum_squares(cp.multiply(roots, d))
    # An agent is sure not to lose within the ball around its own best step.
    constraints = [cp.SOC(np.linalg.norm(wish, axis=1), d - wish, axis=1)]
    for values, (low, high) in ((d, box), (cp.sum(d, axis=0), totals)):
        fixed = low == high
        above, below = np.isfinite(low) & ~fixed, np.isfinite(high) & ~fixed
        constraints += [values[fixed] == low[fixed]] if fixed.any() else []
        constraints += [values[above] >= low[above]] if above.any() else []
        constraints += [values[below] <= high[below]] if below.any() else []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cp.Problem(cp.Maximize(gain), constraints).solve(solver="CLARABEL", **_TIGHT)
    except cp.SolverError:
        return np.zeros_like(gradient)
    return np.zeros_like(gradient) if d.value is None else np.clip(np.nan_to_num(d.value), *box)


def _balanced(d: Floats, least: Floats, most: Floats) -> Floats:
    """Shrink the purchases or the sales of each good until its total change is within limits."""
    bought, sold = np.maximum(d, 0.0).sum(axis=0), np.maximum(-d, 0.0).sum(axis=0)
    with np.errstate(all="ignore"):
        buying, selling = np.fmin((sold + most) / bought, 1), np.fmin((bought - least) / sold, 1)
    return d * np.where(d > 0, buying, selling)
