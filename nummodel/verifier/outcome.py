"""From a certificate to a `Result`. The only place that gives the status "optimal"."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.compiler.compiled import Compiled
from nummodel.model.declaration import ConstraintRecord
from nummodel.result import Labels, Named, Result
from nummodel.verifier import measures
from nummodel.verifier.audit import Audit, audit, box_note
from nummodel.verifier.certificate import Certificate


def conclude(
    certificate: Certificate, tol: float, algorithm: str, otherwise: tuple[str, str], **run: Any
) -> Result:
    """`otherwise` is the status and its cause, should the certificate not hold."""
    compiled = certificate.candidate.compiled
    found, (status, message) = audit(certificate), otherwise
    value, bound, gap = found.value, found.bound, found.gap
    if status in ("infeasible", "unbounded"):
        gap = np.inf
        value = bound = compiled.objective(np.inf if status == "infeasible" else -np.inf)
    else:
        words = partial(found.breach.describe, compiled), partial(box_note, certificate, tol)
        status, message = verdict(found, tol, otherwise, *words)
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
        violation=found.breach.violation,
        values=named_values(compiled, certificate.candidate.x.copy()),
        prices=prices,
        slack=slack,
        _memory={**memory, "duals": _Duals(certificate, signed=False)},
        **run,
    )


def verdict(
    found: Audit,
    tol: float,
    otherwise: tuple[str, str],
    breach: Callable[[], str],
    note: Callable[[], str],
) -> tuple[str, str]:
    """The status and the message. `breach` and `note` word the worst violation and the box."""
    if found.error <= tol:
        return "optimal", f"certified to {tol:g}.{found.caveat()}{note()}"
    status, cause = otherwise
    message = f"{cause}: the best point has a gap of {found.gap:.2g}"
    if found.breach.violation > tol:
        message += f", and {breach()}"
    elif found.gap <= tol:
        message += f", but gains more than that because {breach()}"
    return status, message + (f".{note()}" if np.isfinite(found.gap) else ".")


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
    compiled, guess = certificate.candidate.compiled, certificate.support.dual.multipliers
    multipliers = np.where(compiled.central.equal, guess, np.maximum(guess, 0.0))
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
            slope = self._certificate.support.slope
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
        unused = -candidate.excess / measures.row_sizes(compiled, candidate.point)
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
    dual = compiled.split_dual(certificate.support.dual)[1]
    if all(layer.function.smooth for layer in shared.layers) and not len(shared.limit):
        dual = shared.tangent(shared.at(certificate.candidate.x))
    slope = layout.arrays(shared.pull_back(shared.cost, dual.slopes))
    reads = layout.arrays(shared.reached(shared.cost != 0).astype(float))
    read = [record for record in layout.declared.variables if reads[record.name].any()]
    if len(read) == 1:
        return slope[read[0].name], read[0].labels
    return np.concatenate([np.zeros(0), *(slope[record.name].ravel() for record in read)]), (None,)
