"""Titled sections of prose and formulas, and their three printed forms."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from nummodel.export.notation import Formula, latex_text, printable

WIDTH = 96


@dataclass(frozen=True)
class Line:
    label: str  # such as "maximize"; may be empty
    formula: Formula
    note: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    lines: Sequence[Line] = ()
    paragraphs: Sequence[str] = ()  # plain words, which come after the lines


def as_text(sections: Sequence[Section], title: str = "") -> str:
    blocks = [f"{printable(title)}\n{'=' * min(len(title), WIDTH)}"] if title else []
    for section in sections:
        rows = [printable(section.title)]
        margin = max((len(line.label) + 2 for line in section.lines if line.label), default=0)
        for line in section.lines:
            note = f"    ({printable(line.note)})" if line.note else ""
            rows.append(_wrapped(line.formula.text + note, f"  {line.label:<{margin}}", margin + 6))
        rows += [_wrapped(printable(paragraph), "  ", 2) for paragraph in section.paragraphs]
        blocks.append("\n".join(rows))
    return "\n\n".join(blocks) + "\n"


def _wrapped(text: str, first: str, indent: int) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def as_latex(sections: Sequence[Section], title: str = "") -> str:
    """A whole document, which needs only amsmath."""
    rows = [
        r"\documentclass{article}",
        r"\usepackage{amsmath}",
        r"\addtolength{\textwidth}{3cm}\addtolength{\oddsidemargin}{-1.5cm}",
        r"\setlength{\parindent}{0pt}\setlength{\parskip}{0.8ex}",
        r"% A label, and then a formula that may break over lines.",
        r"\newcommand{\entry}[3]{{\raggedright\hangindent=7em\makebox[6em][l]{#1}%",
        r"  $\displaystyle #2$\quad{\small #3}\par}}",
        r"\begin{document}",
        *([rf"\section*{{{latex_text(title)}}}"] if title else []),
    ]
    for section in sections:
        rows += ["", rf"\subsection*{{{latex_text(section.title)}}}"]
        for line in section.lines:
            note = f"({latex_text(line.note)})" if line.note else ""
            rows.append(rf"\entry{{{latex_text(line.label)}}}{{{line.formula.latex}}}{{{note}}}")
        rows += [f"\n{latex_text(paragraph)}" for paragraph in section.paragraphs]
    return "\n".join([*rows, r"\end{document}", ""])


def as_html(sections: Sequence[Section], heading: str = "h3") -> str:
    """A fragment with MathML, which needs no script, style sheet or font from elsewhere."""
    rows = []
    for section in sections:
        rows.append(f"<{heading}>{escape(printable(section.title))}</{heading}>")
        if section.lines:
            rows.append('<div style="overflow-x:auto"><table class="nummodel-math">')
            rows += [_table_row(line) for line in section.lines]
            rows.append("</table></div>")
        rows += [f"<p>{escape(printable(paragraph))}</p>" for paragraph in section.paragraphs]
    return "\n".join(rows)


def _table_row(line: Line) -> str:
    formula = line.formula
    math = f'<math displaystyle="true" alttext="{escape(formula.text)}">{formula.mathml}</math>'
    note = f"<small>({escape(printable(line.note))})</small>" if line.note else ""
    cell = '<td style="text-align:left;padding:0.2em 1em 0.2em 0">'
    return f"<tr>{cell}{escape(line.label)}</td>{cell}{math}&#x2003;{note}</td></tr>"
