"""One interior-point iteration for agents that are tied only by prices on A x.

Each agent eliminates its own block, a diagonal D plus a few forms F, so all that the provider
needs is the total demand and how it answers a change of prices. Everything is in tile order.
"""

import math
from typing import NamedTuple

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.kernels.blocks import Blocks, first_form, form_reach, linearized
from nummodel.kernels.curves import EQUALITY, ROW
from nummodel.kernels.jit import hot, inlined, piece, slicing, view
from nummodel.kernels.tiles import (
    LANES,
    Coupling,
    Tiles,
    accumulate,
    add_load,
    add_sensitivity,
    charge,
    copy,
    fill,
    multiply,
    row,
    scale,
)

ADVANCE, CORRECT, PREDICT, AIM = range(4)
# What a sweep adds up. The last three give the gap after a step, for any lengths.
GAP, WEIGHT, RESIDUAL, BY_PRIMAL, BY_DUAL, BY_BOTH = range(6)
# An agent that cannot take the common step goes this share of the way to its boundary.
OWN_STEP = 0.8
# The corrector's second-order term counts in full up to this inverse step of the predictor.
TRUSTED = 2.0


class Bound(NamedTuple):
    """One side of the box. Empty if no variable has it."""

    sign: float
    at: Floats
    multiplier: Floats
    wanted: Floats  # what the proposed step wants of each slack times multiplier


class Iterate(NamedTuple):
    below: Bound
    above: Bound
    cost: Floats
    floor: Floats  # the least curvature; infinite for a fixed variable
    x: Floats
    dx: Floats  # between a proposal and its aim, the right-hand side
    dual_residual: Floats  # minus the Lagrangian's gradient, without the bounds
    inverse: Floats
    barrier: Floats  # each agent's weight
    inverse_primal_step: Floats  # one over each agent's longest step
    inverse_dual_step: Floats
    u: Floats
    nu: Floats
    du: Floats
    dnu: Floats
    primal_residual: Floats  # F x + offset - u
    inverse_curvature: Floats
    extra: Floats
    push: Floats
    wanted: Floats
    schur: Floats
    spread: Floats  # L^-1 F D^-1, kept only when the sensitivity is sparse


class Tally(NamedTuple):
    """One thread's sums, and its room to work."""

    sums: Floats  # a row of lanes for each
    load: Floats
    change: Floats
    sensitivity: Floats  # the lower triangle, flat; empty when it is sparse
    trial: Floats
    forms: Floats
    rows: Floats
    room: Floats


class Shape(NamedTuple):
    """A tile's sizes, and where it starts."""

    lanes: int
    n: int
    forms: int
    wide: int
    agent: int
    variable: int
    form: int
    dense: int
    schur: int


@inlined
def _shape(tiles: Tiles, t: int) -> Shape:
    lanes = tiles.agents[t + 1] - tiles.agents[t]
    n, forms = tiles.variables[t + 1] - tiles.variables[t], tiles.forms[t + 1] - tiles.forms[t]
    starts = tiles.agents[t], tiles.variables[t], tiles.forms[t], tiles.dense[t], tiles.schur[t]
    return Shape(lanes, n // lanes, forms // lanes, tiles.wide[t], *starts)


@slicing
def _all(array: Floats, s: Shape) -> Floats:
    return view(array, s.variable, s.n * s.lanes)


@slicing
def _entry(array: Floats, s: Shape, j: int) -> Floats:
    return row(array, s.variable, j, s.lanes)


@slicing
def _form(array: Floats, s: Shape, k: int) -> Floats:
    return row(array, s.form, k, s.lanes)


@slicing
def _agents(array: Floats, s: Shape) -> Floats:
    return row(array, s.agent, 0, s.lanes)


@slicing
def _sum(tally: Tally, which: int, s: Shape) -> Floats:
    return view(tally.sums, which * LANES, s.lanes)


@piece
def _add_times(blocks: Blocks, s: Shape, k: int, x: Floats, out: Floats) -> None:
    """out += F_k x."""
    if k < s.wide:
        for j in range(s.n):
            accumulate(
                out,
                1.0,
                row(blocks.coefficients, s.dense, k * s.n + j, s.lanes),
                row(x, 0, j, s.lanes),
            )
        return
    column, factor = _form(blocks.column, s, k), _form(blocks.factor, s, k)
    for lane in range(s.lanes):
        out[lane] += factor[lane] * x[column[lane] * s.lanes + lane]


@piece
def _take_form(blocks: Blocks, s: Shape, k: int, amount: Floats, out: Floats) -> None:
    """out -= amount F_k."""
    if k < s.wide:
        for j in range(s.n):
            accumulate(
                row(out, 0, j, s.lanes),
                -1.0,
                amount,
                row(blocks.coefficients, s.dense, k * s.n + j, s.lanes),
            )
        return
    column, factor = _form(blocks.column, s, k), _form(blocks.factor, s, k)
    for lane in range(s.lanes):
        out[column[lane] * s.lanes + lane] -= factor[lane] * amount[lane]


@piece
def _eliminate(
    blocks: Blocks, it: Iterate, s: Shape, dx: Floats, dnu: Floats, room: Floats
) -> None:
    """Turn the right-hand side in `dx` into the step, and give the wide multipliers' steps."""
    lanes, scaled = s.lanes, view(room, 0, len(dx))
    if s.wide:
        multiply(scaled, dx, _all(it.inverse, s))
    for k in range(s.wide):
        own = row(dnu, 0, k, lanes)
        copy(own, _form(it.push, s, k))
        _add_times(blocks, s, k, scaled, own)
        for m in range(k):
            accumulate(
                own, -1.0, row(it.schur, s.schur, k * s.wide + m, lanes), row(dnu, 0, m, lanes)
            )
        scale(own, row(it.schur, s.schur, k * s.wide + k, lanes))
    for k in range(s.wide - 1, -1, -1):
        own = row(dnu, 0, k, lanes)
        scale(own, row(it.schur, s.schur, k * s.wide + k, lanes))
        for m in range(k):
            accumulate(
                row(dnu, 0, m, lanes), -1.0, row(it.schur, s.schur, k * s.wide + m, lanes), own
            )
        _take_form(blocks, s, k, own, dx)
    scale(dx, _all(it.inverse, s))


@piece
def _factor(blocks: Blocks, it: Iterate, s: Shape, spread: Floats) -> None:
    """D^-1, the Cholesky factor L of give + F D^-1 F', and spread = L^-1 F D^-1."""
    lanes, n, inverse, x = s.lanes, s.n, _all(it.inverse, s), _all(it.x, s)
    copy(inverse, _all(it.floor, s))
    for bound in (it.below, it.above):
        at, z = _all(bound.at, s), _all(bound.multiplier, s)
        for j in range(len(at)):
            inverse[j] += z[j] / abs(x[j] - at[j])
    for form in range(s.form, s.form + s.forms * lanes):
        it.inverse_curvature[form], it.extra[form] = linearized(
            blocks, form, it.u[form], it.nu[form]
        )
    for k in range(s.wide, s.forms):
        column, factor, inverse_curvature = (
            _form(blocks.column, s, k),
            _form(blocks.factor, s, k),
            _form(it.inverse_curvature, s, k),
        )
        for lane in range(lanes):
            inverse[column[lane] * lanes + lane] += (
                factor[lane] * factor[lane] / inverse_curvature[lane]
            )
    for j in range(len(inverse)):
        inverse[j] = 1 / inverse[j]
    for k in range(s.wide):
        own = row(spread, 0, k, n * lanes)
        multiply(own, row(blocks.coefficients, s.dense, k, n * lanes), inverse)
        pivot, whole = row(it.schur, s.schur, k * s.wide + k, lanes), _form(it.dnu, s, k)
        copy(pivot, _form(it.inverse_curvature, s, k))
        _add_times(blocks, s, k, own, pivot)
        copy(whole, pivot)
        for m in range(k):
            below, earlier = (
                row(it.schur, s.schur, k * s.wide + m, lanes),
                row(spread, 0, m, n * lanes),
            )
            fill(below, 0.0)
            _add_times(blocks, s, k, earlier, below)
            accumulate(pivot, -1.0, below, below)
            for j in range(n):
                accumulate(row(own, 0, j, lanes), -1.0, below, row(earlier, 0, j, lanes))
        # A row that depends on the others is switched off.
        for lane in range(lanes):
            pivot[lane] = 1 / math.sqrt(pivot[lane]) if pivot[lane] > 1e-15 * whole[lane] else 0.0
        for j in range(n):
            scale(row(own, 0, j, lanes), pivot)


@piece
def _measure(blocks: Blocks, it: Iterate, s: Shape, tally: Tally) -> None:
    """Finish the gradient, and add up the gap and the residuals."""
    lanes, dual_residual, left = (
        s.lanes,
        _all(it.dual_residual, s),
        view(tally.trial, 0, s.n * s.lanes),
    )
    gap, weight = _sum(tally, GAP, s), _sum(tally, WEIGHT, s)
    residual, barrier = _sum(tally, RESIDUAL, s), _agents(it.barrier, s)
    for k in range(s.forms):
        u, nu, primal_residual = (
            _form(it.u, s, k),
            _form(it.nu, s, k),
            _form(it.primal_residual, s, k),
        )
        _take_form(blocks, s, k, nu, dual_residual)
        offset, code = _form(blocks.offset, s, k), _form(blocks.code, s, k)
        for lane in range(lanes):
            primal_residual[lane] = offset[lane] - u[lane]
        _add_times(blocks, s, k, _all(it.x, s), primal_residual)
        extra, extent = _form(it.extra, s, k), _form(blocks.extent, s, k)
        for lane in range(lanes):
            residual[lane] += abs(primal_residual[lane]) * max(
                abs(nu[lane]), barrier[lane] / extent[lane]
            )
            if code[lane] == ROW:
                gap[lane] -= u[lane] * nu[lane]
                weight[lane] += barrier[lane]
            else:
                residual[lane] += abs(extra[lane] * u[lane])
    copy(left, dual_residual)
    for bound in (it.below, it.above):
        for j in range(s.n if len(bound.at) else 0):
            x, at, z = _entry(it.x, s, j), _entry(bound.at, s, j), _entry(bound.multiplier, s, j)
            rest = row(left, 0, j, lanes)
            for lane in range(lanes):
                rest[lane] += bound.sign * z[lane]
            for lane in range(lanes):
                gap[lane] += z[lane] * min(abs(x[lane] - at[lane]), 1e300)
            for lane in range(lanes):
                weight[lane] += barrier[lane] * (z[lane] > 0)
    for j in range(s.n):
        x, rest, inverse = _entry(it.x, s, j), row(left, 0, j, lanes), _entry(it.inverse, s, j)
        for lane in range(lanes):
            residual[lane] += abs(rest[lane] * x[lane]) * (inverse[lane] > 0)


@piece
def _propose(blocks: Blocks, it: Iterate, s: Shape, mu: float, tally: Tally) -> None:
    """The step at unchanged prices, into `tally.trial`: a predictor, or for mu > 0 a corrector."""
    lanes, trial, barrier = s.lanes, view(tally.trial, 0, s.n * s.lanes), _agents(it.barrier, s)
    copy(trial, _all(it.dual_residual, s))
    # A predictor that an agent can follow only a little way says little of the curvature.
    trust = row(tally.room, 0, 1, lanes)
    primal, dual = _agents(it.inverse_primal_step, s), _agents(it.inverse_dual_step, s)
    for lane in range(lanes):
        trust[lane] = TRUSTED / max(primal[lane], dual[lane], TRUSTED)
    for bound in (it.below, it.above):
        for j in range(s.n if len(bound.at) and mu > 0 else 0):
            x, at, z = _entry(it.x, s, j), _entry(bound.at, s, j), _entry(bound.multiplier, s, j)
            dx, wanted, out = (
                _entry(it.dx, s, j),
                _entry(bound.wanted, s, j),
                row(trial, 0, j, lanes),
            )
            share = view(tally.room, 0, lanes)
            for lane in range(lanes):
                share[lane] = 1 / (x[lane] - at[lane])
            for lane in range(lanes):
                moved = trust[lane] * bound.sign * dx[lane] * z[lane]
                wanted[lane] = mu * barrier[lane] + moved * (1 + dx[lane] * share[lane])
            accumulate(out, 1.0, wanted, share)
    for k in range(s.forms):
        first = s.form + k * lanes
        for lane in range(lanes):
            form, extra = np.uint64(first + lane), it.extra[np.uint64(first + lane)]
            if blocks.code[form] == ROW:
                second = trust[lane] * it.du[form] * it.dnu[form]
                it.wanted[form] = mu * barrier[lane] + second if mu > 0 else 0.0
                extra -= it.wanted[form] / it.u[form]
            it.push[form] = it.primal_residual[form] + it.inverse_curvature[form] * extra
        if k >= s.wide:
            push, inverse_curvature = _form(it.push, s, k), _form(it.inverse_curvature, s, k)
            for lane in range(lanes):
                tally.room[lane] = push[lane] / inverse_curvature[lane]
            _take_form(blocks, s, k, view(tally.room, 0, lanes), trial)
    copy(_all(it.dx, s), trial)
    _eliminate(blocks, it, s, trial, tally.forms, tally.rows)


@piece
def _aim(blocks: Blocks, it: Iterate, s: Shape, corrected: bool, tally: Tally) -> None:
    """Finish the step, find how far each agent can take it, and what it does to the gap."""
    lanes, primal, dual = (
        s.lanes,
        _agents(it.inverse_primal_step, s),
        _agents(it.inverse_dual_step, s),
    )
    by_primal, by_dual = _sum(tally, BY_PRIMAL, s), _sum(tally, BY_DUAL, s)
    by_both = _sum(tally, BY_BOTH, s)
    _eliminate(blocks, it, s, _all(it.dx, s), view(it.dnu, s.form, s.forms * lanes), tally.rows)
    fill(primal, 0.0)
    fill(dual, 0.0)
    # Relative changes of each slack and multiplier, and their product.
    ds, dz, product = (
        row(tally.room, 0, 0, lanes),
        row(tally.room, 0, 1, lanes),
        row(tally.room, 0, 2, lanes),
    )
    for bound in (it.below, it.above):
        for j in range(s.n if len(bound.at) else 0):
            x, at, z = _entry(it.x, s, j), _entry(bound.at, s, j), _entry(bound.multiplier, s, j)
            dx, wanted = _entry(it.dx, s, j), _entry(bound.wanted, s, j)
            for lane in range(lanes):
                ds[lane] = dx[lane] / (x[lane] - at[lane])
            for lane in range(lanes):
                product[lane] = z[lane] * min(abs(x[lane] - at[lane]), 1e300)
            if corrected:
                for lane in range(lanes):
                    change = wanted[lane] / product[lane] - 1 - ds[lane]
                    dz[lane] = change if product[lane] > 0 else 0.0
            else:
                for lane in range(lanes):
                    dz[lane] = (-1 - ds[lane]) * (product[lane] > 0)
                accumulate(by_primal, 1.0, product, ds)
                scale(product, dz)
                for lane in range(lanes):
                    by_dual[lane] += product[lane]
                accumulate(by_both, 1.0, product, ds)
            for lane in range(lanes):
                primal[lane] = max(primal[lane], -ds[lane])
            for lane in range(lanes):
                dual[lane] = max(dual[lane], -dz[lane])
    for k in range(s.forms):
        along = view(tally.room, 0, lanes)
        fill(along, 0.0)
        _add_times(blocks, s, k, _all(it.dx, s), along)
        for lane in range(lanes):
            form = np.uint64(s.form + k * lanes + lane)
            if k >= s.wide:
                it.dnu[form] = (along[lane] + it.push[form]) / it.inverse_curvature[form]
            u, nu, dnu, du = (
                it.u[form],
                it.nu[form],
                it.dnu[form],
                it.primal_residual[form] + along[lane],
            )
            if blocks.code[form] == ROW:
                du = it.inverse_curvature[form] * (dnu + nu + it.wanted[form] / u)
                by_primal[lane] -= du * nu
                by_dual[lane] -= u * dnu
                by_both[lane] -= du * dnu
            it.du[form] = 0.0 if blocks.code[form] == EQUALITY else du
            primal[lane] = max(primal[lane], form_reach(blocks, form, u, nu, du, 0.0))
            dual[lane] = max(dual[lane], form_reach(blocks, form, u, nu, 0.0, dnu))


@piece
def _move(it: Iterate, s: Shape, primal_step: float, dual_step: float, room: Floats) -> None:
    lanes = s.lanes
    primal, dual = row(room, 0, 0, lanes), row(room, 0, 1, lanes)
    for steps, step, reach in (
        (primal, primal_step, it.inverse_primal_step),
        (dual, dual_step, it.inverse_dual_step),
    ):
        for lane in range(lanes):
            own = reach[s.agent + lane]
            steps[lane] = step if step * own < 0.96 else OWN_STEP / own
    for j in range(s.n):
        x, dx = _entry(it.x, s, j), _entry(it.dx, s, j)
        for bound in (it.below, it.above):
            at, z, wanted = (
                _entry(bound.at, s, j),
                _entry(bound.multiplier, s, j),
                _entry(bound.wanted, s, j),
            )
            for lane in range(len(at)):
                goal = (bound.sign * wanted[lane] - dx[lane] * z[lane]) / (x[lane] - at[lane])
                z[lane] += dual[lane] * (goal - z[lane])
        accumulate(x, 1.0, primal, dx)
    for k in range(s.forms):
        accumulate(_form(it.u, s, k), 1.0, primal, _form(it.du, s, k))
        accumulate(_form(it.nu, s, k), 1.0, dual, _form(it.dnu, s, k))


@hot
def sweep(
    first: int,
    last: int,
    tiles: Tiles,
    blocks: Blocks,
    coupling: Coupling,
    it: Iterate,
    tally: Tally,
    stage: int,
    price: Floats,
    mu: float,
    primal_step: float,
    dual_step: float,
    order: Ints,
    out: Floats,
) -> None:
    """One stage for some tiles. It is one kernel, as each would take seconds to compile.

    ADVANCE takes the steps, writes x to `out`, factors, and proposes the predictor at `price`.
    CORRECT proposes the corrector, for the barrier `mu`.
    PREDICT and AIM finish those two proposals, for the change of prices given as `price`.
    """
    for tile in range(first, last):
        s = _shape(tiles, tile)
        x, dual_residual = _all(it.x, s), _all(it.dual_residual, s)
        if stage >= PREDICT:
            charge(coupling, tile, s.variable, s.lanes, price, _all(it.dx, s))
            _aim(blocks, it, s, stage == AIM, tally)
            continue
        if stage == ADVANCE:
            if primal_step > 0:
                _move(it, s, primal_step, dual_step, tally.room)
            places, cost = _all(order, s), _all(it.cost, s)
            for j in range(len(x)):
                out[places[j]], dual_residual[j] = x[j], -cost[j]
            spread = view(it.spread, s.dense, s.wide * len(x)) if len(it.spread) else tally.rows
            _factor(blocks, it, s, spread)
            if len(tally.sensitivity):
                inverse, count = _all(it.inverse, s), len(price)
                add_sensitivity(
                    coupling, tiles, tile, inverse, spread, count, tally.sensitivity, tally.room
                )
            charge(coupling, tile, s.variable, s.lanes, price, dual_residual)
            _measure(blocks, it, s, tally)
            add_load(coupling, tile, s.variable, s.lanes, x, tally.load)
        _propose(blocks, it, s, mu, tally)
        add_load(coupling, tile, s.variable, s.lanes, view(tally.trial, 0, len(x)), tally.change)


@hot
def centre(
    first: int,
    last: int,
    tiles: Tiles,
    blocks: Blocks,
    coupling: Coupling,
    it: Iterate,
    worth: Floats,
    share: float,
    depth: float,
) -> None:
    """A start inside the bounds, with each agent's barrier a share of what it has at stake.

    A `depth` below 1 begins that much nearer the bounds, and as far along the central path.
    On entry `it.floor` holds the variables' typical sizes.
    """
    for tile in range(first, last):
        s = _shape(tiles, tile)
        x, sizes, dual_residual = _all(it.x, s), _all(it.floor, s), _all(it.dual_residual, s)
        fixed = _all(it.inverse, s)
        lower, upper, cost = _all(it.below.at, s), _all(it.above.at, s), _all(it.cost, s)
        fill(dual_residual, 0.0)
        charge(coupling, tile, s.variable, s.lanes, worth, dual_residual)
        for j in range(len(x)):
            low, high = lower[j] if len(lower) else -np.inf, upper[j] if len(upper) else np.inf
            margin = 0.3 * depth * min(sizes[j], high - low)
            x[j] = min(max(x[j], low + margin), high - margin)
            dual_residual[j], fixed[j] = abs(cost[j]) + abs(dual_residual[j]), 0.0
            if not low < x[j] < high:
                fixed[j], lower[j], upper[j] = np.inf, -np.inf, np.inf
        barrier, stake = _agents(it.barrier, s), _agents(it.inverse_primal_step, s)
        for j in range(s.n):
            accumulate(stake, 1.0, row(dual_residual, 0, j, s.lanes), row(sizes, 0, j, s.lanes))
        for k in range(s.forms):
            u, nu, extent = _form(it.u, s, k), _form(it.nu, s, k), _form(blocks.extent, s, k)
            copy(u, _form(blocks.offset, s, k))
            _add_times(blocks, s, k, x, u)
            for lane in range(s.lanes):
                u[lane], nu[lane] = first_form(blocks, s.form + k * s.lanes + lane, u[lane], depth)
                stake[lane] += abs(nu[lane]) * extent[lane]
        for lane in range(s.lanes):
            barrier[lane] = share * (stake[lane] / s.n if stake[lane] > 0 else barrier[lane])
        for j in range(s.n):
            held, floor = row(fixed, 0, j, s.lanes), row(sizes, 0, j, s.lanes)
            for lane in range(s.lanes):
                floor[lane] = held[lane] + 1e-11 * barrier[lane] / (floor[lane] * floor[lane])
            for bound in (it.below, it.above):
                at, z, entry = (
                    _entry(bound.at, s, j),
                    _entry(bound.multiplier, s, j),
                    _entry(it.x, s, j),
                )
                for lane in range(len(at)):
                    z[lane] = depth * barrier[lane] / abs(entry[lane] - at[lane])
        for k in range(s.forms):
            u, nu, code = _form(it.u, s, k), _form(it.nu, s, k), _form(blocks.code, s, k)
            for lane in range(s.lanes):
                if code[lane] == ROW:
                    nu[lane] = -depth * barrier[lane] / u[lane]
