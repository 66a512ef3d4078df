"""Finding the agents of a plain CVXPY problem.

Objective terms and constraint rows are sorted into groups of like ones. Making a group private
joins the variables that its members read. Groups are made private, most rewarding first, for as
long as that saves more shared rows than it adds to the size of an agent.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import (
    Floats,
    Ints,
    Mask,
    gather_runs,
    reduce_runs,
    run_of,
    summed_by,
    total_by,
)
from nummodel.compiler.canonical import CanonicalProblem
from nummodel.compiler.ownership import Assignment
from nummodel.ir import connectivity
from nummodel.ir import functions as f
from nummodel.ir.program import Layer, renumbered
from nummodel.kernels.graph import NOBODY, SEVERAL, mark, number_groups, sole_owner
from nummodel.model.declaration import FamilyRecord

# What it costs to share each kind of thing. Utilities, demands and limits on differences tend to be
# an agent's own, while costs and capacities tend to fall on totals.
_UTILITY, _DEMAND, _BALANCE, _COST, _CAPACITY = 96.0, 24.0, 12.0, 2.0, 1.0
_LARGEST_SHARE = 0.8
_LARGE_AGENT = 1000
_MOST_GROUPS = 24
_COMPARED = 100
_SMALL = 200_000


@dataclass(frozen=True, eq=False)
class _Group:
    members: Ints  # columns of z for objective terms, else rows
    objective: bool
    weight: float = 0.0
    size: float = 0.0  # how many variables a member reads, on average


@dataclass(frozen=True, eq=False)
class _Choice:
    """Blocks of variables, and the one block, if any, of each entry of z and of each row."""

    owners: Ints
    row_owners: Ints | None  # None while every variable is a block of its own
    sizes: Ints
    block_size: float = 1.0
    saved: float = 0.0
    private: tuple[_Group, ...] = ()


def discover(canonical: CanonicalProblem) -> Assignment:
    program, declared = canonical.program, canonical.layout.declared
    cost = summed_by(canonical.terms.indices, canonical.terms.data, program.width)
    apart = _Choice(
        _extended(canonical, np.arange(program.width)), None, np.ones(0, dtype=np.int64)
    )
    reads = _read_counts(canonical, apart.owners)
    row_sizes = _sizes(canonical, reads)
    constraint = np.full(len(program.limit), -1)
    constraint[: canonical.layout.constraint_starts[-1]] = run_of(
        canonical.layout.constraint_starts
    )
    groups = _objective_groups(canonical, cost, reads)
    start, named = apart, np.zeros(len(constraint), dtype=bool)
    if declared.shared_ids is None:
        groups += _row_groups(canonical, constraint, row_sizes)
    else:
        chosen = [record.constraint.id in declared.shared_ids for record in declared.constraints]
        named = np.array([*chosen, False])[constraint]
        start = _joined(canonical, apart, _Group(np.flatnonzero(~named), False))[0]
    groups.sort(key=lambda group: group.size - group.weight)
    # The first choice decides the axis, so small problems try a few.
    leads = range(min(len(groups), 3 if program.entries < _SMALL else 1))
    orders = [[groups[lead], *groups[:lead], *groups[lead + 1 :]] for lead in leads] or [[]]
    best = min(
        (_greedy(canonical, start, order) for order in orders), key=lambda c: c.block_size - c.saved
    )
    if declared.shared_ids is None and canonical.layout.edition > 1:
        for forms in _compared_forms(canonical, best, groups):
            best = _joined_by_forms(canonical, best, forms)
    owner, coupling = (
        best.owners[: program.count],
        (_row_owners(canonical, best) == SEVERAL) | named,
    )
    # A constraint is shared as a whole, even if some of its links carry a single agent.
    spanning = np.zeros(len(declared.constraints) + 1, dtype=bool)
    spanning[constraint[coupling]] = True
    spanning[-1] = False
    private = ~coupling & ~spanning[constraint]
    for group in best.private:
        if not group.objective:
            private[group.members] = True
    common = best.owners == SEVERAL
    if (
        declared.shared_ids is None
        and cost[common].any()
        and not (cost[~common].any() or (private & (row_sizes > 1)).any())
        and not (coupling.any() and _compares_agents(canonical, best.owners))
    ):
        owner, private, common = np.zeros_like(owner), np.ones_like(private), np.zeros_like(common)
    # A block of nothing but helper variables is no agent, and such blocks are numbered last.
    agents = int(owner[: canonical.layout.count].max()) + 1
    if canonical.layout.count < program.count and owner.max() >= agents:
        common |= best.owners >= agents
        private &= _row_owners(canonical, best) < agents
        owner = np.where(owner < agents, owner, NOBODY)
    shared_cost, columns = np.zeros(program.width), np.flatnonzero(common)
    shared_cost[columns], cost[columns] = cost[columns], 0.0
    held = (
        ~common[canonical.terms.indices]
        if len(columns)
        else np.ones(canonical.terms.nnz, dtype=bool)
    )
    families, no_copies = [FamilyRecord("agents", agents, None, 0)], np.zeros(0, dtype=np.int64)
    return Assignment(program, families, owner, cost, shared_cost, private, held, no_copies)


def _extended(canonical: CanonicalProblem, owners: Ints) -> Ints:
    """Fill in the owners of the functions' values, from those of the variables."""
    for layer in canonical.program.layers:
        owners[layer.columns] = sole_owner(layer.run_starts, layer.matrix.indices, owners)
    return owners


def _row_owners(canonical: CanonicalProblem, choice: _Choice) -> Ints:
    if choice.row_owners is None:
        return connectivity.row_owners(canonical.program.rows, choice.owners)
    return choice.row_owners


def _compares_agents(canonical: CanonicalProblem, owners: Ints) -> bool:
    """Whether every function's arguments belong to one agent each, as in max-min fairness."""
    layers = canonical.program.layers
    return all((connectivity.row_owners(layer.matrix, owners) != SEVERAL).all() for layer in layers)


def _read_counts(canonical: CanonicalProblem, owners: Ints) -> Floats:
    """How many variables each entry of z reads, repeats included; 1 if it reads only one."""
    program = canonical.program
    reads = np.ones(program.width)
    for layer in program.layers:
        ends = layer.run_starts
        if reads[program.count : layer.first].max(initial=1) > 1:
            ends = np.r_[0.0, np.cumsum(reads[layer.matrix.indices])][ends]
        reads[layer.columns] = np.where(owners[layer.columns] == SEVERAL, np.diff(ends), 1)
    return reads


def _sizes(canonical: CanonicalProblem, reads: Floats) -> Floats:
    rows = canonical.program.rows
    if not canonical.program.layers or not rows.nnz or rows.indices.max() < canonical.program.count:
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


def _is_utility(layer: Layer) -> bool:
    """Whether the function is what a gain with diminishing returns is written with."""
    function = layer.function
    if isinstance(function, f.Power):
        return bool((function.parameter < 1).all())
    return isinstance(function, f.NegLog | f.NegGeoMean | f.NegPowerMean)


def _objective_groups(canonical: CanonicalProblem, cost: Floats, reads: Floats) -> list[_Group]:
    program, count = canonical.program, canonical.program.count
    columns = count + np.flatnonzero((cost[count:] != 0) & (reads[count:] > 1))
    if not len(columns):
        return []
    atom = np.searchsorted(canonical.atom_starts, columns, side="right") - 1
    layer = (
        np.searchsorted([a.first for a in program.layers], canonical.atom_starts, side="right") - 1
    )
    length, size = np.diff(np.r_[canonical.atom_starts, program.width]), reads[columns]
    classes = _classes(_pooled(atom, np.column_stack([layer, length])), size)
    if len(classes) > _MOST_GROUPS:
        classes = _classes(layer[atom], size)
    weights = [_UTILITY if _is_utility(each) else _COST for each in program.layers]
    return [
        _Group(columns[part], True, weights[layer[atom[part[0]]]] * len(part), size[part].mean())
        for part in classes
    ]


def _row_groups(canonical: CanonicalProblem, constraint: Ints, size: Floats) -> list[_Group]:
    program, rows = canonical.program, np.flatnonzero(size > 1)
    if not len(rows):
        return []
    sense = np.where(program.equal, 2, np.sign(program.limit)).astype(np.int64)
    starts = np.r_[canonical.layout.constraint_starts, len(size)]
    signature = np.column_stack([np.diff(starts), sense[np.minimum(starts[:-1], len(size) - 1)]])
    size, sense = size[rows], sense[rows]
    classes = _classes(_pooled(constraint[rows], signature), size)
    if len(classes) > _MOST_GROUPS:
        classes = _classes(sense, size)
    weight = np.array([_DEMAND, _BALANCE, _CAPACITY, _DEMAND])[sense + 1]
    matrix = program.rows
    if (weight == _CAPACITY).any() and (
        matrix.data.min() < 0 or (program.layers and matrix.indices.max() >= program.count)
    ):
        odd = (matrix.data < 0) | (matrix.indices >= program.count)
        weight[(sense == 1) & reduce_runs(np.logical_or, odd, matrix.indptr, False)[rows]] = (
            _BALANCE
        )
    return [_Group(rows[part], False, weight[part].sum(), size[part].mean()) for part in classes]


def _compared_forms(
    canonical: CanonicalProblem, choice: _Choice, groups: list[_Group]
) -> Iterator[sp.csr_array]:
    """Many forms that one maximum reads, or that one variable bounds: as a rule, one an agent."""
    program = canonical.program
    for layer in program.layers:
        if (
            isinstance(layer.function, f.Max)
            and len(layer.offset) >= _COMPARED * layer.function.count
        ):
            yield layer.matrix
    for group in groups:
        if not group.objective and len(group.members) >= _COMPARED and group not in choice.private:
            rows = program.rows[group.members]
            is_hub = np.bincount(rows.indices, minlength=program.width) == len(group.members)
            if np.count_nonzero(is_hub) == 1:
                yield renumbered(
                    rows, np.where(is_hub, -1, np.arange(program.width)), program.width
                )


def _joined_by_forms(canonical: CanonicalProblem, choice: _Choice, forms: sp.csr_array) -> _Choice:
    """With what each form reads joined, if that leaves about a small block for each."""
    count = forms.shape[0]
    if (
        forms.nnz > _LARGE_AGENT * count
        or not (connectivity.row_owners(forms, choice.owners) == SEVERAL).any()
    ):
        return choice
    trial = _joined(canonical, choice, _Group(np.arange(count), False), forms)[0]
    if trial.sizes.max() > _LARGE_AGENT or len(trial.sizes) < count:
        return choice
    return replace(trial, saved=choice.saved, private=choice.private)


def _joined(
    canonical: CanonicalProblem, choice: _Choice, group: _Group, forms: sp.csr_array | None = None
) -> tuple[_Choice, Mask]:
    """The blocks once what each member of a group reads is joined, and all that they read.

    The members are the program's rows, or those of `forms`.
    """
    program, count = canonical.program, canonical.program.count
    parent = np.arange(program.width)
    if choice.row_owners is not None:
        # Blocks are numbered in the order of their first variables.
        owner = choice.owners[:count]
        parent[:count] = np.flatnonzero(np.diff(np.maximum.accumulate(owner), prepend=-1))[owner]
    read = np.zeros(program.width, dtype=bool)
    if group.objective:
        read[group.members] = True
    else:
        forms = program.rows if forms is None else forms
        chosen = np.zeros(forms.shape[0], dtype=bool)
        chosen[group.members] = True
        connectivity.join_rows(parent, forms, chosen)
        mark(forms.indptr, forms.indices, chosen, read)
    if read[count:].any():
        read = program.reached(read)
        connectivity.join_layers(parent, program, read)
    owners = _extended(canonical, number_groups(parent))
    sizes = np.bincount(owners[:count])
    rows = connectivity.row_owners(program.rows, owners)
    return _Choice(owners, rows, sizes, _mean_block(sizes)), read[:count]


def _greedy(canonical: CanonicalProblem, choice: _Choice, groups: list[_Group]) -> _Choice:
    largest = _LARGEST_SHARE * canonical.program.count
    for group in groups:
        trial, owners = choice, choice.owners if group.objective else choice.row_owners
        if owners is None or (owners[group.members] == SEVERAL).any():
            if _first_block(canonical, choice, group) > largest:
                continue
            trial, read = _joined(canonical, choice, group)
            # Small agents are cheap whatever their number, so size counts by its logarithm.
            growth = np.log2(1 + trial.block_size - choice.block_size)
            pays = min(group.weight, (4 if group.objective else 2) * len(group.members)) >= growth
            if trial.sizes.max() > largest or not pays:
                continue
            if not (
                group.objective or _is_regular(canonical, read, group, trial, choice.block_size)
            ):
                continue
        choice = replace(trial, saved=choice.saved + group.weight, private=(*choice.private, group))
    return choice


def _first_block(canonical: CanonicalProblem, choice: _Choice, group: _Group) -> int:
    """How many variables a group's first row alone would join: a quick way to rule it out."""
    if group.objective or choice.row_owners is None:
        return 0
    rows, row = canonical.program.rows, group.members[0]
    owners = choice.owners[rows.indices[rows.indptr[row] : rows.indptr[row + 1]]]
    met = np.zeros(len(choice.sizes), dtype=bool)
    met[owners[owners >= 0]] = True
    return int(choice.sizes @ met)


def _mean_block(sizes: Ints) -> float:
    """The size of the block that a variable finds itself in, on average."""
    return float(np.square(sizes, dtype=float).sum() / sizes.sum())


def _is_regular(
    canonical: CanonicalProblem, read: Mask, group: _Group, trial: _Choice, before: float
) -> bool:
    """Private constraints come for every agent of a kind, not for a few that happen to meet."""
    layout, program, rows = canonical.layout, canonical.program, group.members
    first, last = np.searchsorted(layout.constraint_starts, [rows.min(), rows.max()], side="right")
    capacities = first == last and group.weight == _CAPACITY * len(rows)
    if capacities and np.ptp(trial.sizes[_row_owners(canonical, trial)[rows]]):
        # Overlapping capacities that leave uneven blocks are the islands of a network.
        columns = program.rows.indices[gather_runs(program.rows.indptr, rows)[0]]
        if np.bincount(columns).max() > 1:
            return False
    gathers = before > 1 and trial.block_size > max(_LARGE_AGENT, 8 * before)
    if capacities and gathers and layout.edition > 1:
        # Capacities that would gather many agents into a few large ones are resources.
        return False
    starts = layout.variable_starts
    sizes = np.diff(starts)
    covered = np.add.reduceat(read[: starts[-1]], starts[:-1], dtype=np.int64)
    return bool(read.mean() >= 0.5 or ((covered == sizes) & (sizes > 1)).any())
