"""`nummodel solve`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from nummodel.cli import flags

Out = Annotated[
    Path | None, Option("--out", metavar="FILE", help="Also write a .csv, .json or .npz.")
]
Engine = Annotated[
    str | None, Option("--engine", metavar="NAME", help="local (the default), mpi or dask.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler's workers.")
]
Workers = Annotated[
    int | None, Option("--workers", help="How many Dask workers to start; by default one a core.")
]
Asynchronous = Annotated[
    bool, Option("--asynchronous", help="On Dask, let no slow worker hold up a round.")
]
Checkpoint = Annotated[
    Path | None,
    Option("--checkpoint", metavar="FILE", help="Save the run here, and resume from it."),
]


def solve(
    source: flags.Source,
    algorithm: flags.Algorithm = None,
    tol: flags.Tol = None,
    replaced: flags.Set = None,
    as_json: flags.Json = False,
    out: Out = None,
    report: flags.Report = None,
    max_rounds: flags.MaxRounds = None,
    time_limit: flags.TimeLimit = None,
    options: flags.Options = None,
    force: flags.Force = False,
    drop: flags.Drop = None,
    delay: flags.Delay = None,
    active: flags.Active = None,
    seed: flags.Seed = None,
    checkpoint: Checkpoint = None,
    engine: Engine = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    asynchronous: Asynchronous = False,
) -> None:
    """Solve a spec, and show the allocation and the prices."""
    from nummodel.cli import reporting, terminal
    from nummodel.cli.engine import opened
    from nummodel.cli.job import Job
    from nummodel.cli.output import deliver
    from nummodel.errors import InputError
    from nummodel.report import parts, saving, tables
    from nummodel.runtime.rows.remote import scattered_part
    from nummodel.verification.findings import PASSING

    saving.check_target(out, endings=(".csv", ".json", ".npz"))
    reporting.check_target(report)
    if checkpoint and checkpoint.resolve() in [path.resolve() for path in (out, report) if path]:
        raise InputError(f"--checkpoint {checkpoint}: the result would be written over it")
    with opened(engine, scheduler, workers) as chosen:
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
            engine=chosen,
            checkpoint=checkpoint,
            asynchronous=asynchronous or None,
        )
        # A checkpoint must not depend on whether a page was asked for.
        record = reporting.wants_iterates(report, job) and checkpoint is None
        result = job.run(job.algorithm(algorithm), record)
        reporting.write(report if terminal.speaks() else None, job, result)
        if out and (left := scattered_part(result)):
            parts.save(result, left, out)
            result, out = parts.without_agents(result), None
        elif out and out.suffix.lower() == ".npz":
            if terminal.speaks():
                parts.save_arrays(result, out)
            out = None
        deliver(
            result,
            lambda: tables.of_result(job.spec.model.name, result, job.common.tol, job.spec.paths),
            as_json,
            out,
            passed=result.status in PASSING,
        )
