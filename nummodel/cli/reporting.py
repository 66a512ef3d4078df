"""What `--report` does around a subcommand."""

import shlex
from dataclasses import replace
from pathlib import Path

import typer.main

from nummodel.api.model import compiled_of
from nummodel.cli import terminal
from nummodel.cli.job import Job
from nummodel.files.writing import write_atomic
from nummodel.report import saving
from nummodel.report.page import Page, as_document
from nummodel.report.parts import without_agents
from nummodel.report.records import Outcome
from nummodel.result import Result
from nummodel.runtime.rows.remote import scattered_part

# A page plots a run's iterates only on a model with at most this many entries.
_MOST_RECORDED = 2000
# The limits of a run that is made only to be plotted.
_MOST_ROUNDS, _SECONDS = 2000, 30.0


def check_target(path: Path | None) -> None:
    """Refuse before a long run a page that could not be written after it."""
    saving.check_target(path, "--report", (".html", ".htm"))


def solved_for(path: Path | None, job: Job, algorithm: str) -> tuple[Result, Result | None]:
    """The answer and, if that was found centrally, a distributed run for a page to plot.

    Neither the answer nor a checkpoint depends on whether a page was asked for.
    """
    # For a cluster, merely to count the variables would be to read a large spec whole.
    local = job.common.engine == "local" and job.common.checkpoint is None
    record = path is not None and local and compiled_of(job.spec.model).count <= _MOST_RECORDED
    if not record or algorithm != "auto" or job.common.needs_rounds:
        return job.run(algorithm, record), None
    answer = job.run(algorithm)
    if answer.status != "optimal":
        return answer, None
    brief = replace(job, common=replace(job.common, max_rounds=_MOST_ROUNDS, time_limit=_SECONDS))
    run = brief.run(algorithm, record=True)
    return answer, run if run.status == "optimal" else None


def write(path: Path | None, job: Job, outcome: Outcome, run: Result | None = None) -> None:
    """`run` is the result that a report judged, or a distributed run beside a central answer."""
    if path is None or not terminal.speaks():
        return
    from nummodel.report import documents

    try:
        if isinstance(outcome, Result) and scattered_part(outcome):
            page = documents.page_from_afar(job.spec, without_agents(outcome), job.common.tol)
        else:
            page = documents.page_of(job.spec, outcome, job.common.tol, run)
        write_page(path, replace(page, seed=job.common.seed))
    except KeyboardInterrupt:
        # The answer is still to be printed and saved.
        terminal.console(stderr=True).print("interrupted: the page was not written")


def write_page(path: Path, page: Page) -> None:
    """Write any page, with the command that is running."""
    write_atomic(path, as_document(replace(page, command=_command())))


def _command() -> str:
    """From the parsed arguments, since `sys.argv` is another program's when that calls ours."""
    # Older releases of Typer use Click, and newer ones a copy of it.
    context = getattr(typer.main, "click", typer.main).get_current_context()
    positional, flags = [], []
    for parameter in context.command.params:
        value = context.params.get(parameter.name)
        if value is None or (value == parameter.default and not parameter.required):
            continue
        for each in value if isinstance(value, list | tuple) else [value]:
            if parameter.param_type_name == "argument":
                positional.append(str(each))
            elif isinstance(each, bool):
                flags.append(parameter.opts[0] if each else parameter.secondary_opts[0])
            else:
                flags += [parameter.opts[0], str(each)]
    dashed = any(word.startswith("-") for word in positional)
    words = [*flags, "--", *positional] if dashed else [*positional, *flags]
    return shlex.join(["nummodel", context.info_name, *words])
