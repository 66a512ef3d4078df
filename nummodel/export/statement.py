"""A whole model, stated in mathematics."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from nummodel.export import notation as n
from nummodel.export.atoms import shape_words
from nummodel.export.mathematics import Writer
from nummodel.export.sections import Line, Section
from nummodel.model.declaration import ConstraintRecord, Declaration, VariableRecord

MOST_LINES = 10  # of one kind


def some_lines(records: Sequence[object], write: Callable[[Any], Line], kind: str) -> list[Line]:
    if len(records) <= MOST_LINES:
        return [write(record) for record in records]
    first = [write(record) for record in records[: MOST_LINES - 4]]
    skipped = Line("", n.DOTS, f"{len(records) - len(first) - 1:,} more {kind}")
    return [*first, skipped, write(records[-1])]


def labelled(label: str, lines: Sequence[Line]) -> list[Line]:
    return [replace(line, label="" if index else label) for index, line in enumerate(lines)]


def sum_lines(label: str, terms: Sequence[n.Formula]) -> list[Line]:
    """A sum on one line or, if it is long, with a line for each term."""
    if len((whole := n.added(terms)).text) <= 80 or len(terms) == 1:
        return [Line(label, whole)]
    nothing = n.Formula("", "{}", "<mrow></mrow>")
    rest = [n.added([nothing, term]) for term in terms[1:]]
    return [Line(label, terms[0]), *(Line("", replace(f, text=f.text.strip())) for f in rest)]


def constraint_lines(writer: Writer, records: Sequence[ConstraintRecord]) -> list[Line]:
    def write(record: ConstraintRecord) -> Line:
        note = n.short(f"private to {record.family.name}" if record.family else record.name)
        rows = record.expression.size
        return Line("", writer.constraint(record), note + f", {rows:,} rows" * (rows > 1))

    return some_lines(records, write, "constraints")


def variable_lines(writer: Writer, records: Sequence[VariableRecord]) -> list[Line]:
    def write(record: VariableRecord) -> Line:
        note = shape_words(record.variable.shape)
        if record.family:
            each = "a row" if record.variable.ndim > 1 else "one"
            note += f", {each} for each of the {n.short(record.family.name)}"
        return Line("", writer.bounds(record), note)

    return some_lines(records, write, "variables")


def problem_lines(declared: Declaration, writer: Writer) -> list[Line]:
    gains = writer.totals([term.expression for term in declared.terms if term.family])
    costs = writer.totals([term.expression for term in declared.terms if not term.family])
    if declared.minimize:
        objective = sum_lines("minimize", [*costs, *map(n.negative, gains)])
    else:
        objective = sum_lines("maximize", [*gains, *map(n.negative, costs)])
    shared = [record for record in declared.constraints if not record.family]
    private = [record for record in declared.constraints if record.family]
    return [
        *objective,
        *labelled(
            "subject to", constraint_lines(writer, shared) + constraint_lines(writer, private)
        ),
        *labelled("over", variable_lines(writer, declared.variables)),
    ]


def model_section(declared: Declaration) -> Section:
    """The objective, constraints and variables, and what each name in them stands for."""
    writer = Writer(declared)
    lines = problem_lines(declared, writer)
    return Section("The model", [*lines, *labelled("where", writer.definitions())])
