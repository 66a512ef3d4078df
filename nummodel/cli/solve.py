"""`nummodel solve`."""

from nummodel.cli import flags


def solve(
    source: flags.Source,
    algorithm: flags.Algorithm = None,
    tol: flags.Tol = None,
    replaced: flags.Set = None,
    as_json: flags.Json = False,
    out: flags.Out = None,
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
    """Solve a spec, and show the allocation and the prices."""
    from nummodel.cli.job import Job
    from nummodel.cli.output import deliver
    from nummodel.report import saving, tables
    from nummodel.verifier.findings import PASSING

    saving.check_target(out)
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
    result = job.run(job.algorithm(algorithm))
    deliver(
        result,
        lambda: tables.of_result(job.spec.model.name, result, job.common.tol, job.spec.paths),
        as_json,
        out,
        passed=result.status in PASSING,
    )
