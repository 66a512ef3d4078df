"""Who holds what in a declared model, read from which columns each row touches."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask, pointers, run_of, summed_by
from nummodel.compiler.canonical import CanonicalProblem
from nummodel.compiler.copies import copy_common
from nummodel.errors import ModelError, listed
from nummodel.ir import connectivity
from nummodel.ir.program import Program
from nummodel.kernels.graph import NOBODY, number_groups
from nummodel.model.declaration import FamilyRecord

_MAKE_SHARED = "use model.require, or in a spec shared.constraints, for a shared constraint"


@dataclass(frozen=True, eq=False)
class Assignment:
    """A program divided between the agents and the provider, who owns what NOBODY does."""

    program: Program
    families: list[FamilyRecord]
    owner: Ints  # of each variable
    private_cost: Floats
    shared_cost: Floats
    private_rows: Mask
    private_terms: Mask  # of the entries of the objective's terms
    copied: Ints  # the common variable behind each copy; copies are the last variables


def assign(canonical: CanonicalProblem) -> Assignment:
    declared, program = canonical.layout.declared, canonical.program
    owners = connectivity.all_owners(program, _variable_owners(canonical))
    row_owner = connectivity.row_owners(program.rows, owners)
    private = row_owner >= 0
    for index, record in enumerate(declared.constraints):
        rows = slice(*canonical.layout.constraint_starts[index : index + 2])
        if record.family is None:
            private[rows] = False
        elif (wrong := _outside(row_owner[rows], record.family)).any():
            columns = program.rows[[rows.start + int(np.argmax(wrong))]].indices
            _refuse(canonical, owners, columns, record.place, _MAKE_SHARED)
    holder = _term_holders(canonical, owners)
    terms = canonical.terms.indices
    copied: Ints = np.zeros(0, dtype=np.int64)
    if (owners[: program.count] == NOBODY).any():
        program, terms, owners, copied = copy_common(
            program, owners, np.where(private, row_owner, NOBODY), terms, holder
        )
        private = np.r_[private, np.zeros(len(copied), dtype=bool)]
    held = holder >= 0
    return Assignment(
        program,
        declared.families,
        np.maximum(owners[: program.count], NOBODY),
        *costs(terms, canonical.terms.data, held, program.width),
        private,
        held,
        copied,
    )


def costs(columns: Ints, weights: Floats, private: Mask, width: int) -> tuple[Floats, Floats]:
    """The private and the shared objective, from the entries of the terms."""
    if private.all():
        return summed_by(columns, weights, width), np.zeros(width)
    ours, theirs = (summed_by(columns, weights * side, width) for side in (private, ~private))
    return ours, theirs


def _variable_owners(canonical: CanonicalProblem) -> Ints:
    parts = []
    for record in canonical.layout.declared.variables:
        size, family = record.variable.size, record.family
        if family is None:
            parts.append(np.full(size, NOBODY))
        else:
            parts.append(family.first + np.arange(size) // (size // family.count))
    owner = np.concatenate(parts)
    return owner if canonical.program.count == len(owner) else _with_helpers(canonical, owner)


def _with_helpers(canonical: CanonicalProblem, owner: Ints) -> Ints:
    """A helper variable belongs to the one agent, if any, to which implied rows tie it."""
    program, count = canonical.program, len(owner)
    implied = program.rows[canonical.layout.constraint_starts[-1] :]
    read = np.zeros(program.width, dtype=bool)
    read[implied.indices] = True
    read = program.reached(read)
    pairs = [(program.width + run_of(implied.indptr), implied.indices)]
    for layer in program.layers:
        heads = layer.first + run_of(layer.run_starts)
        pairs.append((heads[read[heads]], layer.matrix.indices[read[heads]]))
    head, tail = (np.concatenate(side) for side in zip(*pairs, strict=True))
    # Declared variables end a path: two helpers are not tied merely by reading the same one.
    inner = tail >= count
    nodes = program.width + implied.shape[0]
    ties = sp.csr_array((np.ones(inner.sum()), (head[inner], tail[inner])), shape=(nodes, nodes))
    parent = np.arange(nodes)
    connectivity.join_rows(parent, ties + sp.eye_array(nodes, format="csr"))
    group = number_groups(parent)
    ends = (np.ones((~inner).sum()), (group[head[~inner]], tail[~inner]))
    found = connectivity.row_owners(sp.csr_array(ends, shape=(nodes, count)), owner)
    return np.r_[owner, found[group[count : program.count]]]


def _outside(owner: Ints, family: FamilyRecord) -> Mask:
    return (owner != NOBODY) & ((owner < family.first) | (owner >= family.first + family.count))


def _term_holders(canonical: CanonicalProblem, owners: Ints) -> Ints:
    """For each entry of the objective's terms, the agent who holds it, or NOBODY."""
    terms = canonical.terms
    holder = np.full(terms.nnz, NOBODY)
    for index, term in enumerate(canonical.layout.declared.terms):
        if (family := term.family) is None:
            continue
        first, last = canonical.term_starts[index : index + 2]
        entries = slice(terms.indptr[first], terms.indptr[last])
        columns = terms.indices[entries]
        found = owners[columns]
        wrong = _outside(found, family)
        if term.expression.ndim and term.expression.shape[0] == family.count:
            row = run_of(pointers(np.diff(terms.indptr[first : last + 1])))
            holder[entries] = family.first + row // ((last - first) // family.count)
            wrong |= (found != NOBODY) & (found != holder[entries])
        else:
            holder[entries] = _share_out(canonical.program, columns, found, family)
        if wrong.any():
            at = int(np.argmax(wrong))
            agent = holder[entries][at] - family.first
            whose = f" for {family.agent_name(agent)}" if 0 <= agent < family.count else ""
            advice = "use model.cost, or in a spec shared.cost, for a term that couples agents"
            _refuse(canonical, owners, columns[at : at + 1], term.place + whose, advice)
    return holder


def _share_out(program: Program, columns: Ints, found: Ints, family: FamilyRecord) -> Ints:
    """In a summed utility, terms of common variables alone go to the agents in equal runs."""
    holder = found.copy()
    if not (found == NOBODY).any():
        return holder
    for layer in program.layers:
        inside = (columns >= layer.first) & (columns < layer.columns.stop)
        loose = np.flatnonzero(inside & (found == NOBODY))
        if len(loose) >= family.count:
            holder[loose] = family.first + np.arange(len(loose)) * family.count // len(loose)
    return holder


def _refuse(
    canonical: CanonicalProblem, owners: Ints, columns: Ints, place: str, advice: str
) -> NoReturn:
    program, layout = canonical.program, canonical.layout
    start = np.zeros(program.width, dtype=bool)
    start[columns] = True
    read = np.flatnonzero(program.reached(start)[: layout.count] & (owners[: layout.count] >= 0))
    names = listed([layout.column_name(column) for column in read[:4]], 4, len(read))
    what = f"it reads {names}" if len(read) else "it reads several agents"
    raise ModelError(f"{place}: {what}, but may read only one agent's own variables; {advice}")
