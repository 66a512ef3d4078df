"""A spec with the command's flags laid over its settings."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

from nummodel.algorithms.registry import option_names
from nummodel.cli.progress import watching
from nummodel.errors import InputError, unknown
from nummodel.result import Result
from nummodel.result.trace import Progress
from nummodel.runtime.faults import Network
from nummodel.runtime.request import Request
from nummodel.spec import Spec, parse_override, read_spec
from nummodel.spec.loading import Reused

REFERENCE = "reference"
_FAULTS = ("drop", "delay", "active", "asynchronous")
_SETTINGS = ("tol", "max_rounds", "time_limit", "seed")
_FOR_RUNS = ("max_rounds", "time_limit", "checkpoint", *_FAULTS)


@dataclass(frozen=True)
class Job:
    """`common` is what every run is asked, whichever its algorithm."""

    spec: Spec
    common: Request
    options: dict[str, Any]
    given: Sequence[str]  # the flags on the command line that only a run has a use for

    @staticmethod
    def read(
        source: str,
        replaced: list[str] | None,
        options: list[str] | None,
        point: Mapping[str, Any] | None = None,
        reused: Reused | None = None,
        **flags: Any,
    ) -> "Job":
        """`flags` are the settings and faults, None where not given, with `force` and `engine`."""
        data = unique("--set", [parse_override(text) for text in replaced or ()])
        data |= point or {}
        parsed = parse_options(options or ())
        spec = read_spec(source, data or None, flags["engine"] != "local", reused)
        given = {name: value for name, value in flags.items() if value is not None}
        faults = spec.settings.network | {name: given[name] for name in _FAULTS if name in given}
        settings = {name: given.get(name, getattr(spec.settings, name)) for name in _SETTINGS}
        common = Request(
            **{name: value for name, value in settings.items() if value is not None},
            start=flags.get("start") or spec.settings.start or None,
            network=Network(**faults) if faults else None,
            force=flags["force"],
            engine=flags["engine"],
            checkpoint=flags.get("checkpoint"),
        )
        for_runs = [name for name in _FOR_RUNS if name in given]
        return Job(spec, common, parsed, [f"--{name.replace('_', '-')}" for name in for_runs])

    def algorithm(self, flag: str | None) -> str:
        return (self.spec.settings.algorithm or "auto") if flag is None else flag

    def request(self, algorithm: str, callback: Callable[[Progress], None] | None) -> Request:
        """The spec's options are its own algorithm's, and mean nothing to another."""
        own = self.spec.settings.options if algorithm == self.algorithm(None) else {}
        options = own | self.options
        return replace(self.common, algorithm=algorithm, options=options, callback=callback)

    def requests(
        self, algorithms: Sequence[str], callback: Callable[[Progress], None] | None
    ) -> list[Request]:
        """Each option goes to the methods that take it. One that none takes is an error."""
        known = {name: option_names(name) for name in algorithms}
        strange = self.options.keys() - set().union(*known.values())
        return [
            replace(
                self, options={k: v for k, v in self.options.items() if k in known[name] | strange}
            ).request(name, callback)
            for name in algorithms
        ]

    def refuse_run_flags(self, instead: str, but: str = "") -> None:
        for flag in (flag for flag in self.given if flag != but):
            raise InputError(f"{flag} is for a run of an algorithm, not for {instead}")

    def run(self, algorithm: str, record: bool = False, watched: bool = True) -> Result:
        model = self.spec.model
        with watching(self.common.tol) if watched else nullcontext() as callback:
            if algorithm == REFERENCE:
                self.refuse_run_flags("the reference", but="--time-limit")
                if self.common.engine != "local":
                    raise InputError("the reference is a central solve, and needs no --engine")
                for name in self.options.keys() - {"solver"}:
                    raise InputError(f"{REFERENCE}: {unknown('option', name, ['solver'])}")
                return model.reference(**self.options, time_limit=self.common.time_limit)
            arguments: dict[str, Any] = self.request(algorithm, callback).arguments() | {
                "record": record
            }
            options = arguments.pop("options")
            return model.solve(**arguments, **options)


def parse_options(texts: Sequence[str]) -> dict[str, Any]:
    return unique("--option", [_parse_option(text) for text in texts])


def _parse_option(text: str) -> tuple[str, Any]:
    """The value is TOML, or else plain text."""
    name, equals, written = (part.strip() for part in text.partition("="))
    if not (name and equals and written):
        raise InputError(f"--option takes NAME=VALUE, not {text!r}")
    if written in ("True", "False") or written.startswith("."):
        written = f"0{written}" if written[1:2].isdigit() else written.lower()
    try:
        value = tomllib.loads(f"value = {written}")["value"]
    except (ValueError, RecursionError):
        value = written
    return name.replace("-", "_"), value


def unique(flag: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"{flag} gives {name!r} twice")
        found[name] = value
    return found
