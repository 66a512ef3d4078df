"""Judging an exchange as it goes: a bound on the welfare, and one on the Pareto gap."""

import numpy as np

from nummodel.algorithms.networks.exchange import Exchange
from nummodel.arrays import Floats, run_of, total_by
from nummodel.certificate.primal import Candidate
from nummodel.certificate.verdict import Certificate
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.program import Dual
from nummodel.runtime.recorder import Standing
from nummodel.runtime.sides import Sides
from nummodel.subproblems.steps.trading import LocalTraders
from nummodel.verifier.judge import bound_at
from nummodel.verifier.pareto import ParetoGap, pareto_gap
from nummodel.verifier.reference import solve_centrally


class Umpire:
    """Implements `runtime.peers.Umpire`.

    Selfish agents never agree on a price, so the welfare bound starts from the mean of their
    marginal utilities. The reference solve tightens it when a certificate is first asked for.
    """

    def __init__(
        self, compiled: Compiled, traders: LocalTraders, endowment: Floats, tol: float
    ) -> None:
        self.compiled, self.endowment = compiled, endowment
        self._traders, self._tol = traders, tol
        rows = compiled.shared.rows
        marginal = traders.flat(traders.gradient(traders.table(endowment)))[rows.indices]
        mean = total_by(run_of(rows.indptr), marginal / rows.data, rows.shape[0])
        dual = Dual(mean / np.diff(rows.indptr), [])
        self.dual_bound = bound_at(Sides(compiled, Exchange, endowment), dual, endowment)
        self._scale = Certificate.of(Candidate.at(compiled, endowment), self.dual_bound, tol).scale
        self._known = endowment, ParetoGap()

    @property
    def enough(self) -> float:
        return self._tol * self._scale

    def glance(self, holdings: Floats) -> tuple[Standing, Floats, Floats]:
        x, objective = self._traders.flat(holdings), self.compiled.objective
        here, bound = Candidate.at(self.compiled, x), self.dual_bound.value
        gap = abs(here.value - bound) / self._scale
        gap = np.inf if np.isnan(gap) else gap
        standing = Standing(
            objective(here.value), objective(bound), np.nan, gap, here.violation, gap
        )
        return standing, x, self.dual_bound.dual.multipliers

    def left_to_gain(self, holdings: Floats) -> float:
        x = self._traders.flat(holdings)
        if np.isfinite(known := self.known_gap(x).bound):
            return known
        tight = solve_centrally(self.compiled).certificate.dual_bound
        self.dual_bound = max(self.dual_bound, tight, key=lambda bound: bound.value)
        welfare = Certificate.of(Candidate.at(self.compiled, x), self.dual_bound, self._tol)
        self._scale = welfare.scale
        gap = ParetoGap(welfare.gap * welfare.scale)
        if gap.bound > self.enough:
            gap = pareto_gap(self.compiled, x, self._scale, self.enough, self._traders.deadline)
        self._known = x, gap
        return gap.bound

    def known_gap(self, x: Floats) -> ParetoGap:
        """What has been certified of this very point, if anything."""
        return self._known[1] if np.array_equal(x, self._known[0]) else ParetoGap()
