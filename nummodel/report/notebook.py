"""Models, plans, results, reports and comparisons as HTML for a notebook."""

from dataclasses import replace

from nummodel.api.model import Model
from nummodel.api.plan import Plan, sections_of
from nummodel.export.statement import model_section
from nummodel.report import contents
from nummodel.report.page import Page, Section, as_fragment
from nummodel.result import Result
from nummodel.verification.findings import Comparison, Report

# A result does not keep its tolerance, which only decides what counts as binding.
_TOL = 1e-4


def as_html(shown: Model | Plan | Result | Report | Comparison) -> str:
    """It solves nothing, and its size does not grow with the model's."""
    if isinstance(shown, Model):
        return as_fragment(
            Page(shown.name, sections=[Section("", [model_section(shown._declared)])])
        )
    if isinstance(shown, Plan):
        sections = [Section(section.title, [section]) for section in sections_of(shown)]
        return as_fragment(Page(shown._title, sections=sections))
    if isinstance(shown, Result):
        sections = [Section("", contents.allocation(shown, {}) + contents.prices(shown, _TOL))]
    elif isinstance(shown, Report):
        sections = [Section("", contents.rounds(shown) + contents.checks(shown.checks))]
    else:
        skipped = Section(f"{len(shown.skipped)} skipped", contents.skipped(shown), folded=True)
        sections = [Section("", contents.runs(shown)), skipped]
    return as_fragment(replace(contents.headline(shown), sections=sections))
