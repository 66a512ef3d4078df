"""Replacing a spec's data, from `--set` or from Python."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from pydantic import TypeAdapter

from nummodel.errors import InputError, unknown
from nummodel.files.reading import NUMPY_KINDS
from nummodel.files.text import kind_of
from nummodel.spec.schema import Document, Entry, validated

_FILE_KINDS = frozenset(
    {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".json", ".jsonl", ".gml", ".graphml", ".graph"}
    | {".demands", *NUMPY_KINDS}
)
_SELECTION = frozenset({"column", "columns", "entries", "shape"})
# The keys of [topology], by the names under which they are replaced.
_TOPOLOGY_KEYS = {"topology": "links"} | {
    key: key for key in ("demands", "paths", "default_capacity", "directed")
}
_ENTRIES: TypeAdapter[Any] = TypeAdapter(Entry)
_ENTRY = re.compile(r"\s*(\w+)\s*\[(.*)\]\s*", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Amended:
    """A data entry that depends on the one that it replaces.

    `new` replaces the entries at `index`, or all of them. It may be a formula of the old value.
    """

    old: Any
    new: Any
    index: str | None = None

    @staticmethod
    def source(entry: Any) -> Any:
        """The entry that was first written, checked."""
        while isinstance(entry, Amended):
            entry = entry.old
        return _ENTRIES.validate_python(entry) if isinstance(entry, dict) else entry


def split_assignment(text: str) -> tuple[str, str]:
    """The two sides of `NAME=VALUE`, where a name in brackets may hold an equals sign."""
    found = re.fullmatch(r"([^=\[]*\[.*?\]\s*|[^=]*)=(.*)", text, re.DOTALL)
    return (found[1].strip(), found[2].strip()) if found else ("", "")


def parse_override(text: str) -> tuple[str, Any]:
    """Split `NAME=VALUE`. The value is TOML, a formula, `FILE`, `FILE:COLUMN` or `FILE:A,B,C`."""
    name, written = split_assignment(text)
    if not (name and written):
        raise InputError(f"--set takes NAME=VALUE or NAME=FILE, not {text!r}")
    try:
        value = tomllib.loads(f"value = {written}")["value"]
    except (ValueError, RecursionError) as error:
        if written.startswith("{"):
            cause = str(error).partition(" (at ")[0]
            raise InputError(f"--set {name}: not a TOML inline table: {cause}") from None
        value = written
    return name, _as_entry(value)


def _is_file(text: str) -> bool:
    if text.isidentifier():
        return False  # the name of other data, even if a file is called so too
    return kind_of(Path(text)) in _FILE_KINDS or os.path.isfile(text)


def _as_entry(value: object) -> Any:
    """The value as a spec would write it, with any path taken from the working directory."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and _is_file(value)):
        value = {"file": os.fspath(value)}
    elif isinstance(value, str):
        for colon in (i for i, character in enumerate(value[:4096]) if character == ":"):
            if _is_file(value[:colon]):
                columns = [column.strip() for column in value[colon + 1 :].split(",")]
                picked = {"columns": columns} if len(columns) > 1 else {"column": columns[0]}
                return _as_entry({"file": value[:colon], **picked})
    if isinstance(value, Mapping) and isinstance(value.get("file"), str | os.PathLike):
        return {**value, "file": os.path.abspath(os.path.expanduser(value["file"]))}
    return value


def replaced(old: object, new: object) -> Any:
    """The new entry, with what it should keep of the old one."""
    new = _as_entry(new)
    if not (isinstance(old, dict) and "file" in old and isinstance(new, dict)):
        return new
    if "file" not in new:
        # Settings alone, such as {missing = 0}, adjust the file that the spec names.
        settings = _SELECTION | {"missing", "index", "decimal", "sheet", "encoding", "row"}
        if not new.keys() <= settings | {"delimiter", "skip", "header", "absent"}:
            return new
        dropped = _SELECTION if _SELECTION & new.keys() - {"shape"} else frozenset()
        return {key: value for key, value in old.items() if key not in dropped} | new
    # How the old file was saved says nothing of the new one; which cells to take does.
    kept = {"missing"}
    if not {kind_of(Path(str(entry["file"]))) for entry in (old, new)} & set(NUMPY_KINDS):
        kept |= {"index"} | (set() if _SELECTION & new.keys() - {"shape"} else _SELECTION)
        kept |= {"absent"} if "entries" in kept or "entries" in new else set()
    return {key: value for key, value in old.items() if key in kept} | new


def apply(raw: dict[str, Any], data: Mapping[str, object]) -> None:
    """Put the replacements into a spec as it was parsed."""
    if not isinstance(data, Mapping):
        raise InputError(f"data must map names to values, not be a {type(data).__name__}")
    entries = raw.setdefault("data", {})
    if not isinstance(entries, dict):
        return  # the schema says what is wrong
    network = raw.get("topology")
    named = any(map(_has_names, entries.values()))
    # Whole entries come first, so that a change of one number applies to the new table.
    for key, value in sorted(data.items(), key=lambda item: "[" in str(item[0])):
        found = _ENTRY.fullmatch(key) if isinstance(key, str) else None
        name, index = found.groups() if found else (key, None)
        if name in entries or name == "seed":
            old, new = entries.get(name, 0), replaced(entries.get(name), value)
            inherits = _is_unnamed_array(new) and (_has_names(old) or (named and type(old) is str))
            if index is not None or inherits or _reads(new, name):
                # The schema does not look inside, so the old entry is checked here.
                validated(Document, {"format": 1, "agents": {"": {}}, "data": {name: old}})
                new = Amended(old, new if index is None else value, index)
            entries[name] = new
        elif index is not None and name in _TOPOLOGY_KEYS and network:
            raise InputError(f"{key}: only an entry of [data] can be changed in part")
        elif isinstance(network, dict) and name in _TOPOLOGY_KEYS:
            key = _TOPOLOGY_KEYS[name]
            network[key] = replaced(network.get(key), value)
        else:
            known = [*entries, *(_TOPOLOGY_KEYS if network else ())]
            raise InputError(unknown("data entry", name, known))


def _has_names(entry: object) -> bool:
    if not isinstance(entry, dict) or "random" in entry:
        return False
    return "file" not in entry or kind_of(Path(str(entry["file"]))) not in NUMPY_KINDS


def _is_unnamed_array(entry: object) -> bool:
    if isinstance(entry, np.ndarray):
        return entry.ndim > 0 and entry.dtype.kind in "biuf"
    if isinstance(entry, list | tuple):
        return bool(entry) and not isinstance(entry[0], str)
    return isinstance(entry, cp.Parameter) and entry.ndim > 0


def _reads(entry: object, name: str) -> bool:
    unquoted = re.sub(r"""'[^']*'|"[^"]*\"""", "", entry) if isinstance(entry, str) else ""
    return re.search(rf"(?<![\w.]){re.escape(name)}\b(?!\s*\()", unquoted) is not None
