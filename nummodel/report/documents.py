"""The page that `--report` writes for a result, a comparison or a verdict."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from nummodel.api.model import compiled_of, declaration_of
from nummodel.central.reference import TOLERANCE
from nummodel.export.statement import model_section
from nummodel.report import contents, figures
from nummodel.report.page import Page, Part, Section
from nummodel.report.records import Outcome
from nummodel.report.usage import Usage, usage_of
from nummodel.result import Ending, Result, Status, has_point
from nummodel.runtime.results import Summary, conclude
from nummodel.spec import Spec
from nummodel.verification import oracle
from nummodel.verification.findings import PASSING, Comparison, Report, run_of

# `solve` did not ask for a second solve. Its page makes one up to this many entries of the model:
# far fewer after a failure, since the second may then be as hard.
_MOST_CHECKED, _MOST_CHECKED_AFTER_FAILURE = 500_000, 20_000


def page_of(spec: Spec, outcome: Outcome, tol: float, run: Result | None = None) -> Page:
    """`run` is the result that a report judged, or a distributed run beside a central answer."""
    maker, lead = _Sections(spec, tol), []
    if isinstance(outcome, Comparison):
        sections = maker.of_comparison(outcome)
    elif isinstance(outcome, Report):
        sections = maker.of_report(outcome, run)
    else:
        lead, sections = maker.of_answer(outcome), maker.of_run(run or outcome)
    model = Section("The model", [model_section(declaration_of(spec.model))])
    page = contents.headline(outcome, spec.model.name)
    return replace(page, description=spec.description, sections=[*lead, model, *sections])


def page_from_afar(spec: Spec, run: Result, tol: float) -> Page:
    """For a run whose model and allocation stay with the workers."""
    note = "The model and the allocation stay with the workers; --out writes the allocation."
    sections = [
        _prices(run, tol),
        Section("The model", [note]),
        Section("Plots", figures.progress({"": run}, tol)),
    ]
    page = contents.headline(run, spec.model.name)
    return replace(page, description=spec.description, sections=sections)


def _prices(result: Result, tol: float, usage: Mapping[str, Usage] | None = None) -> Section:
    doubt = "" if result.status == "optimal" else ", not certified"
    return Section(f"Binding constraints and prices{doubt}", contents.prices(result, tol, usage))


@dataclass(frozen=True)
class _Sections:
    spec: Spec
    tol: float

    def of_comparison(self, comparison: Comparison) -> list[Section]:
        reference = comparison.reference
        return [
            self._answer(reference),
            Section("The algorithms", [*contents.runs(comparison), *contents.skipped(comparison)]),
            Section(
                "Plots", figures.progress(comparison.reports, self.tol) + figures.network(reference)
            ),
            *contents.checks_of_runs(comparison),
            _prices(reference, self.tol),
        ]

    def of_report(self, report: Report, run: Result | None) -> list[Section]:
        if not has_point(self.optimum):
            return []
        plots = figures.progress({run.algorithm if run else "": report}, self.tol)
        judged = run or run_of(report)
        plots += figures.beside_the_optimum(self.spec.model, judged) if judged else []
        return [
            self._answer(self.optimum),
            *(self._algorithms(run, report) if run else []),
            Section("Round by round", contents.rounds(report)),
            Section("Plots", plots + figures.network(self.optimum)),
            Section("Theorem checks", contents.checks(report.checks)),
            _prices(self.optimum, self.tol),
        ]

    def of_answer(self, result: Result) -> list[Section]:
        if not has_point(result):
            return []
        answer, usage = self._answer(result), usage_of(declaration_of(self.spec.model), result)
        drawn = [] if self.spec.paths else figures.answer(result)
        return [
            replace(answer, parts=[*answer.parts[:1], *drawn, *answer.parts[1:]]),
            Section("Use against capacity", figures.network(result) or figures.use(result, usage)),
            _prices(result, self.tol, usage),
        ]

    def of_run(self, run: Result) -> list[Section]:
        if not has_point(run):
            return []
        compiled, plots = compiled_of(self.spec.model), figures.progress({"": run}, self.tol)
        most = _MOST_CHECKED if run.status in PASSING else _MOST_CHECKED_AFTER_FAILURE
        first: list[Section] = []
        checks: list[Part] = []
        if run.algorithm != "reference" and compiled.central.entries > most:
            checks = ["They take a second solve, which at this size is left to nummodel verify."]
        elif run.algorithm != "reference":
            report = oracle.verify(compiled, run, self.tol)
            first = self._algorithms(run, report, with_cause=True)
            checks = [*contents.checks(report.checks)]
            plots += figures.beside_the_optimum(self.spec.model, run)
        other = [self._answer(self.optimum)] if first and run.status != "optimal" else []
        return [
            *(section for section in other if self.optimum.status == "optimal"),
            *first,
            Section("Plots", plots),
            Section("Theorem checks", checks),
        ]

    @cached_property
    def optimum(self) -> Result:
        """What `verify` judged against. It is already solved."""
        true_optimum = oracle.optimum_of(compiled_of(self.spec.model), self.tol)
        otherwise = true_optimum.fault or Ending(Status.STOPPED, "the reference fell short")
        reached = TOLERANCE if true_optimum.certificate.error <= TOLERANCE else self.tol
        return conclude(true_optimum.certificate.at(reached), Summary("reference", otherwise))

    def _answer(self, result: Result) -> Section:
        title = {"optimal": "The certified optimum", "pareto": "The Pareto optimal allocation"}
        tables = contents.allocation(result, self.spec.paths)
        info = ", ".join(map(" ".join, contents.info(result)))
        parts: list[Part] = [f"From {result.algorithm}: {info}.", *tables] if tables else []
        return Section(title.get(result.status, "The best point found, not certified"), parts)

    def _algorithms(self, run: Result, report: Report, with_cause: bool = False) -> list[Section]:
        name, optimum = run.algorithm, replace(self.optimum, seconds=float("nan"))
        if name == "reference":
            return []
        if with_cause:
            # The page of a solve gives one gap, the run's own.
            words = re.sub(r", a gap of [^,;]+", "", report.message)
            report = replace(report, gap=run.gap, message=words)
        parts = contents.runs(Comparison(optimum, {name: run}, {name: report}))[:1]
        if with_cause and report.verdict != run.status:
            parts.append(f"Against the optimum it is {report.verdict}: {report.message}.")
        others = [
            (other, reason or "applies, but was not run")
            for other, reason in self.spec.model.algorithms().items()
            if other not in ("auto", name)
        ]
        return [
            Section("The run beside the reference", parts),
            Section("The other algorithms", contents.reasons(("skipped", "why"), others), True),
        ]
