"""The symbolic analysis of a symmetric matrix whose blocks are tied only by a border.

Nodes below `len(block)` belong to a block, and the rest to the border, which is never eliminated.
"""

from typing import Any

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from nummodel.arrays import Ints, Mask
from nummodel.kernels.jit import inlined, kernel

_ONE = np.uint64(1)


@intrinsic
def _ones_in(context: Any, word: Any) -> Any:
    return numba.int64(word), lambda target, builder, signature, given: builder.ctpop(given[0])


@kernel
def sort_by(key: Ints, count: int) -> tuple[Ints, Ints]:
    """A stable counting sort: where each key's run starts, and the order."""
    starts, order = np.zeros(count + 1, np.int64), np.empty(len(key), np.int32)
    for each in key:
        starts[each + 1] += 1
    for each in range(count):
        starts[each + 1] += starts[each]
    filled = starts.copy()
    for place, each in enumerate(key):
        order[filled[each]] = place
        filled[each] += 1
    return starts, order


@kernel
def localize(
    node_starts: Ints, nodes: Ints, starts: Ints, entries: Ints, a: Ints, b: Ints, border: int
) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Number each block's nodes from zero, and then its border nodes as they first appear.

    Gives both ends of the sorted entries, each block's border nodes, and a hash of its pattern.
    """
    own, blocks = len(nodes), len(starts) - 1
    local, seen = np.empty(own + border, np.int32), np.full(border, -1, np.int64)
    first, second = np.empty(len(entries), np.int32), np.empty(len(entries), np.int32)
    border_starts, borders = np.zeros(blocks + 1, np.int64), np.empty(len(entries), np.int32)
    hashes, found = np.zeros(blocks, np.int64), 0
    for block in range(blocks):
        count = node_starts[block + 1] - node_starts[block]
        for place in range(count):
            local[nodes[node_starts[block] + place]] = place
        for place in range(starts[block], starts[block + 1]):
            other = b[entries[place]]
            if other >= own and seen[other - own] != block:
                seen[other - own], local[other], borders[found] = block, count, other - own
                count, found = count + 1, found + 1
            first[place], second[place] = local[a[entries[place]]], local[other]
            hashes[block] = hashes[block] * 1000003 + first[place] * 65537 + second[place]
        border_starts[block + 1] = found
    return first, second, border_starts, borders[:found], hashes


@inlined
def _bit(node: int) -> Any:
    return _ONE << np.uint64(node & 63)


@kernel
def adjacency(members: Ints, starts: Ints, first: Ints, second: Ints, size: int) -> tuple[Any, int]:
    """The union of some blocks' patterns as a set of bits for each node, and its entries."""
    graph, count = np.zeros((size, (size + 63) // 64), np.uint64), 0
    for block in members:
        for entry in range(starts[block], starts[block + 1]):
            i, j = first[entry], second[entry]
            count += (graph[i, j >> 6] & _bit(j)) == 0
            graph[i, j >> 6] |= _bit(j)
            graph[j, i >> 6] |= _bit(i)
    return graph, count


@kernel
def eliminate(graph: Any, weak: Mask) -> tuple[Ints, Ints, Ints]:
    """Multiple minimum degree. Gives each node's position, and the factor's columns.

    A `weak` node has almost no diagonal, and waits until a neighbour has given it one. A column
    starts with its diagonal. The border's columns are those of its Schur complement.
    """
    size, words, own = graph.shape[0], graph.shape[1], len(weak)
    position, order = np.arange(size), np.arange(size)
    degree, touched, waiting = np.zeros(size, np.int64), np.full(size, -1), np.zeros(size, np.bool_)
    for node in range(size):
        waiting[node] = node < own and weak[node]
        for word in range(words):
            degree[node] += _ones_in(graph[node, word])
    done, sweep, gone = 0, 0, np.zeros(own, np.bool_)
    while done < own:
        least = 3 * size
        for node in range(own):
            if not gone[node]:
                least = min(least, degree[node] + size * waiting[node])
        for node in range(own):
            if gone[node] or touched[node] == sweep or degree[node] + size * waiting[node] > least:
                continue
            gone[node], position[node], order[done] = True, done, node
            done += 1
            for word in range(words):
                bits = graph[node, word]
                while bits:
                    other = 64 * word + np.int64(trailing_zeros(bits))
                    bits &= bits - _ONE
                    touched[other], waiting[other], degree[other] = sweep, False, -2
                    graph[other, other >> 6] |= _bit(other)
                    for each in range(words):
                        graph[other, each] |= graph[node, each]
                        degree[other] += _ones_in(graph[other, each])
                    graph[other, other >> 6] &= ~_bit(other)
                    graph[other, node >> 6] &= ~_bit(node)
            if waiting[node]:
                break
        sweep += 1
    # Rows are appended in the order of their positions, so each column comes out sorted.
    starts = np.zeros(size + 1, np.int64)
    lower = np.zeros((size, words), np.uint64)
    for column in range(size):
        starts[column + 1] = starts[column] + 1
        for word in range(words):
            bits = graph[order[column], word]
            while bits:
                row = position[64 * word + np.int64(trailing_zeros(bits))]
                bits &= bits - _ONE
                if row > column:
                    lower[row, column >> 6] |= _bit(column)
                    starts[column + 1] += 1
    rows, filled = np.empty(starts[size], np.int32), starts.copy()
    for row in range(size):
        lower[row, row >> 6] |= _bit(row)
        for word in range(words):
            bits = lower[row, word]
            while bits:
                column = 64 * word + int(trailing_zeros(bits))
                bits &= bits - _ONE
                rows[filled[column]] = row
                filled[column] += 1
    return position, starts, rows


@kernel
def find_slots(
    members: Ints,
    starts: Ints,
    first: Ints,
    second: Ints,
    position: Ints,
    columns: Ints,
    rows: Ints,
    slots: Ints,
) -> None:
    """Each entry's place in the factor. One that its predecessor had too is not sought again."""
    before = -1
    for block in members:
        count = starts[block + 1] - starts[block]
        alike = before >= 0 and starts[before + 1] - starts[before] == count
        for entry in range(starts[block], starts[block + 1]):
            twin = entry - starts[block] + starts[before] if alike else entry
            if alike and first[twin] == first[entry] and second[twin] == second[entry]:
                slots[entry] = slots[twin]
                continue
            i, j = position[first[entry]], position[second[entry]]
            low, high = columns[min(i, j)], columns[min(i, j) + 1]
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if rows[middle] <= max(i, j) else (low, middle)
            slots[entry] = low
        before = block
