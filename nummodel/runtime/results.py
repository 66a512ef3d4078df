"""From a certificate to a `Result`, and to words."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from nummodel.algorithms.protocol import Message
from nummodel.arrays import Floats
from nummodel.central.clash import smallest_clash
from nummodel.central.reference import Finding
from nummodel.certificate.audit import Audit, as_declared
from nummodel.certificate.dual import DualBound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.terms import Regret
from nummodel.certificate.thresholds import FEASIBLE, VANISHED
from nummodel.certificate.verdict import Certificate, Verdict
from nummodel.ir.compiled import Compiled, shared_constraints
from nummodel.ir.layout import price_sign
from nummodel.ir.program import Dual
from nummodel.model.declaration import Declaration
from nummodel.result import NO_OPTIMUM, Ending, Result, Status
from nummodel.result.named import Labels, Named
from nummodel.result.records import RunRecord, WarmStart
from nummodel.runtime.faults import faults_of
from nummodel.runtime.loop import Outcome
from nummodel.runtime.marginals import Marginals
from nummodel.runtime.request import Request
from nummodel.runtime.trace import Recorder


def audited(certificate: Certificate) -> tuple[Certificate, float]:
    """The certificate in the user's own expressions, and their value in the user's sense."""
    compiled = certificate.candidate.compiled
    audit = Audit.of(as_declared(certificate.candidate))
    value = audit.value if compiled.layout.declared.minimize else -audit.value
    return audit.applied(certificate, compiled.constant), value + 0.0


@dataclass(frozen=True, eq=False)
class Summary:
    """What a result says of its run. `ending` applies should the certificate not hold."""

    algorithm: str
    ending: Ending
    recorder: Recorder = field(default_factory=Recorder)
    seconds: float = 0.0
    note: str = ""
    memory: Mapping[str, Message] = field(default_factory=dict)
    record: RunRecord | None = None
    endowment: Mapping[str, Floats] | None = None


def ending_of(
    outcome: Outcome, name: str, ended: str | None, request: Request, recorder: Recorder
) -> Ending:
    return {
        Outcome.ROUNDS: Ending(Status.LIMIT, f"out of rounds after {recorder.round:,}"),
        Outcome.TIME: out_of_time(request.time_limit),
        Outcome.DIVERGED: Ending(Status.DIVERGED, f"{name} blew up in round {recorder.round:,}"),
        Outcome.INTERRUPTED: Ending(Status.STOPPED, "interrupted"),
        Outcome.ENDED: Ending(Status.STOPPED, f"{name} ended because {ended}"),
    }.get(outcome, Ending(Status.STOPPED, f"{name} stopped making progress"))


def out_of_time(limit: float | None) -> Ending:
    return Ending(Status.LIMIT, f"out of time after {limit} s")


def central_ending(found: Finding, time_limit: float | None) -> Ending:
    if found.out_of_time:
        return out_of_time(time_limit)
    tol = found.certificate.tol
    cause = f"{found.solver} ended {found.last_status}, and no attempt reached {tol:g}"
    return found.fault or Ending(Status.STOPPED, cause)


def unanalysed(declared: Declaration, algorithm: str, time_limit: float | None) -> Result:
    """The result of a solve whose time ran out before the model was compiled."""
    blank = [np.broadcast_to(np.nan, record.variable.shape) for record in declared.variables]
    status, cause = out_of_time(time_limit)
    return Result(
        status=status.value,
        message=f"{cause}: the model was still being analysed, so there is no point.",
        algorithm=algorithm,
        value=np.nan,
        bound=-np.inf if declared.minimize else np.inf,
        gap=np.inf,
        scale=1.0,
        violation=np.inf,
        values=_named(
            declared, {r.name: a for r, a in zip(declared.variables, blank, strict=True)}
        ),
        prices=Named("constraint", {}, {}, {}),
        slack=Named("constraint", {}, {}, {}),
        seconds=time_limit or 0.0,
    )


def record_of(
    compiled: Compiled,
    request: Request,
    name: str,
    recorder: Recorder,
    ended: str | None,
    start: Floats,
    answer: Floats,
) -> RunRecord:
    faulty = request.network is not None and bool(faults_of(request.network))
    asked = name, request.options, request.seed, faulty, request.force
    return RunRecord(
        compiled.token, *asked, recorder.round, ended, start, answer, recorder.iterates
    )


def conclude(certificate: Certificate, summary: Summary) -> Result:
    """The result of a model that this process holds."""
    compiled, (found, value) = certificate.candidate.compiled, audited(certificate)
    words = (
        found.terms.violation.describe(compiled) if not found.feasible else "",
        describe_regret(compiled, found.terms.regret) if found.unfairness > found.tol else "",
        describe_open_side(compiled, found.dual_bound),
    )
    cost = _marginal_cost(certificate) if compiled.shared.cost.any() else None
    x = certificate.candidate.x.copy()
    if record := summary.record:
        summary = replace(summary, record=replace(record, answer=x))
    arrays = named_values(compiled, x), *row_prices(certificate, cost)
    if summary.ending.status == Status.INFEASIBLE and (clash := smallest_clash(compiled)):
        summary = replace(summary, ending=Ending(Status.INFEASIBLE, clash))
    dual = certificate.dual_bound.dual
    result = result_of(compiled, found, value, words, arrays, dual, summary)
    return replace(result, _why=Marginals(compiled, x, dual, result.gap))


def result_of(
    compiled: Compiled,
    found: Verdict,
    value: float,
    words: tuple[str, str, str],
    arrays: tuple[Named, Named, Named],
    dual: Dual,
    summary: Summary,
    remote: object = None,
) -> Result:
    """`words` are the last arguments of `verdict`, and `arrays` the values, prices and slack."""
    (status, message), recorder = summary.ending, summary.recorder
    bound, gap = compiled.objective(found.terms.bound), found.gap
    if status in NO_OPTIMUM:
        gap, message = np.inf, message.removesuffix(".") + "."
        value = bound = compiled.objective(np.inf if status == Status.INFEASIBLE else -np.inf)
    else:
        status, message = verdict(found, summary.ending, *words)
    shared = compiled.split_dual(dual)[1]
    return Result(
        status=status.value,
        message=message + summary.note,
        algorithm=summary.algorithm,
        value=value,
        bound=bound,
        gap=gap,
        scale=found.scale,
        violation=found.terms.violation.share,
        values=arrays[0],
        prices=arrays[1],
        slack=arrays[2],
        rounds=recorder.round,
        messages=recorder.messages,
        numbers=recorder.numbers,
        seconds=summary.seconds,
        trace=recorder.trace([named_values(compiled, x) for x in recorder.iterates]),
        _warm=WarmStart(
            shared.multipliers.copy(), shared.slopes, summary.memory, summary.endowment
        ),
        _record=summary.record,
        _remote=remote,
    )


def verdict(
    found: Verdict, otherwise: Ending, violation: str, regret: str, open_side: str
) -> tuple[Status, str]:
    """The status, and a message that says which part of the certificate is missing, if any."""
    if found.optimal:
        return Status.OPTIMAL, certified(found)
    (status, cause), terms = otherwise, found.terms
    message = f"{cause}: the best point has a gap of {found.gap:.2g}"
    if terms.bound == -np.inf:
        message += f", as no bound is proved{open_side and ': '}{open_side}"
    elif found.tol < found.gap < np.inf:
        message += f", or {abs(terms.value - terms.bound):.3g} in the objective's units"
    missing = []
    if terms.violation.share > FEASIBLE:
        missing.append(f"it is not feasible: {violation}")
    elif terms.unresolved:
        missing.append("it is so far out that rounding could hide a violation")
    if found.gap <= found.tol < found.unfairness:
        missing.append(regret)
    if found.gap <= found.tol and not missing:
        missing.append(f"it gains {terms.gain:.3g} by rounding in its constraints")
    if missing:
        message += f", {'and' if found.gap > found.tol else 'but'} {'; and '.join(missing)}"
    return status, message + "."


def certified(found: Verdict) -> str:
    message = f"certified to {found.tol:g}."
    if found.rounding_floor > 100 * max(found.objective_scale, found.flat_floor) > 0:
        message += f" Rounding settles the value only to within {found.tol * found.scale:.2g}."
    return message


def describe_regret(compiled: Compiled, regret: Regret) -> str:
    return (
        f"at the prices, {compiled.agent_name(regret.agent)} forgoes {regret.forgone:.3g} "
        f"of the {regret.objective_scale:.3g} that is at stake for it"
    )


def describe_open_side(compiled: Compiled, bound: DualBound) -> str:
    """The variable that keeps a bound from being finite, if one does."""
    if np.isfinite(bound.value) or not len(columns := np.flatnonzero(np.isinf(bound.corner))):
        return ""
    column = int(columns[np.argmax(np.abs(bound.slope[columns]) / bound.forces[columns])])
    slope = bound.slope[column]
    return (
        f"at the prices, each unit that {compiled.column_name(column)} "
        f"{'falls' if slope > 0 else 'rises'} gains {abs(slope):.3g}, and nothing limits it"
    )


def row_magnitudes(candidate: Candidate) -> Floats:
    """The larger of each row's constant and its terms, or its typical size where both vanish."""
    compiled, program = candidate.compiled, candidate.compiled.central
    terms = np.r_[candidate.amount, np.abs(candidate.point.z[program.count :])]
    size = np.maximum(program.magnitudes @ terms, np.abs(program.limit))
    if not program.limit.all():
        typical = program.magnitudes @ compiled.typical_change
        size = np.where((program.limit == 0) & (size < VANISHED * typical), typical, size)
    return np.maximum(size, 1e-300)


def named_values(compiled: Compiled, x: Floats) -> Named:
    return _named(compiled.layout.declared, compiled.layout.arrays(x))


def _named(declared: Declaration, arrays: dict[str, Floats]) -> Named:
    records = declared.variables
    labels = {record.name: record.labels for record in records}
    by_id = {record.variable.id: arrays[record.name] for record in records}
    repeated = frozenset(r.variable.name() for r in records if r.variable.name() != r.name)
    return Named("variable", arrays, labels, by_id, repeated)


def _by_constraint(compiled: Compiled, central: Floats, fill: float) -> Floats:
    """From the central rows to the declared ones."""
    rows = np.full(compiled.layout.constraint_starts[-1], fill)
    declared = compiled.origin < len(rows)
    rows[compiled.origin[declared]] = central[declared]
    return rows


def _multipliers(certificate: Certificate) -> Floats:
    compiled = certificate.candidate.compiled
    multipliers = certificate.dual_bound.dual.multipliers.copy()
    multipliers[compiled.priceless] = np.inf
    return _by_constraint(compiled, multipliers, 0.0)


def _all_prices(certificate: Certificate, rows: Floats) -> dict[int, Floats]:
    """Every constraint's price by its id, from the multipliers of the rows that stayed rows."""
    compiled, folded = certificate.candidate.compiled, certificate.candidate.compiled.folded
    if (declared := folded.rows < len(rows)).any():
        # A bound has a price only where the point is on it.
        x, slope = certificate.candidate.x, certificate.dual_bound.slope
        bound = np.where(slope > 0, compiled.central.lower, compiled.central.upper)
        on_it = np.abs(x - bound) <= 1e-2 * np.maximum(compiled.x_scale, np.abs(x))
        rows[folded.rows[declared]] = folded.multipliers(slope * on_it)[declared]
    pairs = zip(
        compiled.layout.declared.constraints, compiled.layout.constraint_arrays(rows), strict=True
    )
    return {r.constraint.id: np.asarray(each * price_sign(r) + 0.0) for r, each in pairs}


def row_prices(
    certificate: Certificate, cost: tuple[Floats, Labels] | None = None
) -> tuple[Named, Named]:
    """The shared constraints' prices, with any marginal cost, and their slack."""
    compiled, slack = certificate.candidate.compiled, row_slack(certificate.candidate)
    by_id = _all_prices(certificate, _multipliers(certificate))
    records = [compiled.layout.declared.constraints[at] for at in shared_constraints(compiled)]
    prices = {record.name: by_id[record.constraint.id] for record in records}
    labels = {record.name: record.labels for record in records}
    if cost:
        prices["cost"], labels["cost"] = cost
    return Named("constraint", prices, labels, by_id), slack


def row_slack(candidate: Candidate) -> Named:
    """Each shared row's unused share of its size."""
    compiled, layout = candidate.compiled, candidate.compiled.layout
    with np.errstate(all="ignore"):
        unused = -candidate.excess / row_magnitudes(candidate)
    arrays = layout.constraint_arrays(_by_constraint(compiled, unused, 1.0))
    pairs = [
        (layout.declared.constraints[at], arrays[at].copy()) for at in shared_constraints(compiled)
    ]
    labels = {record.name: record.labels for record, _ in pairs}
    by_id = {record.constraint.id: array for record, array in pairs}
    return Named("constraint", {record.name: array for record, array in pairs}, labels, by_id)


def _marginal_cost(certificate: Certificate) -> tuple[Floats, Labels]:
    """The cost's slope for each entry of the variable that it reads, or of all, end to end."""
    compiled = certificate.candidate.compiled
    shared, layout = compiled.shared, compiled.layout
    dual = compiled.split_dual(certificate.dual_bound.dual)[1]
    if all(layer.function.smooth for layer in shared.layers) and not len(shared.limit):
        dual = shared.tangent(shared.at(certificate.candidate.x))
    slope = layout.arrays(shared.vjp(shared.cost, dual.slopes))
    reads = layout.arrays(shared.reached(shared.cost != 0).astype(float))
    read = [record for record in layout.declared.variables if reads[record.name].any()]
    if len(read) == 1:
        return slope[read[0].name], read[0].labels
    return np.concatenate([np.zeros(0), *(slope[record.name].ravel() for record in read)]), (None,)
