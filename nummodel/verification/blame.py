"""Where a point falls short: which agent, which unused resource, and from which round."""

from collections.abc import Sequence

import numpy as np

from nummodel.arrays import Floats, total_by
from nummodel.certificate.dual import DualBound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.verdict import Certificate
from nummodel.ir.compiled import Compiled
from nummodel.ir.connectivity import all_owners
from nummodel.verification.findings import Line, error_of

# A cause is named if it accounts for this share of the tolerance.
_MATERIAL = 0.1


def surplus(compiled: Compiled, x: Floats, charge: Floats) -> Floats:
    """Each agent's utility, up to a constant, less what it pays. `charge` is for each entry."""
    private = compiled.private
    weights = private.cost.copy()
    weights[: len(x)] += charge
    owners = all_owners(private, compiled.owner)
    counted = (owners >= 0) & (weights != 0)
    with np.errstate(all="ignore"):
        terms = weights[counted] * private.at(x).z[counted]
        total = -total_by(owners[counted], terms, compiled.agent_count)
    return np.where(np.isnan(total), -np.inf, total)


def optimal_charge(optimum: Certificate) -> Floats:
    compiled = optimum.candidate.compiled
    shared = compiled.split_dual(optimum.dual_bound.dual)[1]
    return DualBound.of(compiled.shared, compiled.box, shared, optimum.candidate.x).slope


def furthest_entry(compiled: Compiled, agent: int, x: Floats, best: Floats) -> str:
    columns = np.flatnonzero(compiled.owner == agent)
    column = int(columns[np.argmax(np.abs(x - best)[columns] / compiled.x_scale[columns])])
    # What is left of a zero by a solver is not worth printing.
    wanted = best[column] if abs(best[column]) > 1e-9 * compiled.x_scale[column] else 0.0
    return f"{compiled.column_name(column)} is {x[column]:.6g}, where {wanted:.6g} is best"


def causes(optimum: Certificate, candidate: Candidate, tol: float) -> list[str]:
    """At the optimal prices, a gap is what the agents forgo plus what goes unsold."""
    compiled, best = candidate.compiled, optimum.candidate
    if compiled.has_helpers or not np.isfinite(candidate.x).all():
        return []
    charge, first = optimal_charge(optimum), len(compiled.private.limit)
    with np.errstate(all="ignore"):
        forgone = surplus(compiled, best.x, charge) - surplus(compiled, candidate.x, charge)
        unsold = -(optimum.dual_bound.dual.multipliers * candidate.excess)[first:]
    unsold[compiled.central.equal[first:]] = 0.0
    forgone, unsold = (np.append(np.fmax(each, 0.0), 0.0) for each in (forgone, unsold))
    floor = _MATERIAL * tol * optimum.scale
    found = []
    if forgone.sum() > floor:
        agent = int(np.argmax(forgone))
        found.append(
            f"at the optimal prices, {compiled.agent_name(agent)} is furthest from its best "
            f"response, and forgoes {forgone[agent]:.3g}: "
            + furthest_entry(compiled, agent, candidate.x, best.x)
        )
    if unsold.sum() > floor:
        row = first + int(np.argmax(unsold))
        found.append(
            f"{compiled.row_name(row)} leaves {-candidate.excess[row]:.3g} unused, though each "
            f"unit is worth {optimum.dual_bound.dual.multipliers[row]:.3g}"
        )
    return found


def history(lines: Sequence[Line], trend: str | None, tol: float) -> list[str]:
    """The round from which a sequence that ends badly went wrong."""
    if len(lines) < 2 or trend == "converging":
        return []
    errors = np.array([error_of(line) for line in lines])
    nearest = int(np.flatnonzero(errors <= max(tol, 1.01 * errors.min()))[-1])
    if errors[-1] > max(2 * errors[nearest], tol) or (
        trend == "diverged" and nearest < len(lines) - 1
    ):
        return [
            f"it went astray from round {lines[nearest + 1].round}, after an error of "
            f"{errors[nearest]:.2g} in round {lines[nearest].round}"
        ]
    if trend in ("stalled", "oscillating") and errors.min() > tol:
        settled = int(np.argmax(errors <= 1.05 * errors.min()))
        return [f"it has come no nearer since round {lines[settled].round}"]
    return []
