"""Which entries of a program depend on which: owners, and independent blocks."""

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Ints, Mask
from nummodel.ir.program import Program
from nummodel.kernels import graph


def row_owners(matrix: sp.csr_array, owner: Ints) -> Ints:
    return graph.sole_owner(matrix.indptr, matrix.indices, owner)


def all_owners(program: Program, owner: Ints) -> Ints:
    """The owner of every entry of z, from those of the variables."""
    owners = np.full(program.width, graph.NOBODY)
    owners[: program.count] = owner
    for layer in program.layers:
        owners[layer.columns] = graph.sole_owner(layer.run_starts, layer.matrix.indices, owners)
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
        graph.link(parent, layer.run_starts, layer.matrix.indices, chosen[layer.columns], heads)


def blocks(program: Program, *ties: sp.csr_array) -> Ints:
    """As `Program.blocks`, where the rows of `ties` link variables too."""
    parent = program.linked()
    for matrix in ties:
        join_rows(parent, matrix)
    return graph.number_groups(parent)
