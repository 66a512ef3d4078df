"""Which entries of a program depend on which: owners, and independent blocks."""

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Ints, Mask
from nummodel.compiler.program import Layer, Program
from nummodel.kernels import graph


def row_owners(matrix: sp.csr_array, owner: Ints) -> Ints:
    return graph.sole_owner(matrix.indptr, matrix.indices, owner)


def run_starts(layer: Layer) -> Ints:
    """Where each run's entries start in the layer's matrix."""
    starts = layer.matrix.indptr
    return starts if layer.function.starts is None else starts[layer.function.starts]


def all_owners(program: Program, owner: Ints) -> Ints:
    """The owner of every entry of z, from those of the variables."""
    owners = np.full(program.width, graph.NOBODY)
    owners[: program.count] = owner
    for layer in program.layers:
        owners[layer.columns] = graph.sole_owner(run_starts(layer), layer.matrix.indices, owners)
    return owners


def join_rows(parent: Ints, matrix: sp.csr_array, chosen: Mask | None = None) -> None:
    """In a union-find over z, join what each chosen row reads."""
    chosen = np.ones(matrix.shape[0], dtype=bool) if chosen is None else chosen
    graph.link(parent, matrix.indptr, matrix.indices, chosen, np.full(len(chosen), -1))


def join_layers(parent: Ints, program: Program, chosen: Mask | None = None) -> None:
    """In a union-find over z, join each chosen function value with what it reads."""
    chosen = np.ones(program.width, dtype=bool) if chosen is None else chosen
    for layer in program.layers:
        heads = np.arange(layer.first, layer.columns.stop)
        graph.link(parent, run_starts(layer), layer.matrix.indices, chosen[layer.columns], heads)


def blocks(program: Program, *also: sp.csr_array) -> Ints:
    """For each entry of z, its independent block. The rows of `also` link variables too."""
    parent = np.arange(program.width)
    join_layers(parent, program)
    for matrix in (program.rows, *also):
        join_rows(parent, matrix)
    return graph.number_groups(parent)
