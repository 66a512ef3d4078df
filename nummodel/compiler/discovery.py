"""Finding the agents of a plain CVXPY problem.

Objective terms and constraint rows are sorted into groups of like ones. Making a group private
joins the variables that its members read. Groups are made private, most rewarding first, for as
long as that saves more shared rows than it adds to the size of an agent.
"""

from dataclasses import dataclass

import numpy as np

from nummodel.arrays import Floats, Ints, Mask, run_of, total_by
from nummodel.compiler import links
from nummodel.compiler.ownership import Assignment
from nummodel.compiler.whole import Whole
from nummodel.kernels.graph import SEVERAL, number_groups
from nummodel.model.declaration import FamilyRecord

# What sharing costs, against 1 for an inequality: utilities and demands tend to be private.
_TERM_WEIGHT, _EQUALITY_WEIGHT = 4.0, 2.0
_LARGEST_SHARE = 0.8
_MOST_GROUPS = 24
_SMALL = 200_000


@dataclass(frozen=True, eq=False)
class _Group:
    members: Ints  # columns of z for objective terms, else rows
    objective: bool
    weight: float


@dataclass(frozen=True, eq=False)
class _Choice:
    parent: Ints
    block_size: float = 1.0
    saved: float = 0.0
    private: tuple[_Group, ...] = ()


def discover(whole: Whole) -> Assignment:
    program, declared = whole.program, whole.layout.declared
    cost = total_by(whole.terms.indices, whole.terms.data, program.width)
    reads = _read_counts(whole)
    constraint = np.full(len(program.limit), -1)
    constraint[: whole.layout.constraint_starts[-1]] = run_of(whole.layout.constraint_starts)
    groups = _objective_groups(whole, cost, reads)
    parent, named = np.arange(program.width), np.zeros(len(constraint), dtype=bool)
    if declared.shared_ids is None:
        groups += _row_groups(whole, constraint, reads)
    else:
        chosen = [record.constraint.id in declared.shared_ids for record in declared.constraints]
        named = np.array([*chosen, False])[constraint]
        _join(whole, parent, _Group(np.flatnonzero(~named), False, 0.0))
    groups.sort(key=lambda group: -group.weight)
    # The first choice decides the axis, so small problems try a few.
    leads = range(min(len(groups), 3 if program.entries < _SMALL else 1))
    orders = [[groups[lead], *groups[:lead], *groups[lead + 1 :]] for lead in leads] or [[]]
    best = min(
        (_greedy(whole, parent, order) for order in orders), key=lambda c: c.block_size - c.saved
    )
    owner = number_groups(best.parent[: program.count])
    owners = links.all_owners(program, owner)
    coupling = (links.row_owners(program.rows, owners) == SEVERAL) | named
    # A constraint is shared as a whole, even if some of its links carry a single agent.
    spanning = np.zeros(len(declared.constraints) + 1, dtype=bool)
    spanning[constraint[coupling]] = True
    spanning[-1] = False
    private = ~coupling & ~spanning[constraint]
    for group in best.private:
        if not group.objective:
            private[group.members] = True
    held = owners != SEVERAL
    nothing_private = not cost[held].any() and not (private & (_sizes(whole, reads) > 1)).any()
    if nothing_private and cost.any() and declared.shared_ids is None:
        owner, held, private = np.zeros_like(owner), np.ones_like(held), np.ones_like(private)
    family = FamilyRecord("agents", int(owner.max()) + 1, None, 0)
    no_copies = np.zeros(0, dtype=np.int64)
    return Assignment(program, [family], owner, cost * held, cost * ~held, private, no_copies)


def _read_counts(whole: Whole) -> Floats:
    """How many variables each entry of z reads, repeats included; 1 if it reads only one."""
    program = whole.program
    reads = np.ones(program.width)
    single = links.all_owners(program, np.arange(program.count)) != SEVERAL
    for layer in program.layers:
        ends = links.run_starts(layer)
        if layer.first > program.count:
            ends = np.r_[0.0, np.cumsum(reads[layer.matrix.indices])][ends]
        reads[layer.columns] = np.where(single[layer.columns], 1, np.diff(ends))
    return reads


def _sizes(whole: Whole, reads: Floats) -> Floats:
    rows = whole.program.rows
    if not rows.nnz or rows.indices.max() < whole.program.count:
        return np.diff(rows.indptr).astype(float)
    return total_by(run_of(rows.indptr), reads[rows.indices], rows.shape[0])


def _classes(kind: Ints, size: Floats) -> list[Ints]:
    """Positions grouped by kind, and within a kind wherever sizes jump threefold."""
    level = np.log2(size).astype(np.int64)
    order = np.argsort(kind * 64 + level, kind="stable")
    cuts = (np.diff(kind[order]) != 0) | (np.diff(level[order]) > 1)
    return np.split(order, np.flatnonzero(cuts) + 1) if len(order) else []


def _pooled(source: Ints, signature: Ints) -> Ints:
    """A kind for each source. Sources written in a loop look alike, and share one."""
    _, look, copies = np.unique(signature, axis=0, return_inverse=True, return_counts=True)
    look = look.ravel()
    kind = np.where(copies[look] >= 3, look, len(copies) + np.arange(len(look)))
    return kind[source]


def _objective_groups(whole: Whole, cost: Floats, reads: Floats) -> list[_Group]:
    program = whole.program
    columns = np.flatnonzero((cost != 0) & (reads > 1))
    if not len(columns):
        return []
    atom = np.searchsorted(whole.atom_starts, columns, side="right") - 1
    layer = np.searchsorted([a.first for a in program.layers], whole.atom_starts, side="right")
    length = np.diff(np.r_[whole.atom_starts, program.width])
    classes = _classes(_pooled(atom, np.column_stack([layer, length])), reads[columns])
    if len(classes) > _MOST_GROUPS:
        classes = _classes(layer[atom], reads[columns])
    return [_Group(columns[part], True, _TERM_WEIGHT * len(part)) for part in classes]


def _row_groups(whole: Whole, constraint: Ints, reads: Floats) -> list[_Group]:
    program, size = whole.program, _sizes(whole, reads)
    rows = np.flatnonzero(size > 1)
    if not len(rows):
        return []
    sense = np.where(program.equal, 2, np.sign(program.limit)).astype(np.int64)
    starts = np.r_[whole.layout.constraint_starts, len(size)]
    signature = np.column_stack([np.diff(starts), sense[np.minimum(starts[:-1], len(size) - 1)]])
    classes = _classes(_pooled(constraint[rows], signature), size[rows])
    if len(classes) > _MOST_GROUPS:
        classes = _classes(sense[rows], size[rows])
    weight = np.where(program.equal[rows], _EQUALITY_WEIGHT, 1.0)
    return [_Group(rows[part], False, float(weight[part].sum())) for part in classes]


def _join(whole: Whole, parent: Ints, group: _Group) -> Mask:
    """Join what each member of a group reads, and return all that they read."""
    program = whole.program
    read = np.zeros(program.width, dtype=bool)
    if group.objective:
        read[group.members] = True
    else:
        chosen = np.zeros(len(program.limit), dtype=bool)
        chosen[group.members] = True
        links.join_rows(parent, program.rows, chosen)
        read[program.rows.indices[np.repeat(chosen, np.diff(program.rows.indptr))]] = True
    read = program.reached(read)
    links.join_layers(parent, program, read)
    return read[: program.count]


def _greedy(whole: Whole, parent: Ints, groups: list[_Group]) -> _Choice:
    count = whole.program.count
    choice = _Choice(parent, _mean_block(np.bincount(number_groups(parent[:count]))))
    for group in groups:
        trial = choice.parent.copy()
        read = _join(whole, trial, group)
        sizes = np.bincount(number_groups(trial[:count]))
        growth = _mean_block(sizes) - choice.block_size
        if growth > 0:
            splits = sizes.max() <= _LARGEST_SHARE * count
            # Small agents are cheap whatever their number, so size counts by its logarithm.
            pays = group.weight >= np.log2(1 + growth)
            if not (splits and pays and (group.objective or _is_regular(whole, read))):
                continue
        private = (*choice.private, group)
        choice = _Choice(trial, _mean_block(sizes), choice.saved + group.weight, private)
    return choice


def _mean_block(sizes: Ints) -> float:
    """The size of the block that a variable finds itself in, on average."""
    return float(np.square(sizes, dtype=float).sum() / sizes.sum())


def _is_regular(whole: Whole, read: Mask) -> bool:
    """Private constraints come for every agent of a kind, not for a few that happen to meet."""
    starts = whole.layout.variable_starts
    sizes = np.diff(starts)
    covered = np.add.reduceat(read[: starts[-1]], starts[:-1], dtype=np.int64)
    return bool(read.mean() >= 0.5 or ((covered == sizes) & (sizes > 1)).any())
