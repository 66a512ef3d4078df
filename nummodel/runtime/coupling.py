"""From a model of some agents alone to their shard of the whole, through sums over all workers.

The shared rows imply bounds, and suggest sizes, that no worker could find from its own rows.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, product_range
from nummodel.central import unboundedness
from nummodel.compiler.propagation import Ranges, implied_ranges, pinned_at_zero, spans, widened
from nummodel.compiler.scaling import least_sizes, net_cost, nominal_point, typical_sizes
from nummodel.ir.compiled import Compiled
from nummodel.ir.partition import NotPartitionable, Scales, linear_program, submodel
from nummodel.ir.program import Program, renumbered


def checked_ranges(program: Program) -> Ranges:
    """Where there is a contradiction or a pinned function, the whole model's presolve must act."""
    ranges = implied_ranges(program)
    if ranges.conflict or any(pinned_at_zero(a, ranges.bounds).any() for a in program.layers):
        raise NotPartitionable("its constraints leave some agents no room")
    return ranges


def form_range(forms: sp.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the most of the forms, as two rows: the finite parts, and which are not."""
    ends = np.array(product_range(forms, lower, upper))
    return np.where(np.isfinite(ends), ends, 0.0), 1.0 * ~np.isfinite(ends)


def ends_of(finite: Floats, infinite: Floats) -> Floats:
    return np.where(infinite > 0, [[-np.inf], [np.inf]], finite)


class SharedRanges:
    """`alone` has the agents' utilities and private constraints, and nothing shared."""

    def __init__(self, alone: Compiled, forms: sp.csr_array, linear_cost: Floats) -> None:
        if alone.infeasible or alone.has_helpers or alone.shared.layers or len(alone.shared.limit):
            raise NotPartitionable("an agent's own problem needs the presolve of the whole model")
        self._alone, self.forms, self._linear_cost = alone, forms, linear_cost
        self._bounds = checked_ranges(alone.central).bounds
        self.form_range = form_range(forms, *self._bounds[:, : alone.count])

    def compiled(
        self, provider: Program, allowed: Floats, range_of_all: tuple[Floats, Floats], used: Floats
    ) -> Compiled:
        """`allowed` is the range of y that the shared rows leave; `used` counts y's terms."""
        alone, private = self._alone, self._alone.private
        others = ends_of(
            *(all - ours for all, ours in zip(range_of_all, self.form_range, strict=True))
        )
        # Forgiving what the subtraction has lost keeps every feasible x inside.
        noise = 1e-12 * np.abs(range_of_all[0])
        limits = np.r_[allowed[1] - others[0] + noise[0], others[1] - allowed[0] + noise[1]]
        ours = ends_of(*self.form_range)
        bounds, span = self._bounds, alone.span
        if len(binding := np.flatnonzero(limits < np.r_[ours[1], -ours[0]])):
            sign = sp.diags_array(np.where(binding < provider.count, 1.0, -1.0))
            rows = sp.csr_array(sign @ self.forms[binding % provider.count])
            rows = renumbered(rows, None, private.width)
            ranges = checked_ranges(bounded := private.with_rows(rows, limits[binding]))
            bounds, span = ranges.bounds, spans(bounded, ranges)
        box = widened(private, bounds)
        linear_cost = linear_program(private.lower, private.upper, self._linear_cost)
        copies = sp.diags_array(used / np.maximum(np.diff(self.forms.indptr), 1))
        shared = _through(provider, copies @ self.forms, linear_cost)
        central = private.joined(shared)
        # Sizes are those of a model whose other agents are copies of ours.
        starts = alone.layout.variable_starts
        size = typical_sizes(central, bounds, starts)
        guesses = size, least_sizes(central, size, starts), nominal_point(private, box, size)
        scales = Scales(alone.owner, box, span, *guesses, net_cost(central, size))
        origin = np.full(len(central.limit), alone.layout.constraint_starts[-1])
        copies_of_ours = replace(submodel(alone, private, shared, scales), origin=origin)
        if unboundedness.has_ray(copies_of_ours):
            raise NotPartitionable("it may be unbounded")
        return submodel(alone, private, linear_cost, scales)


def _through(provider: Program, forms: sp.csr_array, linear: Program) -> Program:
    """The provider's program at `y = forms @ x`, with the bounds and the cost of `linear`."""
    values = provider.width - provider.count
    lifted = sp.block_diag([forms, sp.eye_array(values)], format="csr") if values else forms
    shift = linear.count - provider.count
    layers = [
        replace(layer, matrix=sp.csr_array(layer.matrix @ lifted), first=layer.first + shift)
        for layer in provider.layers
    ]
    cost = np.r_[linear.cost, provider.cost[provider.count :]] if values else linear.cost
    rows = sp.csr_array(provider.rows @ lifted)
    return Program(linear.lower, linear.upper, layers, cost, rows, provider.limit, provider.equal)
