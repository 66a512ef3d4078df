"""From a declaration to a compiled model: canonicalize, decompose, presolve and scale."""

from collections.abc import Callable

import numpy as np

from nummodel.arrays import is_range
from nummodel.compiler import presolve
from nummodel.compiler.canonical import CanonicalProblem, canonicalize
from nummodel.compiler.decompose import analyse
from nummodel.compiler.extents import capped_spans
from nummodel.compiler.ownership import Assignment
from nummodel.compiler.propagation import spans, widened
from nummodel.compiler.scaling import least_sizes, net_cost, nominal_point, typical_sizes
from nummodel.errors import ModelError
from nummodel.ir.compiled import Compiled
from nummodel.ir.folding import Folded, fold_domains, fold_rows
from nummodel.ir.layout import EDITION
from nummodel.ir.program import Program
from nummodel.kernels import clock
from nummodel.model.declaration import Declaration


# Data near the largest float overflows to infinity, which serves as well for a bound or a size.
@np.errstate(over="ignore", invalid="ignore")
def compile_model(
    declared: Declaration,
    analysis: Callable[[CanonicalProblem], Assignment] = analyse,
    edition: int = EDITION,
) -> Compiled:
    canonical = canonicalize(declared, edition)
    if not np.isfinite(canonical.constant):
        raise ModelError("the objective's constant terms add up to more than a float can hold")
    assigned = analysis(canonical)
    clock.check()
    costs = assigned.private_cost, assigned.shared_cost

    def presolved(program: Program) -> tuple[presolve.Findings, Folded]:
        program, folded = fold_rows(program, assigned.private_rows)
        arguments = costs, folded, canonical.layout, assigned.copied
        return presolve.examine(fold_domains(program), *arguments), folded

    found, folded = presolved(assigned.program)
    if found.infeasible and (cleaned := presolve.without_noise(assigned.program)) is not None:
        found, folded = presolved(cleaned)
    program = found.program
    kept = (np.diff(program.rows.indptr) > 0) & (program.limit < np.inf)
    kept[folded.rows] = False
    sides = [
        np.flatnonzero(kept & side) for side in (assigned.private_rows, ~assigned.private_rows)
    ]
    private, shared = (
        program.part(cost, rows).program for cost, rows in zip(found.costs, sides, strict=True)
    )
    origin = np.concatenate(sides)
    unmoved = len(origin) == len(kept) and is_range(origin) and private.width == program.width
    central = private.joined(shared, program.rows if unmoved and not shared.layers else None)
    clock.check()
    starts = canonical.layout.variable_starts
    if found.infeasible:
        size = least = np.ones(program.count)
        net = None
    else:
        size = typical_sizes(central, found.ranges.bounds, starts)
        size[program.count - len(assigned.copied) :] = size[assigned.copied]
        least, net = (
            least_sizes(central, size, starts),
            net_cost(central, size),
        )
    nominal = nominal_point(private, box := widened(program, found.ranges.bounds), size)
    if len(assigned.copied):
        nominal = np.r_[nominal[: program.count - len(assigned.copied)], nominal[assigned.copied]]
    return Compiled(
        layout=canonical.layout,
        families=assigned.families,
        owner=assigned.owner,
        private=private,
        shared=shared,
        central=central,
        constant=canonical.constant,
        origin=origin,
        folded=folded,
        copied=assigned.copied,
        box=box,
        span=capped_spans(central, spans(program, found.ranges), size, least, starts),
        x_scale=size,
        least_scale=least,
        nominal_point=nominal,
        net_cost=net,
        priceless=np.flatnonzero(np.isin(origin, found.priceless)),
        infeasible=found.infeasible,
    )
