"""`nummodel solve`."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, NoReturn

from typer import Exit, Option

from nummodel.cli import flags

Out = Annotated[
    Path | None, Option("--out", metavar="FILE", help="Also write a .csv, .json, .npz or .xlsx.")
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
Why = Annotated[
    list[str] | None, Option("--why", metavar="NAME", help="Explain an agent's share. Repeatable.")
]


def solve(
    source: flags.Source,
    algorithm: flags.Algorithm = None,
    tol: flags.Tol = None,
    replaced: flags.Set = None,
    as_json: flags.Json = False,
    out: Out = None,
    report: flags.Report = None,
    why: Why = None,
    start: flags.Start = None,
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
    from nummodel.api.model import compiled_of, declaration_of
    from nummodel.cli import reporting
    from nummodel.cli.engine import opened
    from nummodel.cli.job import Job
    from nummodel.cli.output import deliver
    from nummodel.errors import InputError, NummodelError
    from nummodel.files.writing import check_writable
    from nummodel.report import parts, saving, tables, workbook
    from nummodel.report.starting import read_start
    from nummodel.result import Result
    from nummodel.runtime.marginals import agent_number
    from nummodel.runtime.rows.remote import scattered_part
    from nummodel.verification.findings import PASSING

    saving.check_target(out, endings=(".csv", ".json", ".npz", ".xlsx"))
    check_writable(checkpoint, "--checkpoint")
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
            start=start and read_start(start),
        )
        model, style = job.spec.model, out.suffix.lower() if out else ""
        if out and style == ".xlsx":
            workbook.check_fits(declaration_of(model), out)
        for agent in why or ():
            agent_number(compiled_of(model), agent)  # a wrong name is refused before the run
        result, run = reporting.solved_for(report, job, job.algorithm(algorithm))
        reasons = {agent: result.why(agent) for agent in why or ()}
        files = [partial(reporting.write, report, job, result, run)]

        def conclude(shown: Result, out: Path | None) -> NoReturn:
            deliver(
                shown,
                lambda: tables.of_result(
                    model.name, shown, job.common.tol, job.spec.paths, reasons
                ),
                as_json,
                out,
                shown.status in PASSING,
                files,
                {"why": reasons} if why else None,
            )

        if out and (left := scattered_part(result)):
            try:
                parts.save(result, left, out)  # by every rank, and so not among the `files`
            except NummodelError:
                with suppress(Exit):
                    conclude(parts.without_agents(result), None)
                raise
            result, out = parts.without_agents(result), None
        elif out and style == ".npz":
            files, out = [*files, partial(parts.save_arrays, result, out)], None
        elif out and style == ".xlsx":
            files, out = [*files, partial(workbook.save, declaration_of(model), result, out)], None
        conclude(result, out)
