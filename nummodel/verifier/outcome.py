"""From a certificate to a `Result`, and to words."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.certificate.audit import Audit, as_declared
from nummodel.certificate.dual import DualBound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.terms import Regret
from nummodel.certificate.thresholds import FEASIBLE, VANISHED
from nummodel.certificate.verdict import Certificate, Verdict
from nummodel.compiler.compiled import Compiled
from nummodel.model.declaration import ConstraintRecord
from nummodel.result import Labels, Named, Result


def audited(certificate: Certificate) -> tuple[Certificate, float]:
    """The certificate in the user's own expressions, and their value in the user's sense."""
    compiled = certificate.candidate.compiled
    audit = Audit.of(as_declared(certificate.candidate))
    value = audit.value if compiled.layout.declared.minimize else -audit.value
    return audit.applied(certificate, compiled.constant), value + 0.0


def conclude(
    certificate: Certificate, tol: float, algorithm: str, otherwise: tuple[str, str], **run: Any
) -> Result:
    """`otherwise` is the status and its cause, should the certificate not hold."""
    compiled, (status, message) = certificate.candidate.compiled, otherwise
    found, value = audited(certificate.at(tol))
    bound, gap = compiled.objective(found.terms.bound), found.gap
    if status in ("infeasible", "unbounded"):
        gap = np.inf
        value = bound = compiled.objective(np.inf if status == "infeasible" else -np.inf)
    else:
        words = (
            found.terms.violation.describe(compiled) if not found.feasible else "",
            describe_regret(compiled, found.terms.regret) if found.unfairness > tol else "",
            describe_open_side(compiled, found.dual_bound),
        )
        status, message = verdict(found, otherwise, *words)
    cost = _marginal_cost(certificate) if compiled.shared.cost.any() else None
    prices, slack = row_prices(certificate, cost)
    memory = {"certificate": certificate, **run.pop("memory", {})}
    return Result(
        status=status,
        message=message + run.pop("note", ""),
        algorithm=algorithm,
        value=value,
        bound=bound,
        gap=gap,
        scale=found.scale,
        violation=found.terms.violation.share,
        values=named_values(compiled, certificate.candidate.x.copy()),
        prices=prices,
        slack=slack,
        _memory={**memory, "duals": _Duals(certificate, signed=False)},
        **run,
    )


def verdict(
    found: Verdict, otherwise: tuple[str, str], violation: str, regret: str, open_side: str
) -> tuple[str, str]:
    """The status, and a message that says which part of the certificate is missing, if any."""
    if found.optimal:
        return "optimal", certified(found)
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
    if found.rounding_floor > 100 * max(found.stake, found.flat_floor) > 0:
        message += f" Rounding settles the value only to within {found.tol * found.scale:.2g}."
    return message


def describe_regret(compiled: Compiled, regret: Regret) -> str:
    return (
        f"at the prices, {compiled.agent_name(regret.agent)} forgoes {regret.forgone:.3g} "
        f"of the {regret.stake:.3g} that is at stake for it"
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
    arrays, records = compiled.layout.arrays(x), compiled.layout.declared.variables
    labels = {record.name: record.labels for record in records}
    return Named("variable", arrays, labels, {r.variable.id: arrays[r.name] for r in records})


def price_sign(record: ConstraintRecord) -> float:
    """-1 for an equality with variables on the right only: its price is per unit on the left."""
    sides = record.constraint.args
    return -1.0 if record.equal and len(sides) == 2 and not sides[0].variables() else 1.0


def shared_constraints(compiled: Compiled) -> list[int]:
    """The places of the shared constraints among all that were declared."""
    records = compiled.layout.declared.constraints
    if compiled.layout.declared.source is None:
        return [index for index, record in enumerate(records) if record.family is None]
    rows = compiled.origin[len(compiled.private.limit) :]
    holders = np.searchsorted(compiled.layout.constraint_starts, rows, side="right") - 1
    return np.flatnonzero(np.bincount(holders, minlength=len(records))[: len(records)]).tolist()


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


class _Duals(Mapping[int, Floats]):
    """Every constraint's multiplier by its id, private ones too, worked out on first use."""

    def __init__(self, certificate: Certificate, signed: bool) -> None:
        self._certificate, self._signed = certificate, signed

    @cached_property
    def _arrays(self) -> dict[int, Floats]:
        compiled = self._certificate.candidate.compiled
        rows, folded = _multipliers(self._certificate), compiled.folded
        if (declared := folded.rows < len(rows)).any():
            x = self._certificate.candidate.x
            # A bound has a price only where the point is on it.
            slope = self._certificate.dual_bound.slope
            bound = np.where(slope > 0, compiled.central.lower, compiled.central.upper)
            on_it = np.abs(x - bound) <= 1e-2 * np.maximum(compiled.size, np.abs(x))
            rows[folded.rows[declared]] = folded.multipliers(slope * on_it)[declared]
        pairs = zip(
            compiled.layout.declared.constraints,
            compiled.layout.constraint_arrays(rows),
            strict=True,
        )
        return {
            r.constraint.id: np.asarray(a * price_sign(r)) if self._signed else a for r, a in pairs
        }

    def __getitem__(self, identity: int) -> Floats:
        return self._arrays[identity]

    def __iter__(self) -> Iterator[int]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


def row_prices(
    certificate: Certificate, cost: tuple[Floats, Labels] | None = None
) -> tuple[Named, Named]:
    """The shared constraints' prices, with any marginal cost, and their slack."""
    candidate = certificate.candidate
    compiled, layout = candidate.compiled, candidate.compiled.layout
    with np.errstate(all="ignore"):
        unused = -candidate.excess / row_magnitudes(candidate)
    multipliers = layout.constraint_arrays(_multipliers(certificate))
    unused_rows = layout.constraint_arrays(_by_constraint(compiled, unused, 1.0))
    prices, slack, slack_by_id = {}, {}, {}
    labels: dict[str, Labels] = {}
    for index in shared_constraints(compiled):
        record = layout.declared.constraints[index]
        prices[record.name] = np.asarray(multipliers[index] * price_sign(record) + 0.0)
        slack[record.name] = slack_by_id[record.constraint.id] = unused_rows[index]
        labels[record.name] = record.labels
    if cost:
        prices["cost"], labels["cost"] = cost
    by_id = _Duals(certificate, signed=True)
    return Named("constraint", prices, labels, by_id), Named(
        "constraint", slack, labels, slack_by_id
    )


def _marginal_cost(certificate: Certificate) -> tuple[Floats, Labels]:
    """The cost's slope for each entry of the variable that it reads, or of all, end to end."""
    compiled = certificate.candidate.compiled
    shared, layout = compiled.shared, compiled.layout
    dual = compiled.split_dual(certificate.dual_bound.dual)[1]
    if all(layer.function.smooth for layer in shared.layers) and not len(shared.limit):
        dual = shared.tangent(shared.at(certificate.candidate.x))
    slope = layout.arrays(shared.pull_back(shared.cost, dual.slopes))
    reads = layout.arrays(shared.reached(shared.cost != 0).astype(float))
    read = [record for record in layout.declared.variables if reads[record.name].any()]
    if len(read) == 1:
        return slope[read[0].name], read[0].labels
    return np.concatenate([np.zeros(0), *(slope[record.name].ravel() for record in read)]), (None,)
