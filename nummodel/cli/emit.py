"""`nummodel emit`."""

from pathlib import Path
from typing import Annotated

import typer

from nummodel.cli import flags, terminal

Algorithm = Annotated[
    str | None,
    typer.Option("--algorithm", metavar="NAME", help="A method of the papers; admm by default."),
]
Folder = Annotated[Path, typer.Option("--out", metavar="FOLDER", help="Where to write the code.")]
Tol = Annotated[
    float | None, typer.Option("--tol", help="How near the optimum to stop; 1e-4 by default.")
]


def emit(
    source: flags.Source,
    out: Folder,
    algorithm: Algorithm = None,
    tol: Tol = None,
    replaced: flags.Set = None,
    max_rounds: flags.MaxRounds = None,
    options: flags.Options = None,
    seed: flags.Seed = None,
) -> None:
    """Write an algorithm on a spec as Python that needs only CVXPY, NumPy and SciPy."""
    from nummodel.cli.job import Job

    job = Job.read(
        source,
        replaced,
        options,
        tol=tol,
        max_rounds=max_rounds,
        seed=seed,
        force=False,
        engine="local",
    )
    name = job.algorithm(algorithm)
    plan = job.spec.model.compile("admm" if name == "auto" else name)
    asked = job.request(plan.algorithm, None)
    plan.emit(
        out,
        tol=asked.tol,
        max_rounds=asked.max_rounds,
        start=asked.start,
        seed=asked.seed,
        **asked.options,
    )
    if asked.network:
        typer.echo("The spec's network faults are left out: emitted code has none.", err=True)
    terminal.write(f"Wrote {plan.algorithm} to {out}. Run {out / 'run.py'} to get iterates.csv.")
