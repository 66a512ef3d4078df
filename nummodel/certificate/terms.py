"""One shard's part of a certificate, as sums and maxima that add across shards.

One process is one shard. Otherwise the provider is one more, whose leading variables are the
forms `y = sum_i A_i x_i`. A price on y cancels between it and the shards, whatever the price is.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Mask
from nummodel.certificate.dual import DualBound
from nummodel.certificate.primal import Candidate, Violation, with_sums
from nummodel.certificate.thresholds import LOOSE, NEAR, ROUNDING
from nummodel.ir.program import absolute, column_maxima


@dataclass(frozen=True)
class Regret:
    """The agent who forgoes the largest `share` of what is at stake for it."""

    share: float = 0.0
    agent: int = 0
    forgone: float = 0.0
    objective_scale: float = 0.0

    def __add__(self, other: "Regret") -> "Regret":
        return other if other.share > self.share else self


@dataclass(frozen=True)
class Rise:
    """The least rise among `count` terms of the objective."""

    least: float = np.inf
    count: int = 0

    def __add__(self, other: "Rise") -> "Rise":
        return Rise(min(self.least, other.least), self.count + other.count)


@dataclass(frozen=True)
class Terms:
    value: float
    bound: float
    far_loss: float  # the part of the gap from sides of the box beyond LOOSE * reach
    gain: float  # from the violations, at these prices
    marginal: float  # sum(abs(x * gradient)), over the parts of the objective
    own_marginal: float  # the same by the point's own slopes, which differ at a kink
    gross_marginal: float  # the same, with no cancelling between functions
    curved: float  # sum(weight * abs(slope) * distance), over the smooth functions' arguments
    room: float  # sum(price * room), over the inequalities, the kinks and the bounds
    swing: float  # as `marginal` with lengths for x, and net of the equalities
    gross: float  # the sizes of all terms of the Lagrangian, which set its rounding
    rise: Rise
    violation: Violation
    unresolved: int
    regret: Regret

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


@dataclass(frozen=True, eq=False)
class Coupling:
    """What the rows and functions of one part say of each of its variables."""

    curved: Floats  # `Candidate.distances()[1]`
    shares: Floats
    idle: Floats  # the price of the shared rows' slack, for each unit of length
    gross_gradient: Floats
    # Of the objective, a layer at a time: by the dual's slopes at kinks, and by the point's own.
    gradients: list[tuple[Floats, Floats]]

    def on_forms(self, count: int) -> "Coupling":
        """The provider's, for the shards."""
        curved, shares, idle = self.curved[:count], self.shares[:count], self.idle[:count]
        gradients = [(a[:count], b[:count]) for a, b in self.gradients]
        return Coupling(curved, shares, idle, self.gross_gradient[:count], gradients)

    def joined(self, shared: "Coupling", forms: sp.csr_array) -> "Coupling":
        """A shard's own, with what the provider's says through the forms."""
        column_maxima(forms, shared.curved, self.curved)
        column_maxima(forms, shared.shares, self.shares, per_unit=True)
        sizes = absolute(forms).T
        gradients = self.gradients + [(forms.T @ a, forms.T @ b) for a, b in shared.gradients]
        gross = self.gross_gradient + sizes @ shared.gross_gradient
        return Coupling(self.curved, self.shares, self.idle + sizes @ shared.idle, gross, gradients)


def _dot(weights: Floats, amounts: Floats) -> float:
    """`weights @ amounts`, in which zero times infinity is zero."""
    total = float(weights @ amounts)
    return float(np.nansum(weights * amounts)) if np.isnan(total) else total


class Measurement:
    """A point and a dual of one part of a model, and the `Terms` that they give."""

    @np.errstate(all="ignore")
    def __init__(self, candidate: Candidate, bound: DualBound) -> None:
        self.candidate, self.bound = candidate, bound
        self.compiled, self.program = candidate.compiled, candidate.compiled.central
        program, count = self.program, self.program.count
        # At a kink the point has many slopes, and the dual's is the marginal one.
        pairs = zip(program.layers, candidate.slopes, bound.dual.slopes, strict=True)
        self.slopes = [ours if layer.function.smooth else theirs for layer, ours, theirs in pairs]
        gradients, smooth = [], all(layer.function.smooth for layer in program.layers)
        for layer in program.layers:
            if program.cost[layer.columns].any():
                weights = np.zeros(program.width)
                weights[layer.columns] = program.cost[layer.columns]
                ours = program.vjp(weights, candidate.slopes, spare=smooth)[:count]
                gradients.append(
                    (ours if smooth else program.vjp(weights, self.slopes)[:count], ours)
                )
        costs = np.zeros(program.width)
        costs[count:] = np.abs(program.cost[count:])
        # The price of a shared row's slack falls on its variables, by their lengths.
        unsold = np.where(program.equal, 0.0, -bound.dual.multipliers * candidate.excess)
        idle = np.where((unsold > 0) & (candidate.row_sizes > 0), unsold / candidate.row_sizes, 0.0)
        idle[: len(self.compiled.private.limit)] = 0.0
        self.coupling = Coupling(
            candidate.distances()[1],
            candidate.shares(),
            program.abs_vjp(program.magnitudes.T @ idle, self.slopes),
            program.abs_vjp(costs, self.slopes),
            gradients,
        )

    @cached_property
    def _reach(self) -> Floats:
        return self.candidate.reach(self.coupling.shares)

    def _curbed(self, lengths: Floats) -> Floats:
        """A variable counts no further than the furthest smooth function that reads it."""
        curved = self.coupling.curved
        if not (short := (curved >= 0) & (curved < 1)).any():
            return lengths
        return np.where(short, np.minimum(lengths, curved * self.candidate.amount), lengths)

    @cached_property
    def displacement(self) -> Floats:
        """The lengths, signed so that flows in and out of a row cancel."""
        offset, x = self.candidate.offset, self.candidate.x
        side = x if offset is x else np.where(np.isfinite(offset), offset, x)
        return np.copysign(self._curbed(self.candidate.length), side)

    def step(self, share: float = NEAR) -> Floats:
        """How far to move each variable, to see what the objective has at stake."""
        amount = self.candidate.amount
        step = np.where(self._at_origin, self.compiled.least_scale, share * NEAR * amount)
        np.minimum(step, self.compiled.span, out=step)
        return np.maximum(step, self._reach if share == 1 else share * self._reach, out=step)

    @cached_property
    def _at_origin(self) -> Mask:
        return self.candidate.amount <= NEAR * self.compiled.least_scale

    def _rises(self, step: Floats, layers: int | None = None) -> Floats:
        """The change of each term of the objective, as x moves by `step`."""
        program, point = self.program, self.candidate.point
        moved = np.zeros(program.width)
        moved[: program.count] = step
        for layer, u in zip(program.layers[:layers], point.arguments, strict=False):
            rise = layer.function.rise(u, point.z[layer.columns], layer.magnitudes @ moved)
            moved[layer.columns] = np.where(rise < np.inf, rise, 0.0)
        moved[: program.count] *= self.compiled.linear_weight
        moved[program.count :] *= np.abs(program.cost[program.count :])
        return moved

    @np.errstate(all="ignore")
    def rise(self, step: Floats) -> Rise:
        rises = self._rises(step)
        return Rise(float(rises.min(initial=np.inf, where=rises > 0)), int(np.count_nonzero(rises)))

    @cached_property
    def _losses(self) -> Floats:
        """`slope * (x - corner)`: each variable's part of the gap."""
        return self.bound.slope * (self.candidate.x - self.bound.corner)

    @cached_property
    def _curved(self) -> list[Floats]:
        """`weight * abs(slope) @ distance` for each function, with no distance above its terms."""
        candidate, found = self.candidate, []
        moved = self.program.abs_jvp(candidate.amount, self.slopes)
        for layer, u, slope in zip(
            self.program.layers, candidate.point.arguments, self.slopes, strict=True
        ):
            function, weight = layer.function, self.bound.weights[layer.columns]
            distance = (
                function.distance(u, candidate.point.z[layer.columns]) if function.smooth else 0.0
            )
            parts = np.abs(slope) * np.minimum(distance, layer.magnitudes @ moved)
            found.append(weight * function.reduce(np.add, np.where(parts < np.inf, parts, 0.0)))
        return found

    def _room(self, displacement: Floats) -> float:
        """The price of each inequality and kink, times what the displacement uses of it."""
        program, bound = self.program, self.bound
        change = program.jvp(displacement, self.slopes)
        prices = np.where(program.equal, 0.0, bound.dual.multipliers)
        room = _dot(prices, np.abs(program.rows @ change))
        for layer, slope in zip(program.layers, self.slopes, strict=True):
            if not layer.function.smooth:
                prices = layer.function.broadcast(bound.weights[layer.columns]) * np.abs(slope)
                room += _dot(prices, np.abs(layer.matrix @ change))
        return room

    @np.errstate(all="ignore")
    def terms(self, displacement: Floats | None = None, step: Floats | None = None) -> Terms:
        """The provider is given the shards' `forms @ displacement` and `abs(forms) @ step`."""
        candidate, bound, compiled, coupling = (
            self.candidate,
            self.bound,
            self.compiled,
            self.coupling,
        )
        own, functions = slice(compiled.linked, None), slice(compiled.count, None)
        amount, reach, pull = candidate.amount[own], self._reach, np.abs(bound.slope)
        linear, gross_gradient = (
            _dot(compiled.linear_weight[own], amount),
            coupling.gross_gradient[own],
        )
        length = np.maximum(candidate.length, reach / LOOSE)
        excess = np.where(self.program.equal, candidate.excess, np.maximum(candidate.excess, 0.0))
        gain = _dot(bound.dual.multipliers, excess)
        if candidate.violation > 0:
            gain += np.maximum(-self._losses, 0.0).sum()
        values = _dot(np.abs(bound.weights[functions]), np.abs(candidate.point.z[functions]))
        return Terms(
            value=candidate.value,
            bound=bound.value,
            far_loss=float(np.maximum(self._losses - LOOSE * pull * reach, 0.0).sum()),
            gain=gain,
            marginal=linear + sum(_dot(np.abs(a[own]), amount) for a, _ in coupling.gradients),
            own_marginal=linear + sum(_dot(np.abs(b[own]), amount) for _, b in coupling.gradients),
            gross_marginal=linear + _dot(gross_gradient, amount),
            curved=float(sum(each.sum() for each in self._curved)),
            room=self._room(with_sums(self.displacement, displacement))
            + _dot(pull, self._curbed(reach)),
            swing=_dot(compiled.net_weight, reach) + _dot(gross_gradient, length[own]),
            gross=bound.gross + values + _dot(bound.forces, candidate.amount),
            rise=self.rise(with_sums(self.step(), step)),
            violation=candidate.worst,
            unresolved=candidate.unresolved(),
            regret=self.regret(),
        )

    @np.errstate(all="ignore")
    def forgone(self) -> Floats:
        """Each agent's part of the gap, less its rounding.

        That is what its best response to the prices would gain, and its share of the priced slack.
        """
        candidate, bound, private = self.candidate, self.bound, self.compiled.private
        losses = np.zeros(private.width)
        within = np.fmin(self._losses, np.abs(bound.slope) * self.compiled.span)
        rounding = ROUNDING * bound.forces * candidate.amount
        losses[: private.count] = within + self.coupling.idle * candidate.length - rounding
        for index, layer in enumerate(private.layers):
            weight, value = bound.weights[layer.columns], candidate.point.z[layer.columns]
            line = bound.dual.slopes[index] * candidate.point.arguments[index]
            line, conjugate = layer.function.reduce(np.add, line), bound.conjugates[index]
            fenchel = value + conjugate - line - ROUNDING * (np.abs(conjugate) + np.abs(line))
            losses[layer.columns] = np.where(weight == 0, 0.0, weight * fenchel)
        slack = (-bound.dual.multipliers * candidate.excess)[: len(private.limit)]
        by_entry, by_row = self.compiled.agent_sums
        return by_entry @ losses + by_row @ slack

    @np.errstate(all="ignore")
    def regret(self, allowance: Floats | float = 0.0) -> Regret:
        """The largest `forgone / objective_scale`. An agent with no objective has nothing at stake.

        An agent's stake adds, for each variable and function, its rise over the reach or what it
        is worth at the prices, whichever is more.
        """
        compiled, private = self.compiled, self.compiled.private
        if compiled.linked or not compiled.is_agent_var.any():
            return Regret()
        by_entry, forgone = compiled.agent_sums[0], self.forgone()
        rises = self._rises(self.step(1.0), len(private.layers))[: private.width]
        worth = [
            self.bound.forces * self.candidate.length / 2,
            *self._curved[: len(private.layers)],
        ]
        objective_scale = by_entry @ np.maximum(rises, np.concatenate(worth))
        share = np.where(by_entry @ rises > 0, (forgone - allowance) / objective_scale, 0.0)
        share[np.isnan(share)] = np.inf
        agent = int(np.argmax(share))
        found = float(share[agent]), compiled.first_agent + agent
        return Regret() + Regret(*found, float(forgone[agent]), float(objective_scale[agent]))
