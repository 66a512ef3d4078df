"""Reading points that someone else made, in whichever form they come."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any, cast

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.errors import InputError
from nummodel.files.limits import MOST_ENTRIES
from nummodel.ir.compiled import Compiled, shared_constraints
from nummodel.ir.slots import COPIES, PRICE, ROUND, Copies, Slot, Slots, loosely
from nummodel.model.declaration import VariableRecord
from nummodel.result import Result
from nummodel.result.named import Named

MOST_ITERATES = 1_000_000
COST_PRICE = PRICE + "cost"


@dataclass(frozen=True, eq=False)
class Iterate:
    """`round` is None for a lone point. `prices` are by slot, such as "price:links".

    So are `copies`, with a row for each node. Their mean stands in `x` and in `prices`.
    """

    round: int | None
    x: Floats
    prices: Mapping[str, Floats]
    copies: Mapping[str, Floats] = field(default_factory=dict)


def read_point(
    compiled: Compiled, arrays: Mapping[Any, Any], fill: Floats, place: str, complete: bool = True
) -> Floats:
    """Arrays by variable or by name, as one vector. `fill` gives whatever they leave out."""
    reader = Reader(compiled, fill)
    return reader.vector(reader.arrays(arrays, place), place, complete)


class Reader:
    """`fill` gives the entries of x that are not the user's, such as helper variables."""

    def __init__(self, compiled: Compiled, fill: Floats) -> None:
        self.compiled, self._fill = compiled, fill
        records = compiled.layout.declared.variables
        self.variables = [Slot(r.name, r.variable.shape, r.labels) for r in records]
        self._prices = price_slots(compiled)
        self.slots = Slots([*self._prices, *self.variables])
        self._entry_keys: dict[tuple[str, ...], dict[str, Ints]] = {}

    @cached_property
    def _by_id(self) -> dict[Any, str]:
        declared = self.compiled.layout.declared
        names = {record.variable.id: record.name for record in declared.variables}
        return names | {each.constraint.id: PRICE + each.name for each in declared.constraints}

    def _title(self, key: object) -> str:
        if isinstance(key, str):
            return key
        return self._by_id.get(getattr(key, "id", None)) or f"{key} (of another model)"

    def arrays(self, given: Mapping[Any, Any], place: str, prefix: str = "") -> dict[str, Floats]:
        """A mapping's arrays by slot. Its keys name whole arrays, or single entries."""
        arrays, entries = {}, {}
        for key, value in given.items():
            title = self._title(key)
            copied = COPIES * (title.startswith(COPIES) and title not in self.slots.by_name)
            if not title.removeprefix(COPIES).startswith(prefix):
                title = copied + prefix + title.removeprefix(copied)
            if (found := self.slots.find(title)) is None:
                raise InputError(f"{place}: {self.slots.misfit(title)}")
            slot, index = found
            if index is not None:
                entries[title] = (
                    np.nan if value is None else Slot(title, (), ()).array(value, place)
                )
            elif slot.name in arrays:
                raise InputError(f"{place}: {slot.name} is given twice")
            else:
                labels = given.labels(key) if isinstance(given, Named) else ()
                arrays[slot.name] = slot.array(value, place, labels)
        if (titles := tuple(entries)) not in self._entry_keys:
            self._entry_keys[titles] = self.slots.columns(titles, f"{place}: the entry")
        numbers = np.array(list(entries.values()))
        for name, columns in self._entry_keys[titles].items():
            if name in arrays:
                raise InputError(f"{place}: {name} is given twice")
            arrays[name] = numbers[columns]
        return arrays

    def vector(self, arrays: Mapping[str, Floats], place: str, complete: bool = True) -> Floats:
        x, starts = self._fill.copy(), self.compiled.layout.variable_starts
        for index, slot in enumerate(self.variables):
            if slot.name in arrays:
                x[starts[index] : starts[index + 1]] = np.ravel(arrays[slot.name])
            elif complete:
                raise InputError(f"{place}: there is no value for the variable {slot.name!r}")
        return self.compiled.tied(x)

    def iterate(self, round: int | None, arrays: Mapping[str, Floats], place: str) -> Iterate:
        copies = self._copies(arrays, place)
        arrays = self._means(copies) | dict(arrays)
        prices = {slot.name: arrays[slot.name] for slot in self._prices if slot.name in arrays}
        return Iterate(round, self.vector(arrays, place), prices, copies)

    def _copies(self, arrays: Mapping[str, Floats], place: str) -> dict[str, Floats]:
        copies = {
            name.removeprefix(COPIES): array
            for name, array in arrays.items()
            if isinstance(self.slots.by_name[name], Copies)
        }
        for priced in (False, True):
            counts = {n: len(a) for n, a in copies.items() if n.startswith(PRICE) == priced}
            if len(set(counts.values())) > 1:
                each = ", ".join(f"{COPIES}{name} has {count:,}" for name, count in counts.items())
                raise InputError(f"{place}: the copies differ in their number of nodes: {each}")
        return copies

    @staticmethod
    @np.errstate(all="ignore")
    def _means(copies: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: array.mean(axis=0) for name, array in copies.items()}

    def node_name(self, name: str, node: int, count: int) -> str:
        """Of one of `count` copies of a slot: as it was given, or else the agent's."""
        given = cast(Copies, self.slots.by_name[COPIES + name]).nodes
        if len(given) == count and given != list(map(str, range(count))):
            return f"node {given[node]}"
        ours = count == self.compiled.agent_count and self.compiled.layout.declared.source is None
        return f"node {node} ({self.compiled.agent_name(node)})" if ours else f"node {node}"

    def two_readings(self, candidate: Any) -> str | None:
        """How to say which is meant, if a first axis could be for rounds or for nodes."""
        compiled, declared = self.compiled, self.compiled.layout.declared
        if compiled.is_agent_var[: compiled.layout.count].all() and compiled.agent_count > 1:
            return None
        given = candidate if isinstance(candidate, Mapping) else {self.variables[0].name: candidate}
        counts = {compiled.agent_count, len(declared.terms), *(f.count for f in compiled.families)}
        for key, value in given.items():
            slot, index = self.slots.find(self._title(key)) or (None, None)
            if slot not in self.variables or index or any(map(self._is_round, given)):
                continue
            if not isinstance(value, np.ndarray | list | tuple) or not np.iterable(value):
                continue
            if len(value) in counts - {0, 1} and not isinstance(value[0], Mapping | Result):
                if slot is None or np.shape(value[0]) != slot.shape:
                    continue
                name = slot.name
                return (
                    f"the {len(value):,} rows of {name} could be rounds, or the copies of "
                    f'{len(value):,} nodes; write [{{"{name}": row}}, ...] for rounds, and '
                    f'{{"{COPIES}{name}": rows}} for nodes'
                )
        return None

    def read(self, candidate: Any, place: str) -> list[Iterate]:
        """One point, or a sequence in the order of its rounds."""
        if hasattr(candidate, "to_numpy") and any(map(self._is_key, candidate.keys())):
            candidate = self._unframed(candidate, place)
        if isinstance(candidate, Mapping):
            if (rows := self._unstacked(candidate, place)) is None:
                return [self.point(candidate, place)]
            candidate = rows
        elif self._is_bare_point(candidate):
            return [self.point(candidate, place)]
        if not isinstance(candidate, Iterable) or isinstance(candidate, bytes | set):
            kinds = "a Result, a mapping from variable names to arrays, a sequence of them"
            raise InputError(f"{place} must be {kinds} or a path, not {type(candidate).__name__}")
        most, iterates = max(min(MOST_ITERATES, 2 * MOST_ENTRIES // len(self._fill)), 1), []
        for index, each in enumerate(candidate):
            if index == most:
                raise InputError(f"{place}: more than {most:,} iterates; end it, or thin it out")
            iterates.append(self.point(each, f"{place}, iterate {index}", index))
            if held := sum(array.size for array in iterates[-1].copies.values()):
                most = max(min(most, 2 * MOST_ENTRIES // held), index + 1)
        return in_order(iterates, place)

    def _unframed(self, frame: Any, place: str) -> Any:
        """A frame has a row for each round, or for each agent as `Result.to_frame` makes it."""
        if frame.ndim == 1:
            return frame.to_dict()
        if not frame.columns.is_unique:
            raise InputError(f"{place}: two of its columns have the same name")
        by_agent: dict[str, dict[str | None, Any]] = {}
        for title in frame.columns:
            slot, index = self.slots.find(str(title)) or (None, None)
            if (
                slot is None
                or len(slot.shape) != (1 if index is None else 2)
                or "," in (index or "")
            ):
                return (frame.reset_index() if frame.index.name == ROUND else frame).to_dict(
                    "records"
                )
            by_agent.setdefault(slot.name, {})[index] = frame[title]
        return {name: columns.get(None, type(frame)(columns)) for name, columns in by_agent.items()}

    def _is_key(self, key: object) -> bool:
        return isinstance(key, str) and self.slots.find(key) is not None

    def _is_bare_point(self, candidate: object) -> bool:
        """Whether it is the array of one point, and not a sequence of them."""
        if getattr(candidate, "ndim", None) == 0 or hasattr(candidate, "to_numpy"):
            return True
        depth = 0
        while isinstance(candidate, list | tuple | np.ndarray) and np.iterable(candidate):
            if not len(candidate):
                return False
            candidate, depth = candidate[0], depth + 1
        return isinstance(candidate, Real) and depth <= len(self.variables[0].shape)

    def _is_round(self, key: object) -> bool:
        return isinstance(key, str) and loosely(key) == ROUND and key not in self.slots.by_name

    def _unstacked(self, given: Mapping[Any, Any], place: str) -> Iterator[dict[Any, Any]] | None:
        """The rounds of a mapping whose arrays all have a first axis for them."""
        lengths = {}
        for key, value in given.items():
            found = self.slots.find(self._title(key))
            if self.slots.is_logged(key):
                continue
            if not isinstance(value, list | tuple | np.ndarray) or not (
                found or self._is_round(key)
            ):
                return None
            slot = found[0] if found and found[1] is None else Slot(str(key), (), ())
            shape = (
                value.shape if isinstance(value, np.ndarray) else slot.numbers(value, place).shape
            )
            first = 1 + isinstance(slot, Copies)
            if len(shape) != len(slot.shape) + 1 or shape[first:] != slot.shape[first - 1 :]:
                return None
            lengths[slot.name] = shape[0]
        if len(set(lengths.values())) > 1:
            counts = ", ".join(f"{name} has {count:,}" for name, count in lengths.items())
            raise InputError(f"{place}: the arrays differ in their number of rounds: {counts}")
        kept = {key: value for key, value in given.items() if not self.slots.is_logged(key)}
        rows = zip(*kept.values(), strict=True)
        return (dict(zip(kept, row, strict=True)) for row in rows) if kept else None

    def point(self, given: Any, place: str, round: int | None = None) -> Iterate:
        if isinstance(given, Result):
            given = given.values
        if not isinstance(given, Mapping):
            if len(self.variables) > 1:
                names = " and ".join(slot.name for slot in self.variables[:2])
                raise InputError(f"{place}: give each variable by name, since there are {names}")
            given = {self.variables[0].name: given}
        if logged := list(filter(self.slots.is_logged, given)):
            given = {name: value for name, value in given.items() if name not in logged}
        for key in [key for key in given if self._is_round(key)]:
            round = whole_number(given[key], f"{place}: {key}")
            given = {name: value for name, value in given.items() if name is not key}
        return self.iterate(round, self.arrays(given, place), place)

    def with_prices(self, last: Iterate, prices: object) -> Iterate:
        """`prices` is a mapping, a sequence of them, or the array of the only priced thing."""
        if isinstance(prices, Sequence) and prices and isinstance(prices[-1], Mapping):
            prices = prices[-1]
        if not isinstance(prices, Mapping):
            rows = [slot for slot in self._prices if slot.name != COST_PRICE] or self._prices
            if len(rows) != 1:
                raise InputError("prices must map the names of shared constraints to arrays")
            prices = {rows[0].name: prices}
        copies = self._copies(given := self.arrays(prices, "prices", PRICE), "prices")
        given = {n: a for n, a in (self._means(copies) | given).items() if n.startswith(PRICE)}
        return replace(last, prices={**last.prices, **given}, copies={**last.copies, **copies})


def whole_number(value: Floats, place: str) -> int:
    try:
        if float(value).is_integer():
            return int(float(value))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{place} must be a whole number, not {value}")


def in_order(iterates: list[Iterate], place: str) -> list[Iterate]:
    if not iterates:
        raise InputError(f"{place}: there are no iterates to verify")
    iterates = sorted(iterates, key=lambda iterate: iterate.round or 0)
    for earlier, later in pairwise(iterates):
        if earlier.round == later.round:
            raise InputError(f"{place}: round {later.round} comes twice; is it more than one run?")
    return iterates


def cost_reads(compiled: Compiled) -> list[tuple[VariableRecord, range]]:
    """The variables that the coupled cost reads, with their columns."""
    layout, reached = compiled.layout, compiled.shared.reached(compiled.shared.cost != 0)
    spans = map(range, layout.variable_starts[:-1], layout.variable_starts[1:])
    pairs = zip(layout.declared.variables, spans, strict=True)
    return [(record, span) for record, span in pairs if reached[span.start : span.stop].any()]


def price_slots(compiled: Compiled) -> list[Slot]:
    """The arrays of `Result.prices`."""
    records = (compiled.layout.declared.constraints[i] for i in shared_constraints(compiled))
    slots = [Slot(PRICE + each.name, each.expression.shape, each.labels) for each in records]
    if not compiled.shared.cost.any():
        return slots
    if len(reads := cost_reads(compiled)) == 1:
        return [*slots, Slot(COST_PRICE, reads[0][0].variable.shape, reads[0][0].labels)]
    return [*slots, Slot(COST_PRICE, (sum(len(span) for _, span in reads),), (None,))]
