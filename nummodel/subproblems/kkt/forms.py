"""A program's KKT system: its nodes, and the entries that tie them.

The nodes are the variables, an unknown for each run of a function of several arguments, the rows,
and the arguments. An argument with one entry needs none: it adds to that entry's diagonal.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask, gather_runs, pointers, run_of
from nummodel.compiler.epigraphs import is_cone
from nummodel.ir.program import Program, renumbered
from nummodel.subproblems.kkt.batched import Graph


class Forms:
    """Of a lifted program, whose border is the `common` variables and the rows of `matrix`."""

    def __init__(self, program: Program, matrix: sp.csr_array, common: Mask) -> None:
        self.program, self.matrix, self.common = program, matrix, np.flatnonzero(common)
        n, layers, rows = program.count, program.layers, len(program.limit)
        stacked = [sp.csr_array((0, program.width)), *(layer.matrix for layer in layers)]
        self.arguments = renumbered(sp.vstack(stacked, format="csr"), None, n)
        self.offset = np.concatenate([np.zeros(0), *(layer.offset for layer in layers)])
        starts = pointers(np.array([len(layer.offset) for layer in layers], dtype=int)).tolist()
        self.spans = list(map(slice, starts, starts[1:]))
        self.values = [slice(a.first - n, a.columns.stop - n) for a in layers]
        # Each argument's value, and each value's arguments.
        run = [layer.function.run + layer.first - n for layer in layers]
        self.run = np.concatenate([np.zeros(0, dtype=int), *run])
        self.runs = pointers(np.bincount(self.run, minlength=program.width - n))
        self.linear, self.curved = (
            renumbered(program.rows, None, n),
            sp.csr_array((rows, program.width - n)),
        )
        if not program.has_linear_rows:
            self.linear, self.curved = program.rows[:, :n], program.rows[:, n:]
        self.cones = [index for index, layer in enumerate(layers) if is_cone(layer.function)]
        self.first_cone = rows - sum(layers[index].function.count for index in self.cones)
        self.tops = self.linear.indices[self.linear.indptr[self.first_cone] :]

        grouped = [np.full(a.function.count, a.function.starts is not None) for a in layers]
        self.grouped = np.concatenate([np.zeros(0, dtype=bool), *grouped])
        self.columns = n + int(self.grouped.sum())
        self.in_group = np.flatnonzero(self.grouped[self.run])
        # The column of each such argument's own unknown.
        self.unknown = (n + np.cumsum(self.grouped) - 1)[self.run[self.in_group]]
        counts, first = np.diff(self.arguments.indptr), self.arguments.indptr[:-1]
        lone = (counts == 1) & ~self.grouped[self.run]
        lone[lone] = ~common[self.arguments.indices[first[lone]]]
        self.lone, self.wide = np.flatnonzero(lone), np.flatnonzero(~lone & (counts > 0))
        self.lone_column = self.arguments.indices[first[self.lone]]
        self.lone_weight = self.arguments.data[first[self.lone]]
        self.constant = np.flatnonzero(counts[self.in_group] == 0)
        self.varying = np.flatnonzero(counts[self.in_group] > 0)
        self.row_nodes = slice(self.columns, self.columns + rows)
        self.count = self.columns + rows + len(self.wide)
        self.wide_nodes = slice(self.columns + rows, self.count)
        self._find_blocks(common)

    def _find_blocks(self, common: Mask) -> None:
        """Common variables tie nothing together, and count as the first block's."""
        program, n = self.program, self.program.count
        apart = program.without(common, np.zeros(n)) if common.any() else program
        block = np.zeros(program.width, dtype=np.uint32)
        block[np.r_[~common, np.ones(program.width - n, dtype=bool)]] = apart.blocks
        self.blocks = int(block.max()) + 1
        self.variable_block, self.value_block = block[:n], block[n:]
        self.argument_block = self.value_block[self.run]
        self.row_block = apart.blocks[apart.rows.indices[apart.rows.indptr[:-1]]].astype(np.uint32)

    @cached_property
    def _chain(self) -> tuple[Ints, Ints, Floats, Ints]:
        """The curved rows' entries `weight * g[argument]`: (row, column, weight, argument)."""
        curved, arguments = self.curved, self.arguments
        argument, ends = gather_runs(self.runs, curved.indices)
        reader = run_of(ends)
        entry, ends = gather_runs(arguments.indptr, argument)
        reader, argument = reader[run_of(ends)], argument[run_of(ends)]
        weight = curved.data[reader] * arguments.data[entry]
        return run_of(curved.indptr)[reader], arguments.indices[entry], weight, argument

    def graph(self, weak: Mask) -> Graph:
        """`weak` marks the variables with no bound."""
        wide, coupling, resources = (
            self.arguments[self.wide],
            self.matrix.tocsc(),
            self.matrix.shape[0],
        )
        node = np.full(len(self.run), -1)
        node[self.wide] = np.arange(self.wide_nodes.start, self.count)
        column = np.arange(self.columns)
        column[self.common] = self.count + resources + np.arange(len(self.common))
        ends = [
            (self.columns + self._chain[0], column[self._chain[1]]),
            (node[self.in_group[self.varying]], self.unknown[self.varying]),
            (self.columns + run_of(self.linear.indptr), column[self.linear.indices]),
            (self.wide_nodes.start + run_of(wide.indptr), column[wide.indices]),
            (run_of(coupling.indptr), self.count + coupling.indices),
        ]
        a, b = (
            np.concatenate(each, dtype=np.int32, casting="same_kind")
            for each in zip(*ends, strict=True)
        )
        changing = np.zeros(len(self._chain[0]) + len(self.varying))
        self._data = np.concatenate([changing, self.linear.data, wide.data, coupling.data])
        weak = np.r_[
            weak,
            np.ones(self.columns - len(weak), bool),
            self.program.equal,
            np.zeros(len(self.wide), bool),
        ]
        weak[self.lone_column] = weak[self.unknown[self.constant]] = False
        block = self.variable_block, self.value_block[self.grouped], self.row_block
        blocks = np.concatenate([*block, self.argument_block[self.wide]]).astype(np.int32)
        # A common variable's node is left alone, in a block of its own.
        blocks[self.common] = self.blocks + np.arange(len(self.common))
        return Graph(blocks, weak, a, b, resources + len(self.common))

    def data(self, g: Floats, v: Floats) -> Floats:
        """The graph's entries, for the arguments' slopes and the grouped ones' directions."""
        _, _, weight, argument = self._chain
        self._data[: len(weight)] = weight * g[argument]
        self._data[len(weight) : len(weight) + len(self.varying)] = -v[self.varying]
        return self._data

    def by_value(self, values: Floats) -> Floats:
        """Sums over each function's arguments."""
        pairs = zip(self.program.layers, self.spans, strict=True)
        return np.concatenate(
            [values[:0], *(a.function.reduce(np.add, values[s]) for a, s in pairs)]
        )
