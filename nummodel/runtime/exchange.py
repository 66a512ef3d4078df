"""Running `exchange`: its endowment, its Pareto certificate, its checkpoint and its result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from nummodel.algorithms import registry
from nummodel.algorithms.exchange import Deal, Exchange, Trading
from nummodel.arrays import Floats, run_of, total_by
from nummodel.central import pareto
from nummodel.central.pareto import ParetoGap, pareto_gap
from nummodel.central.reference import solve_centrally
from nummodel.certificate.dual import bound_of
from nummodel.certificate.primal import Candidate
from nummodel.certificate.verdict import Certificate
from nummodel.errors import InputError
from nummodel.files.archive import Content
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Dual, packed_dual
from nummodel.ir.reading import read_point
from nummodel.kernels import clock
from nummodel.repair.bounds import bound_at
from nummodel.result import Ending, Result, Status
from nummodel.runtime import snapshot
from nummodel.runtime.checkpoint import Checkpoint, Generation
from nummodel.runtime.faults import FaultInjector
from nummodel.runtime.loop import Outcome
from nummodel.runtime.request import Request
from nummodel.runtime.results import Summary, conclude, ending_of, record_of
from nummodel.runtime.start import read_start
from nummodel.runtime.trace import IterationInfo, Recorder
from nummodel.runtime.trades import PairwiseTrades
from nummodel.subproblems.pair import Subproblems
from nummodel.subproblems.steps.trading import LocalTraders


class ParetoMonitor:
    """Implements `trades.GainMonitor`.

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
        self.dual_bound = bound_at(Subproblems.of(compiled, False, endowment), dual, endowment)
        self.scale = Certificate.of(Candidate.at(compiled, endowment), self.dual_bound, tol).scale
        self._known = endowment, ParetoGap()

    @property
    def enough(self) -> float:
        return self._tol * self.scale

    def flat(self, holdings: Floats) -> Floats:
        return self._traders.flat(holdings)

    def evaluate(self, holdings: Floats) -> tuple[IterationInfo, Floats, Floats]:
        x, objective = self._traders.flat(holdings), self.compiled.objective
        here, bound = Candidate.at(self.compiled, x), self.dual_bound.value
        gap = abs(here.value - bound) / self.scale
        gap = np.inf if np.isnan(gap) else gap
        info = IterationInfo(
            objective(here.value), objective(bound), np.nan, gap, here.violation, gap
        )
        return info, x, self.dual_bound.dual.multipliers

    def left_to_gain(self, holdings: Floats) -> float:
        x = self._traders.flat(holdings)
        if np.isfinite(known := self.known_gap(x).bound):
            return known
        tight = solve_centrally(self.compiled).certificate.dual_bound
        self.dual_bound = max(self.dual_bound, tight, key=lambda bound: bound.value)
        welfare = Certificate.of(Candidate.at(self.compiled, x), self.dual_bound, self._tol)
        self.scale = welfare.scale
        gap = ParetoGap(welfare.gap * welfare.scale)
        if gap.bound > self.enough:
            gap = pareto_gap(self.compiled, x, self.scale, self.enough, self._traders.deadline)
        self._known = x, gap
        return gap.bound

    def known_gap(self, x: Floats) -> ParetoGap:
        """What has been certified of this very point, if anything."""
        return self._known[1] if np.array_equal(x, self._known[0]) else ParetoGap()


class Trades(PairwiseTrades):
    """With what the driver asks of any stepper."""

    monitor: ParetoMonitor

    @staticmethod
    def of(compiled: Compiled, request: Request, recorder: Recorder, deadline: float) -> "Trades":
        traders = LocalTraders(compiled, deadline)
        endowment = endowment_of(compiled, traders, request)
        options = registry.parse_options(request.algorithm, request.options)
        with np.errstate(all="ignore"):
            trading = Trading(traders, traders.table(endowment), options, request.seed)
            monitor = ParetoMonitor(compiled, traders, endowment, request.tol)
        network = FaultInjector(request.network, compiled.agent_count, request.seed).network
        return Trades(trading, monitor, recorder, network)

    def round_limit(self, rounds_left: int | None) -> int:
        return Exchange.default_rounds if rounds_left is None else self.recorder.round + rounds_left

    def can_resume(self, outcome: Outcome | None) -> bool:
        """Other endings leave a round unfinished, or are reached again from the last saving."""
        return outcome in (None, Outcome.ROUNDS)

    def back_up(self) -> None:
        """There are no workers to lose."""

    def provider_state(self) -> Content:
        deals = snapshot.to_plain([(deal.agents, deal.guarantees) for deal in self.deals])
        return {"run": snapshot.capture(self), "deals": deals}

    def restore_state(self, saved: Content) -> None:
        snapshot.restore(self, saved["run"])
        self.deals[:] = [Deal(*deal) for deal in snapshot.from_plain(saved["deals"])]

    def save(self, checkpoint: Checkpoint, note: str) -> None:
        bound = self.monitor.dual_bound
        monitor = {
            "dual": packed_dual(bound.dual),
            "response": bound.response,
            "scale": self.monitor.scale,
        }
        common = {"algorithm": "exchange", "recorder": self.recorder.capture()}
        checkpoint.write(common | self.provider_state() | monitor, {})

    def restore(self, common: Content, generation: Generation) -> str:
        self.restore_state(common)
        self.recorder.restore(common["recorder"])
        monitor = self.monitor
        monitor.dual_bound = bound_of(monitor.compiled, Dual(**common["dual"]), common["response"])
        monitor.scale = float(common["scale"])
        return ""

    def conclude(self, request: Request, outcome: Outcome) -> Result:
        monitor, tol = self.monitor, request.tol
        if outcome in (Outcome.ROUNDS, Outcome.ENDED):
            try:
                monitor.left_to_gain(self.trading.holdings)
            except KeyboardInterrupt:
                outcome = Outcome.INTERRUPTED
            except clock.OutOfTime:
                outcome = Outcome.TIME
        compiled, endowment = monitor.compiled, monitor.endowment
        x = endowment if outcome == Outcome.DIVERGED else monitor.flat(self.trading.holdings)
        ending = {
            Outcome.DIVERGED: Ending(
                Status.DIVERGED, f"a trade left a utility's domain in round {self.recorder.round:,}"
            ),
            Outcome.CERTIFIED: Ending(Status.STOPPED, "nothing is left to trade"),
        }.get(outcome) or ending_of(outcome, request.algorithm, self.ended, request, self.recorder)
        record = record_of(
            compiled, request, request.algorithm, self.recorder, self.ended, endowment, x
        )
        summary = Summary(
            request.algorithm,
            ending,
            self.recorder,
            self.recorder.seconds,
            record=replace(record, provider=self.provider_state()),
            endowment=compiled.layout.arrays(endowment),
        )
        result = conclude(
            Certificate.of(Candidate.at(compiled, x), monitor.dual_bound, tol), summary
        )
        status, message, left = result.status, result.message, monitor.known_gap(x)
        loss = pareto.worst_loss(compiled, endowment, x, result.scale, pareto.LEEWAY * tol)
        if loss:
            message += f" Against the endowment, {loss}: lipschitz is too small."
        elif status == Status.OPTIMAL:
            message += " Nobody is worse off than at the start."
        elif left.bound <= tol * result.scale and result.violation <= tol:
            status, message = Status.PARETO.value, pareto_message(tol, result.gap)
        elif left.found > 0:
            message += f" The agents can still gain {left.found:.3g} in all, with nobody losing."
        if request.start is None:
            message += " With no start given, the endowment was an even split."
        if self.joint_steps:
            message += f" Joint steps after a stall: {self.joint_steps:,}."
        if status == Status.PARETO.value and np.array_equal(x, endowment):
            one_good = ", as with one good that all want" if len(compiled.shared.limit) == 1 else ""
            message += f" Nothing moved: the endowment was Pareto optimal already{one_good}."
        return replace(result, status=status, message=message)


def endowment_of(compiled: Compiled, traders: LocalTraders, request: Request) -> Floats:
    if request.start is None:
        x, place = traders.flat(traders.even_split()), "exchange needs a start: an even split fails"
    else:
        x, place = read_start(compiled, request.start).x, "start is not a feasible endowment"
        # Nobody's endowment is made up in part.
        arrays = request.start.values if isinstance(request.start, Result) else request.start
        x = read_point(compiled, cast(Mapping[object, object], arrays), x, "start")
    violation = Candidate.at(compiled, x).worst
    if violation.share > request.tol:
        raise InputError(f"{place}, as {violation.describe(compiled)}")
    x = np.clip(x, compiled.central.lower, compiled.central.upper)
    if not (finite := np.isfinite(pareto.utilities(compiled, x))).all():
        name = compiled.agent_name(int(np.argmin(finite)))
        raise InputError(f"{place}, as the utility of {name} is not finite there")
    return x


def pareto_message(tol: float, gap: float) -> str:
    return (
        f"certified Pareto optimal to {tol:g}, and nobody is worse off than at the start. "
        f"The gap of {gap:.2g} to the most welfare is the price of selfishness."
    )
