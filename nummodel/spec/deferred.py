"""A large spec's model, which is not read until it is needed, and on a cluster never whole."""

import json
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.api.model import Model, compiled_of, declaration_of
from nummodel.errors import NummodelError
from nummodel.ir.compiled import Compiled
from nummodel.ir.partition import NotPartitionable
from nummodel.model.declaration import Declaration
from nummodel.result import Result
from nummodel.runtime import driver
from nummodel.runtime.request import Request
from nummodel.runtime.rows.source import RowsSource
from nummodel.spec import identity
from nummodel.spec.rows import scope
from nummodel.spec.rows.arrays import stored_array
from nummodel.spec.rows.reader import SpecReader
from nummodel.spec.schema import Document, FileData


def in_rows(raw: object, document: Document, shown: str, folder: Path) -> scope.Source | str | None:
    """The spec as workers can take it, or why they cannot. None if it is small, or at fault."""
    if document.topology:
        return None
    outline, counts = scope.Outline(document, shown, folder), []
    try:
        for section in document.agents.values():
            way = "count" if section.names is None else "names"
            axis = outline.axis(getattr(section, way), way)
            counts.append(0 if axis.names else axis.length)
    except (NotPartitionable, NummodelError):
        return None
    if max(counts) < scope.FEWEST_AGENTS:
        return None
    if len(counts) > 1 or document.shared.variables:
        return "it has several families of agents, or a common variable"
    try:
        plain = json.loads(json.dumps(raw, default=_small_array))
    except (TypeError, ValueError):
        return "its data was given as Python objects"
    return scope.Source(plain, shown, folder.absolute(), counts[0])


def _small_array(item: Any) -> Any:
    numbers = type(item) is np.ndarray or isinstance(item, np.generic)
    if numbers and item.size < scope.FEWEST_AGENTS and item.dtype.kind in "biuf":
        return item.tolist()
    raise TypeError


def has_numpy_rows(source: scope.Source) -> bool:
    entries = source.document.data.items()
    stored = (
        stored_array(source.folder, e, name) for name, e in entries if isinstance(e, FileData)
    )
    return any(each and source.agents in each.shape for each in stored)


def share_checkpoints(model: Model, raw: Any, document: Document, shown: str, folder: Path) -> None:
    """Let a model that was read whole resume a run that was read in rows, and the reverse."""
    if declaration_of(model).families[0].count < scope.FEWEST_AGENTS:
        return
    as_read = declaration_of(model).revision, identity.stamps(raw, folder)

    def digest(declared: Declaration) -> str | None:
        source = in_rows(raw, document, shown, folder)
        unchanged = (declared.revision, identity.stamps(raw, folder)) == as_read
        if not (unchanged and isinstance(source, scope.Source)):
            return None
        return identity.identity(source.raw, identity.checksums(source.raw, folder))

    declaration_of(model).digest = digest


class DeferredModel(Model):
    """`build` reads the whole spec. `source` is the spec for workers, or why there is none."""

    def __init__(self, name: str, source: scope.Source | str, build: Callable[[], Model]) -> None:
        self._name, self._source, self._build = name, source, build
        self._is_built = False

    @property
    def name(self) -> str:
        return self._name

    @cached_property
    def _built(self) -> Model:
        built, self._is_built = self._build(), True
        return built

    @property
    def _declared(self) -> Declaration:
        return declaration_of(self._built)

    def _compiled(self) -> Compiled:
        return compiled_of(self._built)

    def solve(self, algorithm: str = "auto", **arguments: Any) -> Result:
        # Once it is built, it may have been added to.
        if arguments.get("engine", "local") == "local" or self._is_built:
            return super().solve(algorithm, **arguments)
        known = {each.name for each in fields(Request)} - {"options"}
        settings = {name: arguments[name] for name in arguments.keys() & known}
        options = {name: arguments[name] for name in arguments.keys() - known}
        request = Request(algorithm, **settings, options=options)
        try:
            if isinstance(self._source, str):
                raise NotPartitionable(self._source)
            return driver.solve(RowsSource(SpecReader(self._source)), request)
        except NotPartitionable as reason:
            found = str(reason)
        result = super().solve(algorithm, **arguments)
        said = result.message.removesuffix(".")
        return replace(result, message=f"{said}. The spec was read whole, as {found}.")
