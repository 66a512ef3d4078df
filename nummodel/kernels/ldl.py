"""LDL' factors of many quasi-definite blocks, eight of one pattern at a time.

A tile is eight blocks, with values laid out as [entry, lane]. A column of the factor holds the
inverse pivot, and then the entries of L D. The border is left as a Schur complement.
"""

from typing import NamedTuple

from nummodel.arrays import Floats, Ints
from nummodel.kernels.jit import hot, inlined
from nummodel.kernels.lanes import WIDTH, assign, assign_product, clear, subtract_product


class Patterns(NamedTuple):
    """The factors' patterns, end to end. Slots count through all of them."""

    first: Ints  # each pattern's first column
    own: Ints  # how many of its columns are eliminated
    starts: Ints  # each column's first slot
    rows: Ints
    # For each column j, the slots of the entries (j, k) of eliminated columns, and those k.
    uses: Ints
    use_slots: Ints
    use_columns: Ints


class Tiles(NamedTuple):
    pattern: Ints
    blocks: Ints  # [tile, lane]; -1 pads a tile
    values: Ints  # where its factors start, in vectors
    corner: Ints  # likewise its Schur complement, if that is kept by tile
    first: Ints  # likewise in `nodes`
    nodes: Ints  # [position, lane]: the node, or the border's; padding has the last node
    same_border: Ints  # whether all lanes have the same border nodes


class Entries(NamedTuple):
    """The matrix beside its diagonal, by block."""

    starts: Ints
    source: Ints
    slots: Ints  # within the pattern


@inlined
def _lane_sum(work: Floats, at: int) -> float:
    total = 0.0
    for lane in range(WIDTH):
        total += work[WIDTH * at + lane]
    return total


@hot
def factor(
    first: int,
    last: int,
    patterns: Patterns,
    tiles: Tiles,
    entries: Entries,
    data: Floats,
    diagonal: Floats,
    factors: Floats,
    schur: Floats,
    stride: int,
    mark: float,
    work: Floats,
) -> None:
    """Adds the Schur complement to a lower triangle with rows of `stride`; if 0, stores it by tile.

    `mark` is added to each entry. `work` is zero before and after, but for its last vector.
    """
    starts, rows, nodes, spare = patterns.starts, patterns.rows, tiles.nodes, len(work) // WIDTH - 1
    for tile in range(first, last):
        pattern, node = tiles.pattern[tile], WIDTH * tiles.first[tile]
        base, own = patterns.first[pattern], patterns.own[pattern]
        shift = tiles.values[tile] - starts[base]
        for slot in range(starts[base], starts[base + own]):
            clear(factors, shift + slot)
        for lane in range(WIDTH):
            block = tiles.blocks[WIDTH * tile + lane]
            if block >= 0:
                for entry in range(entries.starts[block], entries.starts[block + 1]):
                    place = WIDTH * (tiles.values[tile] + entries.slots[entry]) + lane
                    factors[place] += data[entries.source[entry]]
        for j in range(patterns.first[pattern + 1] - base):
            top, end = starts[base + j], starts[base + j + 1]
            for slot in range(top, end if j < own else top):
                assign(work, rows[slot], factors, shift + slot)
            for use in range(patterns.uses[base + j], patterns.uses[base + j + 1]):
                k, at = patterns.use_columns[use], patterns.use_slots[use]
                assign_product(work, spare, factors, shift + at, factors, shift + starts[k])
                for slot in range(at, starts[k + 1]):
                    subtract_product(work, rows[slot], factors, shift + slot, work, spare)
            if j < own:
                # No update makes a quasi-definite matrix's pivot smaller; only rounding does.
                for lane in range(WIDTH):
                    given, added = diagonal[nodes[node + WIDTH * j + lane]], work[WIDTH * j + lane]
                    work[WIDTH * j + lane] = 1 / (given + added if given * added > 0 else given)
                for slot in range(top, end):
                    assign(factors, shift + slot, work, rows[slot])
                    clear(work, rows[slot])
                continue
            for slot in range(top, end):
                i = rows[slot]
                if not stride:
                    assign(schur, tiles.corner[tile] + slot - starts[base + own], work, i)
                elif tiles.same_border[tile]:
                    a, b = nodes[node + WIDTH * i], nodes[node + WIDTH * j]
                    schur[max(a, b) * stride + min(a, b)] += mark - _lane_sum(work, i)
                else:
                    for lane in range(WIDTH):
                        a, b = nodes[node + WIDTH * i + lane], nodes[node + WIDTH * j + lane]
                        schur[max(a, b) * stride + min(a, b)] += mark - work[WIDTH * i + lane]
                clear(work, i)


@hot
def forward(
    first: int,
    last: int,
    patterns: Patterns,
    tiles: Tiles,
    factors: Floats,
    right: Floats,
    partial: Floats,
    change: Floats,
) -> None:
    """`partial = D^-1 L^-1 right`, by tile. Adds the border's part of the solution to `change`."""
    starts, rows, nodes = patterns.starts, patterns.rows, tiles.nodes
    for tile in range(first, last):
        pattern, at = tiles.pattern[tile], tiles.first[tile]
        base, own = patterns.first[pattern], patterns.own[pattern]
        shift, size = tiles.values[tile] - starts[base], patterns.first[pattern + 1] - base
        for place in range(WIDTH * at, WIDTH * (at + own)):
            partial[place] = right[nodes[place]]
        for j in range(own, size):
            clear(partial, at + j)
        for j in range(own):
            assign_product(partial, at + j, partial, at + j, factors, shift + starts[base + j])
            for slot in range(starts[base + j] + 1, starts[base + j + 1]):
                subtract_product(partial, at + rows[slot], factors, shift + slot, partial, at + j)
        for place in range(WIDTH * (at + own), WIDTH * (at + size)):
            change[nodes[place]] -= partial[place]


@hot
def backward(
    first: int,
    last: int,
    patterns: Patterns,
    tiles: Tiles,
    factors: Floats,
    border: Floats,
    partial: Floats,
    solution: Floats,
    work: Floats,
) -> None:
    """The solution, given the border's. It overwrites `partial`."""
    starts, rows, nodes = patterns.starts, patterns.rows, tiles.nodes
    for tile in range(first, last):
        pattern, at = tiles.pattern[tile], tiles.first[tile]
        base, own = patterns.first[pattern], patterns.own[pattern]
        shift, size = tiles.values[tile] - starts[base], patterns.first[pattern + 1] - base
        for place in range(WIDTH * (at + own), WIDTH * (at + size)):
            partial[place] = border[nodes[place]]
        for j in range(own - 1, -1, -1):
            clear(work, 0)
            for slot in range(starts[base + j] + 1, starts[base + j + 1]):
                subtract_product(work, 0, factors, shift + slot, partial, at + rows[slot])
            for lane in range(WIDTH):
                inverse = factors[WIDTH * (shift + starts[base + j]) + lane]
                partial[WIDTH * (at + j) + lane] += inverse * work[lane]
        for place in range(WIDTH * at, WIDTH * (at + own)):
            solution[nodes[place]] = partial[place]
