"""Traffic between the nodes of a topology: from a table, a matrix or a gravity model."""

import re
from collections.abc import Sequence
from math import nan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.errors import InputError, listed, unknown
from nummodel.files.graphs import SOURCES, TARGETS, column_among, repetita_section
from nummodel.files.limits import check_entries
from nummodel.files.reading import NUMPY_KINDS, read_array
from nummodel.files.table import Table
from nummodel.files.text import kind_of, notes, read_text
from nummodel.spec.alignment import follow
from nummodel.spec.inline import inline
from nummodel.spec.schema import DemandFile
from nummodel.spec.tables import Files
from nummodel.spec.values import Axis, Value, as_value, dense

_AMOUNTS = ("demand", "traffic", "volume", "rate", "bw", "value")
_JOINER = re.compile(r"->|\u2192|[_>:/,| -]")


class Demands(NamedTuple):
    source: Ints
    target: Ints
    amount: Floats


def node_number(name: str, nodes: Axis, place: str) -> int:
    if (number := nodes.find(name)) is None:
        raise InputError(f"{place}: {unknown('node', name, nodes.names or ())}")
    return number


def gravity(total: float, pairs: float, nodes: Axis, stream: np.random.Generator) -> Demands:
    """Each node has a random mass, and a pair's traffic is in proportion to their product."""
    count = nodes.length
    if not (0 < total < np.inf and pairs >= 1):
        raise InputError("gravity must be a positive total, and pairs at least 1")
    mass = stream.exponential(size=count)
    everything = count * (count - 1)
    check_entries((wanted := int(min(pairs, everything)),))
    source, other = np.divmod(np.sort(stream.choice(everything, wanted, replace=False)), count - 1)
    target = other + (other >= source)
    amount = mass[source] * mass[target]
    return Demands(source, target, total * amount / amount.sum())


def from_rows(rows: Sequence[Any], nodes: Axis) -> Demands:
    for row in rows:
        if not isinstance(row, list | tuple) or len(row) != 3 or isinstance(row[2], str):
            raise InputError(f"each demand is [source, target, amount], not {row!r:.60}")
    ends = [[node_number(str(row[end]), nodes, "a demand") for row in rows] for end in (0, 1)]
    amount = as_value(inline([row[2] for row in rows], "demands"))
    if amount.ndim != 1:
        raise InputError("the amount of a demand is one number")
    return Demands(np.array(ends[0]), np.array(ends[1]), dense(amount.array))


def from_matrix(matrix: Value, nodes: Axis) -> Demands:
    """A row for each source and a column for each target. The diagonal is no demand."""
    if matrix.ndim != 2 or not matrix.is_data:
        raise InputError(f"a matrix of demands has two axes of plain numbers, not {matrix.shape}")
    sides = []
    for dimension, axis in enumerate(matrix.axes):
        if axis and axis.names:
            sides.append(np.array([node_number(name, nodes, axis.title) for name in axis.names]))
        else:
            follow(matrix, dimension, nodes)
            sides.append(np.arange(nodes.length))
    source, target = (grid.ravel() for grid in np.meshgrid(*sides, indexing="ij"))
    amount = dense(matrix.array).ravel()
    kept = (source != target) | (amount > 0)
    return Demands(source[kept], target[kept], amount[kept])


def from_file(entry: DemandFile, nodes: Axis, files: Files) -> Demands:
    path = files.folder / entry.file
    if kind_of(path) in NUMPY_KINDS:
        return from_matrix(as_value(inline(read_array(path, entry.column), str(path))), nodes)
    if kind_of(path) == ".demands":
        return _repetita(path, nodes)
    table = files.table(entry)
    source, target = column_among(table, SOURCES), column_among(table, TARGETS)
    if source is not None and target is not None:
        return _listed(table, [source, target], entry, nodes)
    pairs = [_pair(title, nodes) for title in table.header or ()]
    if any(pairs):
        return _series(table, pairs, entry)
    if entry.row is not None or entry.column is not None:
        raise InputError(f"{table.source}: it is read as a matrix, which takes no row or column")
    return _matrix(table, entry, nodes)


def _repetita(path: Path, nodes: Axis) -> Demands:
    rows = repetita_section(read_text(path), "DEMANDS", ("src", "dest", "bw"), str(path))
    try:
        numbers = np.array(rows, dtype=float).reshape(-1, 3)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if not np.isin(numbers[:, :2], np.arange(nodes.length)).all():
        raise InputError(f"{path}: it has nodes outside the topology's 0 to {nodes.length - 1}")
    return Demands(numbers[:, 0].astype(int), numbers[:, 1].astype(int), numbers[:, 2])


def _listed(table: Table, ends: list[int], entry: DemandFile, nodes: Axis) -> Demands:
    others = [c for c in range(len(table.columns)) if c not in ends and not table.holds_text(c)]
    column = column_among(table, _AMOUNTS) if len(others) != 1 else others[0]
    if entry.column is not None:
        column = table.position(entry.column)
    if column is None or entry.row is not None:
        raise InputError(f'{table.source}: name the column of amounts with column = "..."')
    numbers = [
        [node_number(name, nodes, table.place(i, end)) for i, name in enumerate(table.names([end]))]
        for end in ends
    ]
    return Demands(np.array(numbers[0]), np.array(numbers[1]), table.numbers(column, entry.missing))


def _pair(title: str, nodes: Axis) -> tuple[int, int] | None:
    """The two nodes in a header such as `A_B` or `A->B`."""
    if nodes.find(title) is not None:
        return None
    splits = [(title[: cut.start()], title[cut.end() :]) for cut in _JOINER.finditer(title)]
    found = {(nodes.find(a), nodes.find(b)) for a, b in splits}
    pairs = [(a, b) for a, b in found if a is not None and b is not None]
    if len(pairs) > 1:
        raise InputError(f"the header {title!r} can be split into two nodes in more than one way")
    return pairs[0] if pairs else None


def _series(table: Table, pairs: list[Any], entry: DemandFile) -> Demands:
    """A row for each time, and a column for each pair."""
    header = table.header or []
    timed = pairs[0] is None and (table.holds_text(0) or not _JOINER.search(header[0]))
    if strays := [repr(header[c]) for c in range(timed, len(pairs)) if pairs[c] is None]:
        raise InputError(f"{table.source}: these headers are not two nodes: {listed(strays)}")
    if isinstance(entry.row, str):
        times = list(table.columns[0])
        if times.count(entry.row) > 1:
            raise InputError(f"{table.source}: several rows are called {entry.row!r}")
        if entry.row not in times:
            raise InputError(f"{table.source}: {unknown('row', entry.row, times)}")
        table = table.take([times.index(entry.row)])
    elif entry.row is not None:
        if not 0 <= entry.row < len(table):
            raise InputError(f"{table.source}: row must be from 0 to {len(table) - 1:,}")
        table = table.take([entry.row])
    elif len(table) > 1:
        notes.warning(
            "%s: demands are the mean of its %d rows; row = ... picks one", table.source, len(table)
        )
    amount = [table.numbers(column, entry.missing).mean() for column in range(timed, len(pairs))]
    source, target = np.array(pairs[timed:]).T
    return Demands(source, target, np.array(amount))


def _matrix(table: Table, entry: DemandFile, nodes: Axis) -> Demands:
    header = table.header
    labelled = table.holds_text(0) or (header is not None and nodes.find(header[0]) is None)
    columns = range(labelled, len(table.columns))
    if not columns:
        raise InputError(f"{table.source}: it holds no demands")
    across = Axis(f"the columns of {table.source}", len(columns))
    across.names = tuple(header[labelled:]) if header else None
    # Without names of their own, rows follow the columns.
    down = Axis(f"the rows of {table.source}", len(table))
    down.names = table.names([0]) if labelled else across.names
    if down.names and len(down.names) != len(table):
        raise InputError(f"{table.source}: a matrix without row names must be square")
    across.names = across.names or (down.names if len(columns) == len(table) else None)
    gap = nan if entry.missing is None else entry.missing
    numbers = np.column_stack([table.numbers(column, gap) for column in columns])
    for row, column in np.argwhere(np.isnan(numbers)):
        names = [axis.names[i] if axis.names else i for axis, i in ((down, row), (across, column))]
        if names[0] != names[1]:
            place = table.place(row, columns[column])
            raise InputError(f"{place}: the cell is empty; fill it in, or set missing = 0")
    return from_matrix(Value(numbers, (down, across)), nodes)
