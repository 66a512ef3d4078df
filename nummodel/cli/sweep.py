"""`nummodel sweep`."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from nummodel.cli import flags
from nummodel.errors import InputError

Over = Annotated[
    list[str],
    Option("--over", metavar="NAME=A,B,C", help="Its values, or FIRST:LAST:COUNT. Repeatable."),
]
Out = Annotated[
    Path | None, Option("--out", metavar="FILE", help="Also write a .csv, .json or .xlsx.")
]


def sweep(
    source: flags.Source,
    over: Over,
    algorithm: flags.Algorithm = None,
    tol: flags.Tol = None,
    replaced: flags.Set = None,
    as_json: flags.Json = False,
    out: Out = None,
    report: flags.Report = None,
    start: flags.Start = None,
    max_rounds: flags.MaxRounds = None,
    time_limit: flags.TimeLimit = None,
    options: flags.Options = None,
    force: flags.Force = False,
    drop: flags.Drop = None,
    delay: flags.Delay = None,
    active: flags.Active = None,
    seed: flags.Seed = None,
    engine: flags.Engine = "local",
) -> None:
    """Solve a spec for each value of some data, and show how the answer changes."""
    from nummodel import sweeping
    from nummodel.cli import sweep_output
    from nummodel.cli.job import Job, unique
    from nummodel.cli.reporting import check_target
    from nummodel.report import saving
    from nummodel.report.starting import read_start
    from nummodel.spec.loading import Reused

    saving.check_target(out, endings=(".csv", ".json", ".xlsx"))
    check_target(report)
    points = sweeping.grid_of(unique("--over", [_values(text) for text in over]))
    faults = {"drop": drop, "delay": delay, "active": active}
    limits = {"tol": tol, "max_rounds": max_rounds, "time_limit": time_limit}
    others = {"force": force, "seed": seed, "engine": engine, "start": start and read_start(start)}
    reused, titles = Reused(), []

    def solve(point: dict[str, Any]) -> Any:
        job = Job.read(source, replaced, options, point, reused, **faults, **limits, **others)
        titles.append(job.spec.model.name)
        return job.run(job.algorithm(algorithm), watched=False)

    swept = sweeping.run(points, solve)
    sweep_output.deliver(swept, titles[0], as_json, out, report)


def _values(text: str) -> tuple[str, list[Any]]:
    """From `NAME=A,B,C`, where each is as in `--set`, or from `NAME=FIRST:LAST:COUNT`."""
    import numpy as np

    from nummodel.spec.overrides import parse_override, split_assignment
    from nummodel.sweeping import MOST_POINTS

    name, written = split_assignment(text)
    if not (name and written):
        raise InputError(f"--over takes NAME=A,B,C or NAME=FIRST:LAST:COUNT, not {text!r}")
    if re.fullmatch(r"[-+.\deE ]+(:[-+.\deE ]*)+", written):
        try:
            first, last, count = map(float, written.split(":"))
        except ValueError:
            first = last = count = 0.0
        if not (count.is_integer() and 1 <= count <= MOST_POINTS and np.isfinite(last - first)):
            raise InputError(
                f"--over {name}: write FIRST:LAST:COUNT, with 1 to {MOST_POINTS:,} points"
            )
        numbers = [float(f"{each:.15g}") for each in np.linspace(first, last, int(count))]
        return name, [int(each) if each.is_integer() else each for each in numbers]
    parts, depth = [""], 0
    for character in written:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    if not all(part.strip() for part in parts):
        raise InputError(f"--over {name}: one of its values is empty")
    values = [parse_override(f"{name}={part}")[1] for part in parts]
    # A file is shown as it was written.
    pairs = zip(values, parts, strict=True)
    return name, [p.strip() if isinstance(v, dict) and "{" not in p else v for v, p in pairs]
