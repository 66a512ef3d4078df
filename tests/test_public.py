"""The public interface may grow, but nothing in the frozen list may change or go.

After adding to it, run `python -m tests.test_public` to extend the list.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import typer

import nummodel as nm
from nummodel.algorithms.registry import ALGORITHMS
from nummodel.api.model import Family
from nummodel.cli import app
from nummodel.files.topology import Topology
from nummodel.result.trace import Progress
from nummodel.spec import bundled
from nummodel.verification.findings import Check, Line

FROZEN = Path(__file__).with_name("public.json")


def arguments(function):
    """Each with its place, unless it is keyword-only, and whether it may be left out."""
    return [
        f"{'*' if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else place}:{name}"
        + "?" * (p.default is not p.empty)
        for place, (name, p) in enumerate(inspect.signature(function).parameters.items())
        if name != "self" and not name.startswith("_")
    ]


def described(title, item):
    if not inspect.isclass(item):
        return {title: arguments(item)}
    fields = [f.name for f in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
    members = {name: getattr(item, name) for name in dir(item) if not name.startswith("_")}
    if issubclass(item, Exception):
        members = {}
    found = {title: sorted(name for name in {*fields, *members} if not name.startswith("_"))}
    methods = {name: each for name, each in members.items() if callable(each)}
    return found | {f"{title}.{name}": arguments(each) for name, each in methods.items()}


def interface():
    found = {"problems": bundled.names()}
    for module in (nm, nm.plots, nm.reservation, nm.testing):
        for name in module.__all__:
            found |= described(f"{module.__name__}.{name}", getattr(module, name))
    for made in (nm.Model, nm.Network, nm.reservation.Market):
        found[f"{made.__name__}()"] = arguments(made)
    for returned in (Family, Topology, Progress, Check, Line):
        found |= described(returned.__name__, returned)
    for name, kind in ALGORITHMS.items():
        found[f"algorithm {name}"] = [field.name for field in dataclasses.fields(kind.Options)]
    for name, command in typer.main.get_command(app).commands.items():
        found[f"nummodel {name}"] = [flag for p in command.params for flag in p.opts if "-" in flag]
    return found


def test_nothing_public_has_changed_or_gone():
    now, frozen = interface(), json.loads(FROZEN.read_text())
    lost = {title: set(parts) - set(now.get(title, [])) for title, parts in frozen.items()}
    assert {title: parts for title, parts in lost.items() if parts or title not in now} == {}


def test_nothing_is_public_by_accident():
    now, frozen = interface(), json.loads(FROZEN.read_text())
    added = {title: set(parts) - set(frozen.get(title, [])) for title, parts in now.items()}
    assert {title: parts for title, parts in added.items() if parts or title not in frozen} == {}


if __name__ == "__main__":
    kept = json.loads(FROZEN.read_text()) if FROZEN.exists() else {}
    for title, parts in interface().items():
        kept[title] = list(dict.fromkeys([*kept.get(title, []), *parts]))
    lines = [f"{json.dumps(title)}: {json.dumps(parts)}" for title, parts in sorted(kept.items())]
    FROZEN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
