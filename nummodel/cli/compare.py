"""`nummodel compare`."""

from typing import Annotated

import typer

from nummodel.cli import flags

Algorithms = Annotated[
    list[str] | None,
    typer.Option(
        "--algorithm",
        metavar="NAME,...",
        help="The methods to run; by default all that apply. Repeatable.",
    ),
]


def compare(
    source: flags.Source,
    algorithms: Algorithms = None,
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
    """Run the algorithms, and judge each against the reference."""
    from nummodel.api.model import compiled_of
    from nummodel.cli import reporting
    from nummodel.cli.job import Job
    from nummodel.cli.output import deliver
    from nummodel.cli.progress import watching
    from nummodel.cli.terminal import console
    from nummodel.errors import InputError
    from nummodel.report import saving, tables
    from nummodel.runtime.threads import one_blas_thread
    from nummodel.verification.comparison import chosen, run_all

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
    if options and not algorithms:
        raise InputError("--option belongs to one method; name it with --algorithm")
    named = [name.strip() for each in algorithms or () for name in each.split(",")]
    with watching(job.common.tol) as callback, one_blas_thread():
        requests = job.requests(chosen(named or None), callback)
        comparison = run_all(
            compiled_of(job.spec.model), {each.algorithm: each for each in requests}
        )
    deliver(
        comparison,
        lambda: tables.of_comparison(job.spec.model.name, comparison, console().width),
        as_json,
        out,
        passed=comparison.passed,
        files=[lambda: reporting.write(report, job, comparison)],
    )
