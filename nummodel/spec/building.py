"""From a checked document to a `Model`."""

import keyword
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.api.model import Family, Model, declaration_of
from nummodel.arrays import Floats
from nummodel.errors import InputError, NotFiniteError, NummodelError, unknown
from nummodel.files.limits import check_entries
from nummodel.model.declaration import UnlistedPairs
from nummodel.spec.alignment import follow
from nummodel.spec.operators import spread
from nummodel.spec.schema import Agents, Document, LabelledConstraint, Variable
from nummodel.spec.scope import Scope
from nummodel.spec.values import Axis, Value, as_value, dense


class Builder:
    def __init__(self, document: Document, scope: Scope) -> None:
        self.model = Model(document.name)
        self._document = document
        self._scope = scope
        self._axes: dict[str, Axis] = {}  # by the key that declares each
        self._formulas: dict[str, str] = {}  # by place
        self.variables: dict[str, Value] = {}
        declaration_of(self.model).formula_names = scope.formulas.formula_names
        declaration_of(self.model).data_names = scope.formulas.data_names

    def build(self) -> Model:
        agents, shared = self._document.agents, self._document.shared
        self._find_axes()
        families = {name: self._family(name, section) for name, section in agents.items()}
        self._variables(self.model, "shared", shared.variables)
        if not self.variables:
            with self._at("agents"):
                raise InputError(
                    "no variable is declared; add one, as in variables.x = { lower = 0 }"
                )
        for name, section in agents.items():
            self._behaviour(families[name], section)
        for key, text in _numbered("shared.cost", shared.cost):
            with self._at(key, text):
                cost = dense(as_value(self._scope.evaluate(text)).array)
                self._shared_part(cost).cost(cost)
        for key, title, text in _named("shared.constraints", shared.constraints):
            self._constraint(key, title, text)
        self._scope.check_all()
        self._settle_unlisted_pairs(families)
        declaration_of(self.model).data = self._scope.data()
        return self.model

    def _settle_unlisted_pairs(self, families: dict[str, Family]) -> None:
        """Hold the forbidden ones at zero, and leave the others for a solve to warn of."""
        declared, found = declaration_of(self.model), self._scope.formulas.unlisted
        records = {record.variable.id: record for record in declared.variables}
        for (table, variable), mask in found.entries.items():
            record = records[variable]
            if not table.forbids:
                declared.unlisted.append(UnlistedPairs(table.name, record, mask))
                continue
            with self._at(f"data.{table.name}"):
                owner = families[record.family.name] if record.family else self.model
                name = declared.free_name(f"absent from {table.name}")
                owner.require(cp.multiply(1.0 * mask, record.variable) == 0, name)
        for table in self._scope.files.forbidding - found.applied:
            with self._at(f"data.{table.name}"):
                raise InputError(
                    'absent = "forbidden" has no effect, as the table multiplies no variable entry '
                    "by entry; for a matrix product, absent = 0 leaves the other pairs out"
                )

    def name_infinite_cell(self, error: NotFiniteError) -> NummodelError:
        """The error with the cell behind it, if one is."""
        named = {
            place: text for place, text in self._formulas.items() if str(error).startswith(place)
        }
        for place, text in (named or self._formulas).items():
            for name in self._scope.reached(text):
                if cell := self._scope.files.infinite.get(name):
                    return InputError(f"{cell}: the cell is infinite, and {place} needs a number")
        return error

    def shaped_like(self, name: str, entry: object) -> Floats:
        """Data with an entry for each entry of a variable."""
        if name not in self.variables:
            raise InputError(unknown("variable", name, self.variables))
        variable = self.variables[name]
        array = self._fitted(entry, name, variable.shape, variable.axes)
        if isinstance(array, cp.Expression):
            raise InputError("it must be data, and read no variable")
        return np.array(np.broadcast_to(array, variable.shape))

    @contextmanager
    def _at(self, key: str, formula: str = "") -> Iterator[None]:
        with self._scope.at(key) as place:
            self._formulas[place] = formula
            declaration_of(self.model).place = place
            try:
                yield
            finally:
                declaration_of(self.model).place = ""

    def _find_axes(self) -> None:
        """Learn every count and name first, since data is then put in their order."""
        document = self._document
        for name, section in document.agents.items():
            with self._at(f"agents.{name}"):
                if section.names is None and section.count is None:
                    raise InputError("give the agents a count or names")
            way = "count" if section.names is None else "names"
            axis = self._declare(f"agents.{name}", way, getattr(section, way), f"the agents {name}")
            if way == "names" and section.count is not None:
                with self._at(f"agents.{name}.count"):
                    if (count := self._scope.axis(section.count, "count").length) != axis.length:
                        raise InputError(f"it is {count:,}, but there are {axis.length:,} names")
            if name.isidentifier() and not keyword.iskeyword(name) and not self._taken(name):
                self._scope.define(name, axis)
        owners = {f"agents.{name}": section.variables for name, section in document.agents.items()}
        for owner, variables in (owners | {"shared": document.shared.variables}).items():
            for name, variable in variables.items():
                if variable.size is not None:
                    key = f"{owner}.variables.{name}"
                    self._declare(key, "size", variable.size, f"the entries of {name}")
        if isinstance(document.shared.constraints, dict):
            for name, entry in document.shared.constraints.items():
                if isinstance(entry, LabelledConstraint) and entry.labels is not None:
                    key = f"shared.constraints.{name}"
                    self._declare(key, "labels", entry.labels, f"the labels of {name}")
        self._scope.adopt(list(self._axes.values()))

    def _taken(self, name: str) -> bool:
        owned = any(name in section.variables for section in self._document.agents.values())
        return owned or name in self._document.shared.variables or self._scope.knows(name)

    def _declare(self, owner: str, way: str, entry: object, title: str) -> Axis:
        with self._at(f"{owner}.{way}"):
            found = self._scope.axis(entry, way)
            if found.names is not None and not found.unique:
                raise InputError(
                    f"{Counter(found.names).most_common(1)[0][0]!r} repeats in {found.title}; "
                    'several columns can make a name, as in columns = ["job", "size"]'
                )
        self._axes[owner] = Axis(
            title, found.length, found.names, True, numbered_by=found.numbered_by
        )
        return self._axes[owner]

    def _family(self, name: str, section: Agents) -> Family:
        axis = self._axes[f"agents.{name}"]
        with self._at(f"agents.{name}"):
            family = self.model.agents(name, axis.names or axis.length)
        self._variables(family, f"agents.{name}", section.variables)
        return family

    def _variables(self, owner: Family | Model, key: str, section: dict[str, Variable]) -> None:
        for name, entry in section.items():
            own = f"{key}.variables.{name}"
            size = self._axes.get(own)
            axes = tuple(axis for axis in (self._axes.get(key), size) if axis)
            shape = tuple(axis.length for axis in axes)
            with self._at(own):
                check_entries(shape)
            bounds = {}
            for side in ("lower", "upper"):
                if (bound := getattr(entry, side)) is not None:
                    with self._at(f"{own}.{side}"):
                        bounds[side] = self._fitted(bound, f"{name}.{side}", shape, axes)
            with self._at(own):
                variable = owner.variable(name, size and (size.names or size.length), **bounds)
                self.variables[name] = Value(variable, axes)
                written = [(getattr(entry, side), bound) for side, bound in bounds.items()]
                declaration_of(self.model).data_names[variable.id] = [
                    pair for pair in written if isinstance(pair[0], str)
                ]
                self._scope.define(name, self.variables[name])

    def _fitted(self, entry: object, name: str, shape: tuple[int, ...], axes: Any) -> Any:
        value = as_value(self._scope.evaluate(entry, name))
        if value.ndim > len(shape):
            raise InputError(f"it has shape {value.shape}, but the variable has shape {shape}")
        # An unlisted pair is a bound of zero, which forbids it too.
        self._scope.formulas.unlisted.applied.update(value.listed)
        (_, array), _ = spread([Value(np.broadcast_to(0.0, shape), axes), value])
        return array

    def _behaviour(self, family: Family, section: Agents) -> None:
        for key, text in _numbered(f"agents.{family.name}.utility", section.utility):
            with self._at(key, text):
                self._utility(family, dense(as_value(self._scope.evaluate(text)).array))
        for key, name, text in _named(f"agents.{family.name}.constraints", section.constraints):
            self._constraint(key, name, text, family)

    def _utility(self, family: Family, utility: object) -> None:
        family.utility(utility)

    def _shared_part(self, formula: object) -> Model:
        """The model that takes a shared cost or constraint."""
        return self.model

    def _constraint(
        self, key: str, name: str | None, text: str, family: Family | None = None
    ) -> None:
        with self._at(key, text):
            found = self._scope.formulas.constraints(text)
            ends = [""] if len(found) == 1 else ["_lower", "_upper"]
            for end, (constraint, axes) in zip(ends, found, strict=True):
                rows = _row_names(constraint.shape, axes, self._axes.get(key))
                model = self.model if family else self._shared_part(constraint)
                (family or model).require(constraint, name and name + end)
                record = declaration_of(model).constraints[-1]
                given = [rows, *(a.names if a and a.unique else None for a in axes[1:])]
                record.labels = tuple(a or b for a, b in zip(given, record.labels, strict=False))


def _row_names(
    shape: tuple[int, ...], axes: tuple[Axis | None, ...], labels: Axis | None
) -> Sequence[str] | None:
    """The given labels in the order of the constraint's rows, or else the rows' own names."""
    if labels is None or labels.names is None:
        return axes[0].names if axes and axes[0] and axes[0].unique else None
    if not axes:
        raise InputError("it has a single row, which takes no labels")
    rows = follow(Value(np.arange(shape[0]), axes[:1]), 0, labels).array
    return tuple(labels.names[label] for label in np.argsort(rows))


def _numbered(key: str, formulas: str | list[str]) -> list[tuple[str, str]]:
    if isinstance(formulas, str):
        return [(key, formulas)]
    return [(f"{key}[{number}]", text) for number, text in enumerate(formulas)]


def _named(key: str, constraints: Any) -> list[tuple[str, str | None, str]]:
    """Each constraint's key, its name if it has one, and its formula."""
    if not isinstance(constraints, dict):
        return [(own, None, text) for own, text in _numbered(key, constraints)]
    return [
        (f"{key}.{name}", name, entry if isinstance(entry, str) else entry.formula)
        for name, entry in constraints.items()
    ]
