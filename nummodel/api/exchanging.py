"""Running `exchange`, and judging any allocation against an endowment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nummodel.algorithms import registry
from nummodel.algorithms.networks.exchange import Exchange, Trading
from nummodel.api import solving
from nummodel.api.keeping_trades import TradeKeeper
from nummodel.api.starting import read_start
from nummodel.arrays import Floats
from nummodel.certificate.primal import Candidate
from nummodel.certificate.verdict import Certificate
from nummodel.compiler.compiled import Compiled
from nummodel.errors import InputError, NotApplicableError
from nummodel.result import Result, Trace
from nummodel.runtime.loop import Limits
from nummodel.runtime.network import Carrier
from nummodel.runtime.peers import PeerRun
from nummodel.runtime.recorder import Recorder
from nummodel.subproblems.steps.trading import LocalTraders
from nummodel.verifier import diagnosis, pareto
from nummodel.verifier.candidates import read_point
from nummodel.verifier.checks.exchange import LEEWAY, Dealings, check_dealings
from nummodel.verifier.findings import Report
from nummodel.verifier.judge import no_bound
from nummodel.verifier.outcome import conclude, named_values
from nummodel.verifier.umpire import Umpire
from nummodel.verifier.verdict import Truth


def solve(compiled: Compiled, request: solving.Request) -> Result:
    if reason := solving.refusal(compiled, request):
        raise NotApplicableError(reason)
    if compiled.infeasible:
        return _hopeless(compiled, request, ("infeasible", compiled.infeasible))
    if reason := diagnosis.plainly_unbounded(compiled):
        return _hopeless(compiled, request, ("unbounded", reason))
    recorder = Recorder(keeps_iterates=request.record)
    deadline = recorder.started + (np.inf if request.time_limit is None else request.time_limit)
    traders = LocalTraders(compiled, deadline)
    endowment = endowment_of(compiled, traders, request)
    options = registry.parse_options(request.algorithm, request.options)
    with np.errstate(all="ignore"):
        trading = Trading(traders, traders.table(endowment), options, request.seed)
        umpire = Umpire(compiled, traders, endowment, request.tol)
    network = Carrier(request.network, compiled.agent_count, request.seed).network
    run = PeerRun(trading, umpire, recorder, network)
    rounds = request.max_rounds or Exchange.default_rounds
    limits = Limits(rounds, deadline, request.callback)
    if request.checkpoint is not None:
        keeper = TradeKeeper(request, run, umpire)
        keeper.resume()
        limits.pause = keeper.pause
    outcome = run.play(limits)
    if outcome in ("rounds", "ended"):
        try:
            umpire.left_to_gain(trading.holdings)
        except KeyboardInterrupt:
            outcome = "interrupted"
    x = endowment if outcome == "diverged" else traders.flat(trading.holdings)
    return _result(request, run, umpire, outcome, x)


def _hopeless(compiled: Compiled, request: solving.Request, fault: tuple[str, str]) -> Result:
    x = compiled.middle
    certificate = Certificate.of(Candidate.at(compiled, x), no_bound(compiled, x), request.tol)
    return conclude(certificate, request.tol, request.algorithm, fault)


def endowment_of(compiled: Compiled, traders: LocalTraders, request: solving.Request) -> Floats:
    if request.start is None:
        x, place = traders.flat(traders.even_split()), "exchange needs a start: an even split fails"
    else:
        x, place = read_start(compiled, request.start).x, "start is not a feasible endowment"
        # Nobody's endowment is made up in part.
        arrays = request.start.values if isinstance(request.start, Result) else request.start
        x = read_point(compiled, arrays, x, "start")
    breach = Candidate.at(compiled, x).worst
    if breach.share > request.tol:
        raise InputError(f"{place}, as {breach.describe(compiled)}")
    x = np.clip(x, compiled.central.lower, compiled.central.upper)
    if not (finite := np.isfinite(pareto.utilities(compiled, x))).all():
        name = compiled.agent_name(int(np.argmin(finite)))
        raise InputError(f"{place}, as the utility of {name} is not finite there")
    return x


def _result(
    request: solving.Request, run: PeerRun, umpire: Umpire, outcome: str, x: Floats
) -> Result:
    compiled, recorder, tol = umpire.compiled, run.recorder, request.tol
    otherwise = {
        "rounds": ("limit", f"out of rounds after {recorder.round:,}"),
        "time": ("limit", f"out of time after {request.time_limit} s"),
        "diverged": ("diverged", f"a trade left a utility's domain in round {recorder.round:,}"),
        "ended": ("stopped", f"exchange ended because {run.ended}"),
        "certified": ("stopped", "nothing is left to trade"),
    }.get(outcome, ("stopped", "interrupted"))
    iterates = [named_values(compiled, each) for each in recorder.iterates]
    result = conclude(
        Certificate.of(Candidate.at(compiled, x), umpire.dual_bound, tol),
        tol,
        request.algorithm,
        otherwise,
        memory={"run": None, "exchange": (run, umpire)},
        rounds=recorder.round,
        messages=recorder.messages,
        numbers=recorder.numbers,
        seconds=recorder.seconds,
        trace=Trace(**recorder.columns(), iterates=iterates, prices=recorder.prices),
    )
    status, message, left = result.status, result.message, umpire.known_gap(x)
    loss = pareto.worst_loss(compiled, umpire.endowment, x, result.scale, LEEWAY * tol)
    if loss:
        message += f" Against the endowment, {loss}: lipschitz is too small."
    elif status == "optimal":
        message += " Nobody is worse off than at the start."
    elif left.bound <= tol * result.scale and result.violation <= tol:
        status, message = "pareto", _pareto_message(tol, result.gap)
    elif left.found > 0:
        message += f" The agents can still gain {left.found:.3g} in all, with nobody losing."
    if request.start is None:
        message += " With no start given, the endowment was an even split."
    if run.joint_steps:
        message += f" Joint steps after a stall: {run.joint_steps:,}."
    if status == "pareto" and np.array_equal(x, umpire.endowment):
        one_good = ", as with one good that all want" if len(compiled.shared.limit) == 1 else ""
        message += f" Nothing moved: the endowment was Pareto optimal already{one_good}."
    return replace(result, status=status, message=message)


def _pareto_message(tol: float, gap: float) -> str:
    return (
        f"certified Pareto optimal to {tol:g}, and nobody is worse off than at the start. "
        f"The gap of {gap:.2g} to the most welfare is the price of selfishness."
    )


def review(
    compiled: Compiled,
    truth: Truth,
    report: Report,
    x: Floats,
    iterates: Sequence[Floats],
    result: Result | None,
    endowment: Mapping[Any, Any] | None,
    tol: float,
) -> Report:
    """Add to a report what theory says of selfish trades, and the verdict "pareto" if earned."""
    memory: Any = result._memory if result else {}
    run, umpire = memory.get("exchange", (None, None))
    if truth.fault or (endowment is None and umpire is None):
        return report
    if compiled.shared.cost.any():
        raise InputError("endowment: a model with a coupled cost has no utility for each agent")
    given = named_values(umpire.compiled, umpire.endowment) if endowment is None else endowment
    given = given.values if isinstance(given, Result) else given
    if not isinstance(given, Mapping):
        raise InputError("endowment must be a mapping from variable names to arrays")
    start = read_point(compiled, given, compiled.middle, "endowment")
    if not np.isfinite(start).all():
        name = compiled.column_name(int(np.argmin(np.isfinite(start))))
        raise InputError(f"endowment: {name} is not finite")
    if umpire and not (umpire.compiled is compiled and np.array_equal(start, umpire.endowment)):
        run = None
    feasible, enough = report.violation <= tol, tol * report.scale
    gap = pareto.pareto_gap(compiled, x, report.scale, enough) if feasible else pareto.ParetoGap()
    # The distance to the most welfare bounds the Pareto gap too.
    if report.verdict == "optimal":
        gap = replace(gap, bound=min(gap.bound, report.gap * report.scale))
    finished = run is None or bool(run.ended) or (result is not None and result.status == "pareto")
    dealings = Dealings(truth, start, iterates, x, gap, report.scale, tol, run, finished)
    report = replace(report, checks=[*report.checks, *check_dealings(dealings)])
    if not feasible:
        return report
    if loss := pareto.worst_loss(compiled, start, x, report.scale, LEEWAY * tol):
        return replace(report, message=f"{report.message}; against the endowment, {loss}")
    if report.verdict == "optimal":
        return report
    if gap.bound <= enough:
        return replace(report, verdict="pareto", message=_pareto_message(tol, report.gap))
    if gap.found > enough:
        left = f"the agents can still gain {gap.found:.3g} in all, with nobody losing"
        return replace(report, message=f"it is not Pareto optimal: {left}")
    return replace(report, message=f"{report.message}; it is not certified Pareto optimal")
