"""Reading a spec: from a path or a bundled name to its model and its settings."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from nummodel.api.model import Model, compiled_of, declaration_of, share_analysis
from nummodel.arrays import Floats
from nummodel.compiler.decompose import KeptAnalysis
from nummodel.errors import InputError, NotFiniteError, unknown
from nummodel.files.limits import MOST_SPEC_BYTES
from nummodel.files.reading import NUMPY_KINDS
from nummodel.files.text import noting_once, read_text
from nummodel.spec import bundled, overrides
from nummodel.spec.building import Builder
from nummodel.spec.deferred import DeferredModel, has_numpy_rows, in_rows, share_checkpoints
from nummodel.spec.network import Routes, define_network
from nummodel.spec.schema import FORMAT, Answer, Document, FileData, Solve, validated
from nummodel.spec.scope import Scope
from nummodel.spec.tables import Tables
from nummodel.spec.values import as_value, dense


@dataclass(frozen=True)
class Settings:
    """A spec's defaults for the command. What it does not set is None or empty."""

    algorithm: str | None = None
    tol: float | None = None
    max_rounds: int | None = None
    time_limit: float | None = None
    seed: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    network: dict[str, Any] = field(default_factory=dict)
    start: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Expected:
    """The optimum that a spec states: its value, and variables and prices by name."""

    value: float | None
    values: dict[str, Floats]
    prices: dict[str, Floats]


@dataclass(frozen=True)
class Spec:
    model: Model
    description: str
    settings: Settings
    expected: Expected | None  # None too once any data is replaced, since it then no longer holds
    # For each variable with a row a flow and a column a path: each entry's path, such as A->B->C.
    paths: dict[str, list[list[str]]]


@dataclass(frozen=True)
class Reused:
    """What readings of one spec with other numbers have in common."""

    tables: Tables = field(default_factory=dict)
    analysis: KeptAnalysis = field(default_factory=KeptAnalysis)


def load(source: str | os.PathLike[str], /, data: Mapping[str, Any] | None = None) -> Model:
    """The model of a spec, given its path or a bundled name. `data` replaces entries by name."""
    return read_spec(source, data).model


def read_spec(
    source: str | os.PathLike[str],
    data: Mapping[str, Any] | None = None,
    spread: bool = False,
    reused: Reused | None = None,
) -> Spec:
    """The data of a large spec waits for its first use: if `spread`, or if it is in NumPy files."""
    path, shown = _locate(source)
    text = read_text(path, most=MOST_SPEC_BYTES)
    try:
        raw = _parsed(text)
        if data is not None:
            overrides.apply(raw, data)
        document = validated(Document, raw)
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None
    document.name = document.name or path.stem
    files = (e.file for e in document.data.values() if isinstance(e, FileData))
    if not document.solve.start and (spread or any(f.endswith(NUMPY_KINDS) for f in files)):
        rows = in_rows(raw | {"name": document.name}, document, shown, path.parent)
        if rows and (spread or (not isinstance(rows, str) and has_numpy_rows(rows))):
            later = partial(_built, raw, document, shown, path.parent.absolute(), True)
            model = DeferredModel(document.name, rows, lambda: later().model)
            return Spec(model, document.description, _settings(document.solve, {}), None, {})
    return _built(raw, document, shown, path.parent, bool(data), reused)


def _built(
    raw: object,
    document: Document,
    shown: str,
    folder: Path,
    replaced: bool,
    reused: Reused | None = None,
) -> Spec:
    scope = Scope(document, shown, folder)
    scope.files.tables = reused.tables if reused else {}
    with noting_once():
        routes = define_network(document.topology, scope) if document.topology else None
        builder = Builder(document, scope)
        model = builder.build()
    if reused:
        share_analysis(model, reused.analysis)
    try:
        compiled_of(model)  # so that a utility which reads another agent is refused here
    except NotFiniteError as error:
        raise builder.name_infinite_cell(error) from None
    share_checkpoints(model, raw, document, shown, folder.absolute())
    expected = (
        None if replaced or not document.expected else _expected(document.expected, builder, scope)
    )
    settings = _settings(
        document.solve, _by_variable("solve.start", document.solve.start, builder, scope)
    )
    return Spec(model, document.description, settings, expected, _path_names(routes, builder))


def _locate(source: object) -> tuple[Path, str]:
    """The file, and what errors call it."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a spec is a path or a bundled name, not a {type(source).__name__}")
    name = os.fspath(source)
    if os.path.isfile(name) or Path(name).suffix or Path(name).name != name:
        return Path(name), name
    if name not in bundled.names():
        cause = unknown("bundled problem", name, bundled.names())
        raise InputError(f"there is no file {name!r}, and it is an {cause}")
    return bundled.path(name), f"{name}.toml"


def _parsed(text: str) -> dict[str, Any]:
    # Text pasted from a page may have no-break spaces for indents and around an equals sign.
    text = re.sub(r"(?m)^[^\"'\n]*\xa0", lambda start: start[0].replace("\xa0", " "), text)
    try:
        raw = tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None
    except RecursionError:
        raise InputError("its arrays or tables are nested too deeply") from None
    if "format" not in raw:
        raise InputError(f"the first line of a spec must be `format = {FORMAT}`")
    if raw["format"] != FORMAT or type(raw["format"]) is not int:
        raise InputError(f"format: this nummodel reads format {FORMAT}, not {raw['format']!r}")
    return raw


def _path_names(routes: Routes | None, builder: Builder) -> dict[str, list[list[str]]]:
    return {
        name: routes.names()
        for name, variable in builder.variables.items()
        if routes
        and variable.shape == (routes.flows.length, routes.width)
        and variable.along(0).names == routes.flows.names
        and variable.along(1).names is None
    }


def _settings(solve: Solve, start: dict[str, Floats]) -> Settings:
    return Settings(
        **solve.model_dump(exclude={"network", "start"}),
        network=solve.network.model_dump(exclude_unset=True),
        start=start,
    )


def _by_variable(
    key: str, entries: dict[str, Any], builder: Builder, scope: Scope
) -> dict[str, Floats]:
    arrays = {}
    for name, entry in entries.items():
        with scope.at(f"{key}.{name}"):
            arrays[name] = builder.shaped_like(name, entry)
    return arrays


def _expected(answer: Answer, builder: Builder, scope: Scope) -> Expected:
    shared = [
        record.name for record in declaration_of(builder.model).constraints if not record.family
    ]
    prices = {}
    for name, entry in answer.prices.items():
        with scope.at(f"expected.prices.{name}"):
            if name not in (*shared, "cost"):
                raise InputError(unknown("constraint", name, shared))
            prices[name] = dense(as_value(scope.evaluate(entry, name)).array)
    values = _by_variable("expected.values", answer.values, builder, scope)
    return Expected(answer.value, values, prices)
