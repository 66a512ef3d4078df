"""Agents of one shape side by side, so that one instruction serves several of them.

A tile holds up to LANES agents. Entry j of its agent l is at `j * lanes + l`, and the same goes
for forms, coefficients and factors. The functions on rows of lanes compile to vector code.
"""

from typing import NamedTuple

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.kernels.blocks import Blocks
from nummodel.kernels.jit import inlined, kernel, piece, slicing, summing, view

LANES = 256


class Tiles(NamedTuple):
    """Where each tile starts among the agents, variables, forms, coefficients and factors."""

    agents: Ints
    variables: Ints
    forms: Ints
    dense: Ints
    schur: Ints
    wide: Ints  # how many wide forms its agents have


class Coupling(NamedTuple):
    """A by variable, in tile order.

    `local` is each entry's place among its agent's `touched` resources. In a `regular` tile,
    entry j of every agent uses one and the same resource, and those two are not needed.
    """

    starts: Ints
    resource: Ints
    weight: Floats
    regular: Ints
    local: Ints
    touched_starts: Ints
    touched: Ints


@kernel
def arrange(blocks: Blocks, agents: Ints, tiles: Tiles) -> tuple[Ints, Ints, Floats]:
    """The variables and the forms in tile order, and the coefficients, given the agents' order."""
    variables, forms = (
        np.empty(tiles.variables[-1], np.uint32),
        np.empty(tiles.forms[-1], np.uint32),
    )
    coefficients = np.empty(tiles.dense[-1])
    for tile in range(len(tiles.wide)):
        lanes = tiles.agents[tile + 1] - tiles.agents[tile]
        for lane in range(lanes):
            i = agents[tiles.agents[tile] + lane]
            for j in range(blocks.variables[i + 1] - blocks.variables[i]):
                variables[tiles.variables[tile] + j * lanes + lane] = blocks.variables[i] + j
            for k in range(blocks.forms[i + 1] - blocks.forms[i]):
                forms[tiles.forms[tile] + k * lanes + lane] = blocks.forms[i] + k
            for c in range(blocks.dense[i + 1] - blocks.dense[i]):
                value = blocks.coefficients[blocks.dense[i] + c]
                coefficients[tiles.dense[tile] + c * lanes + lane] = value
    return variables, forms, coefficients


@kernel
def couple(tiles: Tiles, place: Ints, row_starts: Ints, columns: Ints, data: Floats) -> Coupling:
    """From A by resource, given each variable's place in tile order."""
    starts = np.zeros(tiles.variables[-1] + 2, np.uint32)
    for column in columns:
        starts[place[column] + 2] += 1
    for j in range(2, len(starts)):
        starts[j] += starts[j - 1]
    resource, weight = np.empty(len(data), np.uint32), np.empty(len(data))
    for row in range(len(row_starts) - 1):
        for entry in range(row_starts[row], row_starts[row + 1]):
            next_free = place[columns[entry]] + 1
            resource[starts[next_free]], weight[starts[next_free]] = row, data[entry]
            starts[next_free] += 1
    regular = np.ones(len(tiles.wide), np.int8)
    local, touched = np.empty(len(data), np.uint32), np.empty(len(data), np.uint32)
    touched_starts = np.zeros(tiles.agents[-1] + 1, np.int64)
    position, filled = np.full(len(row_starts), -1), 0
    for tile in range(len(regular)):
        first, last = tiles.variables[tile], tiles.variables[tile + 1]
        lanes = tiles.agents[tile + 1] - tiles.agents[tile]
        for lead in range(first, last, lanes):
            for j in range(lead, lead + lanes):
                if starts[j + 1] != starts[j] + 1 or resource[starts[j]] != resource[starts[lead]]:
                    regular[tile] = 0
        for lane in range(lanes):
            begin = filled
            for j in range(
                first + lane, first if regular[tile] or not tiles.wide[tile] else last, lanes
            ):
                for entry in range(starts[j], starts[j + 1]):
                    if position[resource[entry]] < begin:
                        at = filled
                        while at > begin and touched[at - 1] > resource[entry]:
                            touched[at] = touched[at - 1]
                            at -= 1
                        touched[at], position[resource[entry]] = resource[entry], begin
                        filled += 1
            for at in range(begin, filled):
                position[touched[at]] = at
            for j in range(first + lane, last if filled > begin else first, lanes):
                for entry in range(starts[j], starts[j + 1]):
                    local[entry] = position[resource[entry]] - begin
            touched_starts[tiles.agents[tile] + lane + 1] = filled
    return Coupling(starts[:-1], resource, weight, regular, local, touched_starts, touched[:filled])


@slicing
def row(array: Floats, start: int, index: int, lanes: int) -> Floats:
    return view(array, start + index * lanes, lanes)


@inlined
def fill(out: Floats, value: float) -> None:
    for lane in range(len(out)):
        out[lane] = value


@inlined
def copy(out: Floats, a: Floats) -> None:
    for lane in range(len(out)):
        out[lane] = a[lane]


@inlined
def multiply(out: Floats, a: Floats, b: Floats) -> None:
    for lane in range(len(out)):
        out[lane] = a[lane] * b[lane]


@inlined
def scale(out: Floats, a: Floats) -> None:
    for lane in range(len(out)):
        out[lane] *= a[lane]


@inlined
def accumulate(out: Floats, sign: float, a: Floats, b: Floats) -> None:
    for lane in range(len(out)):
        out[lane] += sign * a[lane] * b[lane]


@summing
def inner(a: Floats, b: Floats) -> float:
    total = 0.0
    for lane in range(len(a)):
        total += a[lane] * b[lane]
    return total


@piece
def charge(
    coupling: Coupling, tile: int, first: int, lanes: int, price: Floats, out: Floats
) -> None:
    """Take A' price off the tile's variables, which start at `first`."""
    if coupling.regular[tile]:
        entry = np.int64(coupling.starts[first])
        for j in range(len(out) // lanes):
            target, weight = row(out, 0, j, lanes), row(coupling.weight, entry, j, lanes)
            each = price[coupling.resource[entry + j * lanes]]
            for lane in range(lanes):
                target[lane] -= each * weight[lane]
        return
    starts = view(coupling.starts, first, len(out) + 1)
    for j in range(len(out)):
        total = 0.0
        for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            total += coupling.weight[at] * price[coupling.resource[at]]
        out[j] -= total


@piece
def add_load(
    coupling: Coupling, tile: int, first: int, lanes: int, x: Floats, load: Floats
) -> None:
    if coupling.regular[tile]:
        entry = np.int64(coupling.starts[first])
        for j in range(len(x) // lanes):
            used = inner(row(x, 0, j, lanes), row(coupling.weight, entry, j, lanes))
            load[coupling.resource[entry + j * lanes]] += used
        return
    starts = view(coupling.starts, first, len(x) + 1)
    for j in range(len(x)):
        value = x[j]
        for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            load[coupling.resource[at]] += coupling.weight[at] * value


@piece
def add_sensitivity(
    coupling: Coupling,
    tiles: Tiles,
    tile: int,
    inverse: Floats,
    spread: Floats,
    count: int,
    matrix: Floats,
    room: Floats,
) -> None:
    """Add A (diag(inverse) - spread' spread) A' to the lower triangle. `spread` is used up."""
    first, lanes = tiles.variables[tile], tiles.agents[tile + 1] - tiles.agents[tile]
    n, wide = len(inverse) // lanes, tiles.wide[tile]
    if coupling.regular[tile]:
        entry = np.int64(coupling.starts[first])
        for j in range(n):
            weight, r = row(coupling.weight, entry, j, lanes), coupling.resource[entry + j * lanes]
            multiply(view(room, 0, lanes), weight, weight)
            matrix[r * count + r] += inner(view(room, 0, lanes), row(inverse, 0, j, lanes))
            for k in range(wide):
                scale(row(spread, 0, k * n + j, lanes), weight)
            for m in range(j + 1):
                other, total = coupling.resource[entry + m * lanes], 0.0
                for k in range(wide):
                    total += inner(
                        row(spread, 0, k * n + j, lanes),
                        row(spread, 0, k * n + m, lanes),
                    )
                twice = 2.0 if other == r and m < j else 1.0
                matrix[max(r, other) * count + min(r, other)] -= twice * total
        return
    starts, resource, weights = (
        view(coupling.starts, first, n * lanes + 1),
        coupling.resource,
        coupling.weight,
    )
    for lane in range(lanes):
        for j in range(lane, n * lanes, lanes):
            begin = np.uint64(starts[j])
            for at in range(begin, np.uint64(starts[j + 1])):
                line, scaled = view(matrix, resource[at] * count, count), weights[at] * inverse[j]
                for earlier in range(begin, at + np.uint64(1)):
                    line[resource[earlier]] += scaled * weights[earlier]
        agent = tiles.agents[tile] + lane
        touched = coupling.touched[
            coupling.touched_starts[agent] : coupling.touched_starts[agent + 1]
        ]
        for k in range(wide):
            fill(view(room, 0, len(touched)), 0.0)
            for j in range(lane, n * lanes, lanes):
                value = spread[k * n * lanes + j]
                for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                    room[coupling.local[at]] += value * weights[at]
            for t in range(len(touched)):
                line, value = view(matrix, touched[t] * count, count), room[t]
                for s in range(t + 1):
                    line[touched[s]] -= value * room[s]
