"""`nummodel explain`."""

from typing import Annotated

import typer

from nummodel.cli import flags, terminal

Algorithm = Annotated[
    str | None, typer.Option("--algorithm", metavar="NAME", help="A method, or auto (the default).")
]
Latex = Annotated[bool, typer.Option("--latex", help="Print a LaTeX document.")]


def explain(
    source: flags.Source,
    algorithm: Algorithm = None,
    latex: Latex = False,
    replaced: flags.Set = None,
) -> None:
    """Show what each agent and the provider solve, send and know."""
    from nummodel.cli.job import Job

    job = Job.read(source, replaced, None, force=False, engine="local")
    terminal.write(job.spec.model.compile(job.algorithm(algorithm)).explain(latex=latex), end="")
