"""Replacing a spec's data, from `--set` or from Python."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nummodel.errors import InputError, unknown
from nummodel.files.reading import NUMPY_KINDS
from nummodel.files.text import kind_of

_FILE_KINDS = frozenset(
    {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".json", ".jsonl", ".gml", ".graphml", ".graph"}
    | {".demands", *NUMPY_KINDS}
)
_SELECTION = frozenset({"column", "columns", "entries", "shape"})
# The keys of [topology], by the names under which they are replaced.
_TOPOLOGY_KEYS = {"topology": "links"} | {
    key: key for key in ("demands", "paths", "default_capacity", "directed")
}


def parse_override(text: str) -> tuple[str, Any]:
    """Split `NAME=VALUE`. The value is TOML, a formula, `FILE`, `FILE:COLUMN` or `FILE:A,B,C`."""
    name, equals, written = (part.strip() for part in text.partition("="))
    if not (name and equals and written):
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
        if not new.keys() <= settings | {"delimiter", "skip", "header"}:
            return new
        dropped = _SELECTION if _SELECTION & new.keys() - {"shape"} else frozenset()
        return {key: value for key, value in old.items() if key not in dropped} | new
    # How the old file was saved says nothing of the new one; which cells to take does.
    kept = {"missing"}
    if not {kind_of(Path(str(entry["file"]))) for entry in (old, new)} & set(NUMPY_KINDS):
        kept |= {"index"} | (set() if _SELECTION & new.keys() - {"shape"} else _SELECTION)
    return {key: value for key, value in old.items() if key in kept} | new


def apply(raw: dict[str, Any], data: Mapping[str, object]) -> None:
    """Put the replacements into a spec as it was parsed."""
    if not isinstance(data, Mapping):
        raise InputError(f"data must map names to values, not be a {type(data).__name__}")
    entries = raw.setdefault("data", {})
    if not isinstance(entries, dict):
        return  # the schema says what is wrong
    network = raw.get("topology")
    for name, value in data.items():
        if name in entries or name == "seed":
            entries[name] = replaced(entries.get(name), value)
        elif isinstance(network, dict) and name in _TOPOLOGY_KEYS:
            key = _TOPOLOGY_KEYS[name]
            network[key] = replaced(network.get(key), value)
        else:
            known = [*entries, *(_TOPOLOGY_KEYS if network else ())]
            raise InputError(unknown("data entry", name, known))
