"""Data entries that come from files: which cells they take, and what names their rows."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.errors import InputError, unknown
from nummodel.files.layout import Layout
from nummodel.files.limits import check_entries
from nummodel.files.reading import NUMPY_KINDS, read_array, read_table
from nummodel.files.table import SAMPLE, Table
from nummodel.files.text import folded, kind_of, note_once
from nummodel.spec.inline import inline
from nummodel.spec.overrides import Amended
from nummodel.spec.row_names import (
    best_matched,
    is_counter,
    key_columns,
    looks_like_ids,
    usual_columns,
)
from nummodel.spec.schema import Document, File, FileData
from nummodel.spec.values import Axis, LongTable, Value, as_axis, named_axis

_ADVICE = "; fill it in, or give empty cells a value with missing = ... in the spec"
Tables = dict[tuple[Path, Layout], Table]


def layout_of(entry: File, wanted: tuple[str, ...] = ()) -> Layout:
    return Layout(**entry.model_dump(include=set(File.model_fields) - {"file"}), wanted=wanted)


class Files:
    """The files of one spec, each read once."""

    def __init__(self, folder: Path, evaluate: Callable[[Any], Any], document: Document) -> None:
        self.folder = folder
        self.declared: list[Axis] = []  # the model's own names, once they are known
        self.adopted = False
        self.tables: Tables = {}
        self.infinite: dict[str, str] = {}  # by data entry, the place of an infinite cell
        self.forbidding: set[LongTable] = set()
        self._evaluate, self._families = evaluate, list(document.agents)
        self._entries = {name: Amended.source(entry) for name, entry in document.data.items()}
        self._keys: list[list[str]] = []  # groups of headers that have been used as names

    def table(self, entry: File, wanted: Sequence[object] = ()) -> Table:
        path = self.folder / entry.file
        headers = tuple(header for header in wanted if isinstance(header, str))
        known = self.tables.get((path, layout_of(entry)))
        if known is None or any(known.find(header) is None for header in headers):
            if (key := (path, layout_of(entry, headers))) not in self.tables:
                self.tables[key] = read_table(*key)
            known = self.tables[path, layout_of(entry)] = self.tables[key]
        return known

    def names(self, entry: FileData, name: str) -> Axis:
        """The chosen columns as names, even if they hold numbers."""
        chosen = _chosen(entry)
        if kind_of(Path(entry.file)) in NUMPY_KINDS or entry.entries:
            found = self.value(entry, name)
            return found if isinstance(found, Axis) else found.along(0)
        table = self.table(entry, chosen)
        columns = [table.position(column) for column in chosen] or usual_columns(table, True)
        if table.header:
            self._keys.append([table.header[column] for column in columns])
        return named_axis(f"the names in {table.source}", table.names(columns or [0]))

    def value(self, entry: FileData, name: str) -> Value | Axis:
        if kind_of(Path(entry.file)) in NUMPY_KINDS:
            return self._array(entry, name)
        chosen = _chosen(entry)
        table = self.table(entry, entry.entries or chosen)
        if entry.entries:
            return self._sparse(table, entry, name)
        columns = [table.position(column) for column in chosen]
        if not columns and (own := table.find(name)) is not None and not table.holds_text(own):
            columns = [own]
        if all(map(table.holds_text, columns or range(len(table.columns)))):
            return self.names(entry, name)
        index = self._index(table, entry, columns)
        if not columns:
            columns = self._number_columns(table, entry, index)
        title = f"the rows of {table.source}"
        rows = named_axis(title, table.names(index)) if index else Axis(title, len(table))
        if len(index) == 1 and entry.index is None and not table.holds_text(index[0]):
            rows.numbered_by = folded((table.header or [""])[index[0]]) or "the first column"
        numbers = [self._numbers(table, column, entry, name) for column in columns]
        if len(columns) == 1 and entry.columns is None:
            return Value(numbers[0], (rows,))
        across = Axis(f"the columns of {table.source}", len(columns))
        if table.header:
            # The spec's own spelling of a header is the one that results show.
            asked = chosen or columns
            titles = [c if isinstance(c, str) else table.header[c] for c in asked]
            across = named_axis(across.title, titles)
        if len(table) == 1 and not index:
            return Value(np.concatenate(numbers), (across,))
        return Value(np.column_stack(numbers), (rows, across))

    def _numbers(self, table: Table, column: int, entry: FileData, name: str) -> Any:
        numbers = table.numbers(column, entry.missing, _ADVICE)
        if (endless := np.isinf(numbers)).any():
            self.infinite.setdefault(name, table.place(int(endless.argmax()), column))
        return numbers

    def _number_columns(self, table: Table, entry: FileData, index: list[int]) -> list[int]:
        """All but the names, a count of the rows, and remarks."""
        skipped = {*index, *([0] if is_counter(table) else [])}
        if entry.index is False:
            skipped |= {c for c in usual_columns(table, False) if table.holds_text(c)}
        columns = [column for column in range(len(table.columns)) if column not in skipped]
        # Cells such as "5 ms" are text too, but meant as numbers: they stay, and are refused.
        remarks = [
            column
            for column in columns
            if table.holds_text(column)
            and not any(cell[:1].isdigit() for cell in table.columns[column])
        ]
        if len(remarks) == len(columns):
            raise InputError(f"{table.source}: it has no column of numbers")
        for column in remarks:
            note_once(f"{table.place(0, column)}: this column is text, and is left out")
        if table.header and not index and len(columns) > 1 and looks_like_ids(table, columns):
            note_once(
                f"{table.place(0, columns[0])}: this column is read as data; "
                "if it numbers the rows, name it in index = ..."
            )
        return [column for column in columns if column not in remarks]

    def _index(self, table: Table, entry: FileData, chosen: list[int]) -> list[int]:
        """The columns that name the rows."""
        if entry.index is not None:
            headers = [entry.index] if isinstance(entry.index, str) else entry.index or []
            return [table.position(header) for header in headers]
        usual = usual_columns(table, bool(chosen))
        if not chosen and len(usual) == len(table.columns):
            return []
        for columns in self._candidates(table, usual, chosen):
            if any("" in table.columns[column] for column in columns):
                continue
            for axis in self.declared:
                first = "/".join(table.columns[column][0] for column in columns)
                fits = axis.length == len(table) and axis.find(first) is not None
                if fits and named_axis("", table.names(columns)).order_for(axis) is not None:
                    return columns
        # A column with the header of the model's ids holds ids, even if they are wrong.
        for axis in (axis for axis in self.declared if axis.numbered_by and not usual):
            same = table.find(axis.numbered_by or "") if axis.length == len(table) else None
            if same is not None and same not in chosen:
                return [same]
        # A matrix takes every column of numbers that is not plainly a name.
        keys = key_columns(
            table, self._read_columns(table, entry, chosen or range(1, len(table.columns)))
        )
        if (
            len(usual) <= 1
            and (key := self._key(table, entry, keys, usual, bool(chosen))) is not None
        ):
            return [key]
        if usual and usual != chosen:
            return usual
        # Numbers that are mostly the model's names are names too, with a mistake among them.
        for columns in self._candidates(table, [], chosen):
            sample = table.columns[columns[0]][:SAMPLE]
            for axis in self.declared:
                if 2 * sum(axis.find(name) is not None for name in set(sample)) > len(sample):
                    return columns
        return []

    def _read_columns(self, table: Table, entry: FileData, chosen: Iterable[int]) -> set[int]:
        """Those that any entry of the spec takes as numbers."""
        read = set(chosen)
        for name, other in self._entries.items():
            if isinstance(other, FileData) and (other.file, other.sheet) == (
                entry.file,
                entry.sheet,
            ):
                for column in (other.entries or [])[2:] or _chosen(other) or [name]:
                    found = column if isinstance(column, int) else table.find(column)
                    read |= set() if found is None else {found}
        return read

    def _key(
        self, table: Table, entry: FileData, keys: list[int], usual: list[int], picked: bool
    ) -> int | None:
        """The one column that names the rows, where the model's names match none."""
        if not keys or (keys == usual and usual) or (len(table) < 2 and not usual):
            return None
        first = (usual or keys)[0]
        matched = best_matched(table, keys, self._names_elsewhere(entry), self._families)
        if matched is None and not usual:
            return first if picked else None
        key, texts = first if matched is None else matched, list(filter(table.holds_text, keys))
        if not self.adopted and ((matched is None and len(texts) > 1) or key != first):
            title = repr(table.header[key]) if table.header else key + 1
            note_once(f"{table.source}: column {title} names the rows; index = ... picks another")
        return key

    def _names_elsewhere(self, entry: FileData) -> Iterator[set[str]]:
        """Each list of names in the spec's other data."""
        for other in self._entries.values():
            if isinstance(other, FileData):
                same = (other.file, other.sheet) == (entry.file, entry.sheet)
                if same or kind_of(Path(other.file)) in NUMPY_KINDS:
                    continue
                # Its own entry reports any fault.
                with suppress(InputError):
                    table = self.table(other, other.entries or _chosen(other))
                    read = self._read_columns(table, other, ())
                    lists = [c for i, c in enumerate(table.columns) if i not in read]
                    yield from (
                        set(map(folded, set(each))) for each in [table.header or (), *lists]
                    )
            elif isinstance(other, Mapping | list) or hasattr(other, "axes"):
                names = other.axes[0] if hasattr(other, "axes") else other
                if isinstance(next(iter(names), None), str):
                    yield {folded(str(name)) for name in names}

    def _candidates(self, table: Table, usual: list[int], chosen: list[int]) -> Iterator[list[int]]:
        """Columns that might hold the model's names."""
        for headers in self._keys:
            found = [column for header in headers if (column := table.find(header)) is not None]
            if found and len(found) == len(headers):
                yield found
        if usual:
            yield usual
        if len(table.columns) > 1:
            others = range(len(table.columns)) if chosen else [0]
            yield from ([column] for column in others if column not in chosen)

    def _array(self, entry: FileData, name: str) -> Value | Axis:
        if stray := entry.model_fields_set - {"file", "column", "missing"}:
            raise InputError(f"{min(stray)} does not apply to a NumPy file")
        path, column = self.folder / entry.file, entry.column
        array = read_array(path, column if isinstance(column, str) else None, usual=name)
        if isinstance(column, int):
            if array.ndim != 2 or not 0 <= column < array.shape[1]:
                raise InputError(f"{path}: no column {column} in shape {array.shape}")
            array = array[:, column]
        if entry.missing is not None and isinstance(array, np.ndarray) and array.dtype.kind == "f":
            array = np.where(np.isnan(array), entry.missing, array)
        try:
            return inline(array, str(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _sparse(self, table: Table, entry: FileData, name: str) -> Value:
        columns = [table.position(header) for header in entry.entries or ()]
        sizes = [as_axis(self._evaluate(size), "shape") for size in entry.shape or ()]
        sides = [self._side(table, columns[k], sizes[k] if sizes else None) for k in (0, 1)]
        (i, rows), (j, across) = sides
        _, first = np.unique(i * across.length + j, return_index=True)
        if len(first) < len(table):
            row = int(np.setdiff1d(np.arange(len(table)), first)[0])
            raise InputError(f"{table.place(row, columns[0])}: this entry is listed twice")
        numbers = np.ones(len(table))
        if len(columns) == 3:
            numbers = self._numbers(table, columns[2], entry, name)
        shape, axes = (rows.length, across.length), (rows, across)
        if isinstance(entry.absent, float | int) and entry.absent != 0:
            check_entries(shape)
            filled = np.full(shape, float(entry.absent))
            filled[i, j] = numbers
            return Value(filled, axes)
        value, forbids = (
            Value(sp.csr_array((numbers, (i, j)), shape), axes),
            entry.absent == "forbidden",
        )
        # A list of pairs with no values says which pairs there are, and leaves nothing open.
        if (
            len(table) == shape[0] * shape[1]
            or entry.absent == 0
            or (len(columns) == 2 and not forbids)
        ):
            return value
        if (source := LongTable(name, forbids)).forbids:
            self.forbidding.add(source)
        return replace(value, listed={source: sp.csr_array((np.ones(len(i)), (i, j)), shape)})

    def _side(self, table: Table, column: int, axis: Axis | None) -> tuple[Any, Axis]:
        """Each entry's position along one side of a sparse matrix, and that side."""
        names = table.names([column])
        distinct = list(dict.fromkeys(names))
        title = f"the {(table.header or [])[column]!r} entries of {table.source}"
        numbered = all(name.isdecimal() and len(name) < 16 for name in distinct)
        if axis is None:
            # A list of entries leaves out whoever has none.
            holding = [a for a in self.declared if all(a.find(n) is not None for n in distinct)]
            axis = min(holding, key=lambda a: a.length, default=None)
        # Numbers that the model took for names may be positions here.
        positional = axis and axis.numbered_by and any(axis.find(n) is None for n in distinct)
        if numbered and (axis is None or axis.names is None or positional):
            positions = np.array(names, dtype=float).astype(np.int64)
            length = (axis or as_axis(inline(positions.max() + 1, ""), title)).length
            if positions.max() >= length:
                place = table.place(int(positions.argmax()), column)
                raise InputError(f"{place}: positions run from 0 to {length - 1:,}")
            return positions, Axis(title, length)
        if axis is None or axis.names is None:
            axis = named_axis(title, distinct)
        found = [axis.find(name) for name in names]
        if None in found:
            row = found.index(None)
            cause = unknown("name", names[row], axis.names or ())
            raise InputError(f"{table.place(row, column)}: {cause}")
        return np.array(found), axis


def _chosen(entry: FileData) -> list[str | int]:
    ways = [key for key in ("column", "columns", "entries") if getattr(entry, key) is not None]
    if len(ways) > 1:
        raise InputError(f"give {ways[0]} or {ways[1]}, not both")
    if entry.shape and not entry.entries:
        raise InputError("shape goes with entries")
    if entry.absent is not None and not entry.entries:
        raise InputError("absent goes with entries; missing = ... gives an empty cell its value")
    return list(entry.columns or ([] if entry.column is None else [entry.column]))
