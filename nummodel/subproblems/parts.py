"""Cutting some blocks out of a program, and a question down to them."""

import numpy as np

from nummodel.arrays import Ints, Mask
from nummodel.ir.program import Part, Program
from nummodel.subproblems.batch import Metric, Question


def cut_out(program: Program, blocks: Ints, chosen: Mask) -> tuple[Part, Ints]:
    """The chosen blocks as a program of their own, and its blocks, numbered from zero."""
    inside, rows = chosen[blocks], program.rows
    kept = np.flatnonzero(inside[rows.indices[rows.indptr[:-1]]])
    variables = np.flatnonzero(inside[: program.count])
    part = program.part(program.cost * inside, kept, variables)
    return part, (np.cumsum(chosen) - 1)[blocks[part.columns]]


def narrowed(question: Question, variables: Ints, metric: Metric | None = None) -> Question:
    """`metric` is the question's own on these variables, if the caller has it at hand."""
    if metric is None and question.metric is not None:
        metric = question.metric.on(variables)
    arrays = question.centre, question.lower, question.upper
    return Question(question.linear[variables], metric, *(array[variables] for array in arrays))
