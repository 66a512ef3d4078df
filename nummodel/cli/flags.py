"""The arguments and flags that several subcommands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Source = Annotated[str, Argument(metavar="SPEC", help="A spec's path, or a bundled name.")]
Algorithm = Annotated[
    str | None,
    Option("--algorithm", metavar="NAME", help="A method, auto (the default) or reference."),
]
Tol = Annotated[
    float | None, Option("--tol", help="The gap and violation to certify; 1e-4 by default.")
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE_OR_FILE", help="Replace a data entry. Repeatable."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the tables.")]
Out = Annotated[Path | None, Option("--out", metavar="FILE", help="Also write a .csv or .json.")]
Report = Annotated[
    Path | None, Option("--report", metavar="FILE.html", help="Also write a self-contained page.")
]
Engine = Annotated[str, Option("--engine", metavar="NAME", help="local, mpi or dask.")]
MaxRounds = Annotated[int | None, Option("--max-rounds", help="The most rounds of a run.")]
TimeLimit = Annotated[float | None, Option("--time-limit", help="The most seconds of a run.")]
Force = Annotated[bool, Option("--force", help="Run a method even though it may not converge.")]
Options = Annotated[
    list[str] | None,
    Option("--option", metavar="NAME=VALUE", help="An option of the method. Repeatable."),
]
Drop = Annotated[float | None, Option("--drop", help="The chance that an agent's update fails.")]
Delay = Annotated[int | None, Option("--delay", help="The greatest age of a message, in rounds.")]
Active = Annotated[float | None, Option("--active", help="The share of agents awake in a round.")]
Seed = Annotated[int | None, Option("--seed", help="Seeds the faults and the method's own draws.")]
Start = Annotated[
    Path | None,
    Option("--start", metavar="FILE", help="Start from what --out or Result.save wrote."),
]
