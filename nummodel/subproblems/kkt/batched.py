"""A KKT system of many blocks and a border, factored across vector lanes."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask, gather_runs, pointers, run_of
from nummodel.kernels import clock, ldl, symbolic
from nummodel.kernels.jit import parallel_for, thread_count
from nummodel.kernels.lanes import WIDTH

# Blocks of one size share the union of their patterns, if it has at most so many times the entries.
_PADDED = 1.5
# The Schur complement is summed in a dense table up to this order, and given as one if that is
# small or this full.
MOST_TABLED, _SMALL, _FULL = 4000, 300, 0.2


@dataclass(frozen=True, eq=False)
class Graph:
    """A symmetric matrix's entries (a, b) beside the diagonal. Only b may be in the border."""

    block: Ints  # of each node but the border's, which follow
    weak: Mask  # the nodes with almost no diagonal
    a: Ints
    b: Ints
    border: int


class BatchedSystem:
    """Solves `K v + B beta = right`, where `B' v = change - S beta` is what the border sees."""

    def __init__(self, graph: Graph) -> None:
        self._count, self._border = len(graph.block), graph.border
        blocks = int(graph.block.max(initial=-1)) + 1
        node_starts, nodes = symbolic.sort_by(graph.block, blocks)
        starts, order = symbolic.sort_by(graph.block[graph.a], blocks)
        *ends, border_starts, borders, hashes = symbolic.localize(
            node_starts, nodes, starts, order, graph.a, graph.b, graph.border
        )
        own, touched = np.diff(node_starts), np.diff(border_starts)
        self._entries = ldl.Entries(starts, order.view(np.uint32), np.empty(len(order), np.uint32))
        groups, patterns, tiled = _groups(own, touched, hashes, starts, *ends), [], []
        for members in groups:
            clock.check()
            n, size = own[members[0]], own[members[0]] + touched[members[0]]
            pattern = symbolic.adjacency(members, starts, *ends, size)[0]
            lanes = np.full(-(-len(members) // WIDTH) * WIDTH, members[-1])
            lanes[: len(members)] = members
            ours = nodes[node_starts[lanes, None] + np.arange(n)]
            position, *columns = symbolic.eliminate(pattern, graph.weak[ours[0]])
            symbolic.find_slots(members, starts, *ends, position, *columns, self._entries.slots)
            placed = np.empty((len(lanes), size), dtype=np.uint32)
            ours[len(members) :] = self._count
            placed[:, position[:n]] = ours
            placed[:, n:] = borders[border_starts[lanes, None] + np.arange(size - n)]
            placed = placed.reshape(-1, WIDTH, size).swapaxes(1, 2)
            lanes[len(members) :] = -1
            patterns.append((n, *columns))
            tiled.append((lanes, placed.ravel(), (placed[:, n:] == placed[:, n:, :1]).all((1, 2))))
        self._lay_out(patterns, tiled)

    def _lay_out(self, patterns: list[Any], tiled: list[Any]) -> None:
        own = np.array([n for n, _, _ in patterns])
        first = pointers(np.array([len(columns) - 1 for _, columns, _ in patterns]))
        starts = pointers(np.concatenate([np.diff(columns) for _, columns, _ in patterns]))
        rows, column = np.concatenate([rows for _, _, rows in patterns]), run_of(starts)
        pattern = run_of(first)[column]
        used = np.flatnonzero(
            (column < (first[:-1] + own)[pattern]) & (rows > column - first[pattern])
        )
        uses, order = symbolic.sort_by((first[pattern] + rows)[used].astype(np.int32), first[-1])
        used = used[order]
        self._patterns = ldl.Patterns(first, own, starts, rows, uses, used, column[used])
        lanes, nodes, same = (np.concatenate(part) for part in zip(*tiled, strict=True))
        of_tile = np.repeat(np.arange(len(own)), [len(each[2]) for each in tiled])
        middle = starts[first[:-1] + own]
        lengths = middle - starts[first[:-1]], starts[first[1:]] - middle, np.diff(first)
        values, corner, places = (pointers(each[of_tile]) for each in lengths)
        self._tiles = ldl.Tiles(of_tile, lanes, values, corner, places, nodes, same * 1)
        self._factors, self._partial = np.empty(WIDTH * values[-1]), np.empty(len(nodes))
        self._largest = int(np.diff(first).max())
        # Threads take equal work, which tiles of different patterns are not.
        products = np.add.reduceat(np.diff(starts) ** 2 * 1.0, first[:-1])[of_tile].cumsum()
        self._work, parts = int(products[-1]), min(thread_count(), len(of_tile))
        self._cuts = np.r_[
            0, np.searchsorted(products, products[-1] * np.arange(1, parts) / parts), len(of_tile)
        ]
        self._tables: dict[int, Floats] = {}
        self._filled: tuple[Ints, ...] | None = None

    def _in_parallel(self, run: Any) -> list[Any]:
        def part(first: int, last: int) -> Any:
            return run(self._cuts[first], self._cuts[last])

        return parallel_for(part, len(self._cuts) - 1, self._work)

    def factor(self, data: Floats, diagonal: Floats) -> Any:
        """Gives the lower triangle of S. `diagonal` has a last entry of 1, for padding."""
        order = self._border
        if order > MOST_TABLED:
            corners = np.empty(WIDTH * self._tiles.corner[-1])
            self._factor(data, diagonal, lambda _: corners, 0)
            return self._summed(corners)
        if self._filled is None and order > _SMALL:
            marked = self._tabled(np.zeros(len(data)), diagonal, mark=1.0)
            places = np.flatnonzero(sum(marked[1:], marked[0]))
            for table in marked:
                table[places] = 0.0
            row, column = np.divmod(places, order)
            sparse = len(places) < _FULL * order**2 / 2
            self._filled = (places, column, pointers(np.bincount(row, minlength=order))) * sparse
        tables = self._tabled(data, diagonal)
        if not self._filled:
            self._tables = {}
            for table in tables[1:]:
                tables[0] += table
            return tables[0][: order**2].reshape(order, order)
        values = sum(table[self._filled[0]] for table in tables)
        for table in tables:
            table[self._filled[0]] = 0.0
        return sp.csr_array((values, *self._filled[1:]), shape=(order, order))

    def _tabled(self, data: Floats, diagonal: Floats, mark: float = 0.0) -> list[Floats]:
        def table(first: int) -> Floats:
            if first not in self._tables:
                self._tables[first] = np.zeros(max(self._border, 1) ** 2)
            return self._tables[first]

        self._factor(data, diagonal, table, max(self._border, 1), mark)
        return [self._tables[first] for first in sorted(self._tables)]

    def _factor(
        self, data: Floats, diagonal: Floats, table: Any, stride: int, mark: float = 0.0
    ) -> None:
        def run(first: int, last: int) -> None:
            if first < last:
                given = self._patterns, self._tiles, self._entries, data, diagonal, self._factors
                work = np.zeros(WIDTH * (self._largest + 1))
                ldl.factor(first, last, *given, table(first), stride, mark, work)

        self._in_parallel(run)

    def _summed(self, corners: Floats) -> sp.csr_array:
        """From each block's own Schur complement."""
        if self._filled is None:
            patterns, tiles = self._patterns, self._tiles
            spans = np.column_stack([patterns.first[:-1] + patterns.own, patterns.first[1:]])
            slots = gather_runs(patterns.starts[spans].ravel(), 2 * tiles.pattern)[0]
            tile = run_of(tiles.corner)
            columns = run_of(patterns.starts)[slots] - patterns.first[tiles.pattern[tile]]
            nodes = tiles.nodes.reshape(-1, WIDTH).astype(np.int64)
            a, b = (
                nodes[tiles.first[tile] + each].ravel() for each in (patterns.rows[slots], columns)
            )
            keys, slot = np.unique(
                np.maximum(a, b) * self._border + np.minimum(a, b), return_inverse=True
            )
            row, column = np.divmod(keys, self._border)
            self._filled = slot, column, pointers(np.bincount(row, minlength=self._border))
        values = np.bincount(self._filled[0], corners, len(self._filled[1]))
        return sp.csr_array((-values, *self._filled[1:]), shape=(self._border,) * 2)

    def forward(self, right: Floats) -> Floats:
        """Gives `change`. `right` has a last entry of 0, for padding."""

        def run(first: int, last: int) -> Floats:
            change = np.zeros(self._border)
            given = self._patterns, self._tiles, self._factors, right, self._partial
            ldl.forward(first, last, *given, change)
            return change

        return np.sum(self._in_parallel(run), axis=0)

    def backward(self, border: Floats) -> Floats:
        """v, for the last right-hand side."""
        solution = np.empty(self._count + 1)
        given = self._patterns, self._tiles, self._factors, border, self._partial, solution
        self._in_parallel(lambda first, last: ldl.backward(first, last, *given, np.zeros(WIDTH)))
        return solution


def _groups(own: Ints, touched: Ints, hashes: Ints, starts: Ints, *ends: Ints) -> list[Ints]:
    """Blocks that share a pattern: all of one size if their union is small, or else equal ones."""
    order = np.lexsort((hashes, touched, own))
    order = order[own[order] > 0]
    sizes = np.flatnonzero(np.diff(own[order]) | np.diff(touched[order])) + 1
    groups: list[Ints] = []
    for first, last in pairwise([0, *sizes.tolist(), len(order)]):
        members = order[first:last]
        cuts = np.flatnonzero(np.diff(hashes[members])) + 1
        if len(cuts) > len(members) // (2 * WIDTH):
            size = own[members[0]] + touched[members[0]]
            union = symbolic.adjacency(members, starts, *ends, size)[1]
            cuts = cuts[: 0 if union <= _PADDED * np.diff(starts)[members[0]] + WIDTH else None]
        groups += np.split(members, cuts)
    return groups
