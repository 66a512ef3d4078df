"""`nummodel verify`."""

from pathlib import Path
from typing import Annotated

import typer

from nummodel.cli import flags

Iterates = Annotated[
    Path | None,
    typer.Option(
        "--iterates",
        metavar="FILE",
        help="Iterates made anywhere, or what solve --out wrote. Without it, a method is run.",
    ),
]
# A run on a model with more entries than this is judged by its trace, and keeps no iterates.
_MOST_RECORDED = 20_000


def verify(
    source: flags.Source,
    iterates: Iterates = None,
    algorithm: flags.Algorithm = None,
    tol: flags.Tol = None,
    replaced: flags.Set = None,
    as_json: flags.Json = False,
    out: flags.Out = None,
    report: flags.Report = None,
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
    """Judge a file of iterates, or a run, against the optimum."""
    from nummodel.api import verifying
    from nummodel.api.model import compiled_of
    from nummodel.cli import reporting
    from nummodel.cli.job import Job
    from nummodel.cli.output import deliver
    from nummodel.errors import InputError
    from nummodel.report import saving, tables

    saving.check_target(out)
    reporting.check_target(report)
    job = Job.read(
        source,
        replaced,
        options,
        tol=tol,
        max_rounds=max_rounds,
        time_limit=time_limit,
        force=force,
        drop=drop,
        delay=delay,
        active=active,
        seed=seed,
        engine=engine,
    )
    model, name, run = job.spec.model, job.algorithm(algorithm), None
    if iterates is None:
        run = job.run(name, record=compiled_of(model).count <= _MOST_RECORDED)
        found = verifying.verify(model, run, tol=job.common.tol)
    else:
        job.refuse_run_flags("--iterates")
        if options or algorithm not in (None, "exchange"):
            raise InputError("--iterates runs no method; only --algorithm exchange goes with it")
        endowment = job.spec.settings.start if name == "exchange" else None
        if endowment is not None and not endowment:
            raise InputError(f"{source}: trades are judged from an endowment; set solve.start")
        found = verifying.verify(model, iterates, tol=job.common.tol, endowment=endowment)
    deliver(
        found,
        lambda: tables.of_report(model.name, found),
        as_json,
        out,
        found.passed,
        [lambda: reporting.write(report, job, found, run)],
    )
