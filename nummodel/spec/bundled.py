"""The specs that ship with nummodel. Importing this loads nothing heavy."""

import tomllib
from pathlib import Path

from nummodel.errors import InputError, unknown


def _folder() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "problems"
    return in_wheel if in_wheel.is_dir() else package.parent / "problems"


def names() -> list[str]:
    return sorted(file.stem for file in _folder().glob("*.toml"))


def path(name: str) -> Path:
    if name not in names():
        raise InputError(unknown("bundled problem", name, names()))
    return _folder() / f"{name}.toml"


def description(name: str) -> str:
    """What the problem is, in one line."""
    return str(tomllib.loads(path(name).read_text(encoding="utf-8"))["description"])
