"""From a model of some agents alone to their piece of the whole, through sums over all workers.

The shared rows imply bounds, and suggest sizes, that no worker could find from its own rows.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, product_range
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.program import Program, renumbered
from nummodel.compiler.ranges import Ranges, implied_ranges, pinned_at_zero, spans, widened
from nummodel.compiler.sizes import least_sizes, typical_sizes
from nummodel.runtime.pieces import linear_program, standalone
from nummodel.verifier import diagnosis


class Unfit(BaseException):
    """Why a spec cannot be read in parts. It is no error, and no handler of errors may take it."""


def checked_ranges(program: Program) -> Ranges:
    """Where there is a contradiction or a pinned function, the whole model's presolve must act."""
    ranges = implied_ranges(program)
    if ranges.conflict or any(pinned_at_zero(a, ranges.bounds).any() for a in program.layers):
        raise Unfit("its constraints leave some agents no room")
    return ranges


def reach(forms: sp.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the most of the forms, as two rows: the finite parts, and which are not."""
    ends = np.array(product_range(forms, lower, upper))
    return np.where(np.isfinite(ends), ends, 0.0), 1.0 * ~np.isfinite(ends)


def ends_of(finite: Floats, infinite: Floats) -> Floats:
    return np.where(infinite > 0, [[-np.inf], [np.inf]], finite)


class Coupling:
    """`alone` has the agents' utilities and private constraints, and nothing shared."""

    def __init__(self, alone: Compiled, forms: sp.csr_array, posted: Floats) -> None:
        if alone.infeasible or alone.has_helpers or alone.shared.layers or len(alone.shared.limit):
            raise Unfit("an agent's own problem needs the presolve of the whole model")
        self._alone, self.forms, self._posted = alone, forms, posted
        self._bounds = checked_ranges(alone.central).bounds
        self.reach = reach(forms, *self._bounds[:, : alone.count])

    def compiled(
        self, provider: Program, allowed: Floats, reach_of_all: tuple[Floats, Floats], used: Floats
    ) -> Compiled:
        """`allowed` is the range of y that the shared rows leave; `used` counts y's terms."""
        alone, private = self._alone, self._alone.private
        others = ends_of(*(all - ours for all, ours in zip(reach_of_all, self.reach, strict=True)))
        # Forgiving what the subtraction has lost keeps every feasible x inside.
        noise = 1e-12 * np.abs(reach_of_all[0])
        limits = np.r_[allowed[1] - others[0] + noise[0], others[1] - allowed[0] + noise[1]]
        ours = ends_of(*self.reach)
        bounds, span = self._bounds, alone.span
        if len(binding := np.flatnonzero(limits < np.r_[ours[1], -ours[0]])):
            sign = sp.diags_array(np.where(binding < provider.count, 1.0, -1.0))
            rows = sp.csr_array(sign @ self.forms[binding % provider.count])
            rows = renumbered(rows, None, private.width)
            ranges = checked_ranges(bounded := private.with_rows(rows, limits[binding]))
            bounds, span = ranges.bounds, spans(bounded, ranges)
        box = widened(private, bounds)
        posted = linear_program(private.lower, private.upper, self._posted)
        copies = sp.diags_array(used / np.maximum(np.diff(self.forms.indptr), 1))
        shared = _through(provider, copies @ self.forms, posted)
        central = private.joined(shared)
        size = self._sizes(shared, central, bounds, box)
        compiled = standalone(alone, private, posted, None, box=box, span=span, size=size)
        least = least_sizes(central, size, alone.layout.variable_starts)
        vars(compiled)["least_size"] = least
        return compiled

    def _sizes(
        self, shared: Program, central: Program, bounds: Floats, box: tuple[Floats, Floats]
    ) -> Floats:
        """As in a model whose other agents are copies of ours."""
        alone = self._alone
        size = typical_sizes(central, bounds, alone.layout.variable_starts)
        origin = np.full(len(central.limit), alone.layout.constraint_starts[-1])
        fields: dict[str, Any] = {"shared": shared, "central": central, "origin": origin}
        if diagnosis.has_ray(replace(alone, **fields, box=box, size=size, cache={})):
            raise Unfit("it may be unbounded")
        return size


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
