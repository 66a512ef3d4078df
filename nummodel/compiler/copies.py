"""A common variable becomes a copy for each agent that reads it, tied to it by an equality."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Ints, run_of
from nummodel.ir.program import Program
from nummodel.kernels.graph import NOBODY


def copy_common(
    program: Program, owners: Ints, row_owner: Ints, terms: Ints, holder: Ints
) -> tuple[Program, Ints, Ints, Ints]:
    """Returns the program with its ties last, the terms' columns, z's owners, what was copied.

    Functions of common variables alone are copied too, from the last layer down.
    """
    rows, terms = program.rows.copy(), terms.copy()
    layers = [replace(layer, matrix=layer.matrix.copy()) for layer in program.layers]
    # Every place that reads a column, with the agent on whose behalf it reads.
    readers = [(rows.indices, row_owner[run_of(rows.indptr)]), (terms, holder)]
    for layer in layers:
        agent = owners[layer.columns][run_of(layer.run_starts)]
        readers.append((layer.matrix.indices, agent))
    all_owners = [owners]

    def redirect(first: int, stop: int) -> Ints:
        """Point the readers of these columns at fresh ones, and return the originals."""
        keys, hits = [], []
        for columns, agent in readers:
            hit = np.flatnonzero((agent >= 0) & (columns >= first) & (columns < stop))
            hits.append(hit[owners[columns[hit]] == NOBODY])
            keys.append(agent[hits[-1]] * program.width + columns[hits[-1]])
        distinct = np.unique(np.concatenate(keys))
        for (columns, _), hit, key in zip(readers, hits, keys, strict=True):
            columns[hit] = sum(map(len, all_owners)) + np.searchsorted(distinct, key)
        all_owners.append(distinct // program.width)
        return distinct % program.width

    for index in reversed(range(len(layers))):
        layer, first = layers[index], sum(map(len, all_owners))
        if len(originals := redirect(layer.first, layer.columns.stop)):
            clone, _ = layer.take(originals - layer.first, first)
            readers.append((clone.matrix.indices, all_owners[-1][run_of(clone.run_starts)]))
            layers.insert(index + 1, clone)
    first = sum(map(len, all_owners))
    copied = redirect(0, program.count)
    width, copies = first + len(copied), np.arange(len(copied))

    spans = [np.arange(program.count), first + copies]
    order = np.concatenate(spans + [np.arange(a.first, a.columns.stop) for a in layers])
    new = np.argsort(order)
    moved = replace(program, layers=layers, cost=np.zeros(width), rows=rows).moved(
        new,
        np.r_[program.lower, program.lower[copied]],
        np.r_[program.upper, program.upper[copied]],
    )
    places = np.tile(copies, 2), np.r_[program.count + copies, copied]
    ties = sp.csr_array((np.repeat([1.0, -1.0], len(copied)), places), shape=(len(copied), width))
    tied = moved.with_rows(ties, np.zeros(len(copied)), equal=True)
    return tied, new[terms], np.concatenate(all_owners)[order], copied
