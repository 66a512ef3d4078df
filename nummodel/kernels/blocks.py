"""The linear algebra of one vector agent: a few linear forms over a box.

An agent's forms are u = F x + offset. Each is the argument of a convex function, or a row
u <= 0 or u == 0. Its wide forms come first and are stored dense; a narrow one reads one entry.
"""

import math
from typing import NamedTuple

import numpy as np

from nummodel.arrays import Floats, Ints, Mask
from nummodel.kernels.curves import EQUALITY, EXP, HUBER, ROW, curve, is_steep, needs_positive
from nummodel.kernels.jit import inlined, kernel

# Stands for the inverse of a zero curvature.
FLAT = 1e200
# A Huber function's multiplier stays within this many times its greatest slope.
_PAST = 1 + 1e-9


class Blocks(NamedTuple):
    variables: Ints  # where each agent's variables start
    forms: Ints  # where its forms start
    wide: Ints  # how many of them are wide
    dense: Ints  # where its wide forms' coefficients start
    coefficients: Floats
    column: Ints  # of a narrow form, counted within the agent
    factor: Floats  # the coefficient of a narrow form
    code: Ints
    parameter: Floats
    weight: Floats
    offset: Floats
    extent: Floats  # the typical size of a form's terms


@kernel
def fill_forms(
    starts: Ints,
    columns: Ints,
    data: Floats,
    narrow: Mask,
    place: Ints,
    size: Floats,
    coefficients: Floats,
    extent: Floats,
) -> None:
    """Write each wide form's entries at `place[form] + column`, and add up every form's terms."""
    for form in range(len(narrow)):
        for entry in range(starts[form], starts[form + 1]):
            extent[form] += abs(data[entry]) * size[columns[entry]]
            if not narrow[form]:
                coefficients[place[form] + columns[entry]] = data[entry]


@inlined
def dot(a: Floats, start: int, b: Floats, other: int, n: int) -> float:
    total = 0.0
    for j in range(n):
        total += a[np.uint64(start + j)] * b[np.uint64(other + j)]
    return total


@inlined
def add(out: Floats, start: int, factor: float, a: Floats, other: int, n: int) -> None:
    for j in range(n):
        out[np.uint64(start + j)] += factor * a[np.uint64(other + j)]


@inlined
def form_times(blocks: Blocks, agent: int, k: int, x: Floats, start: int) -> float:
    """The linear part of the agent's k-th form, at the vector that begins at `x[start]`."""
    n = blocks.variables[agent + 1] - blocks.variables[agent]
    if k < blocks.wide[agent]:
        return dot(blocks.coefficients, blocks.dense[agent] + k * n, x, start, n)
    form = blocks.forms[agent] + k
    return blocks.factor[form] * x[start + blocks.column[form]]


@inlined
def add_form(blocks: Blocks, agent: int, k: int, factor: float, out: Floats, start: int) -> None:
    n = blocks.variables[agent + 1] - blocks.variables[agent]
    if k < blocks.wide[agent]:
        add(out, start, factor, blocks.coefficients, blocks.dense[agent] + k * n, n)
    else:
        form = blocks.forms[agent] + k
        out[start + blocks.column[form]] += factor * blocks.factor[form]


@inlined
def cholesky(matrix: Floats, start: int, n: int) -> None:
    """In place, in the lower triangle, with inverse pivots. A dependent row is switched off."""
    for i in range(n):
        row = start + i * n
        for j in range(i):
            earlier = start + j * n
            matrix[row + j] = (matrix[row + j] - dot(matrix, row, matrix, earlier, j)) * matrix[
                earlier + j
            ]
        pivot = matrix[row + i] - dot(matrix, row, matrix, row, i)
        matrix[row + i] = 1 / math.sqrt(pivot) if pivot > 1e-15 * matrix[row + i] else 0.0


@inlined
def cholesky_solve(matrix: Floats, start: int, n: int, x: Floats, at: int) -> None:
    for i in range(n):
        row = start + i * n
        x[at + i] = (x[at + i] - dot(matrix, row, x, at, i)) * matrix[row + i]
    for i in range(n - 1, -1, -1):
        row = start + i * n
        x[at + i] *= matrix[row + i]
        add(x, at, -x[at + i], matrix, row, i)


@inlined
def linearized(blocks: Blocks, form: int, u: float, nu: float) -> tuple[float, float]:
    """(1 / h, e) such that the multiplier moves by `h du + e`, with a row's barrier at zero."""
    code, p = blocks.code[form], blocks.parameter[form]
    if code == EQUALITY:
        return 0.0, 0.0
    if code == ROW:
        return -u / nu, -nu
    _, slope, bend = curve(code, p, u, False)
    weight = blocks.weight[form]
    if is_steep(code, p):
        # Primal-dual: treating nu * u**(1 - p) as the constant allows far longer steps.
        return -u / (nu * (1 - p)), weight * slope - nu
    if code == HUBER and bend == 0:
        # Likewise nu * |u|, so that a straight stretch is stiff until nu has reached its slope.
        bend = (_PAST * slope - nu / weight) / u
    return min(1 / (weight * bend), FLAT), weight * slope - nu


@inlined
def form_reach(blocks: Blocks, form: int, u: float, nu: float, du: float, dnu: float) -> float:
    """One over the longest step that keeps a form and its multiplier where they may be."""
    code, p = blocks.code[form], blocks.parameter[form]
    if code >= ROW:
        return max(-du / u, -dnu / nu) if code == ROW else 0.0
    if is_steep(code, p):
        return max(-du / u * (1 - min(p, 0.0) / 2), -dnu / nu)
    if needs_positive(code, p):
        return -du / u
    if code == HUBER:
        return dnu / (math.copysign(_PAST * 2 * p * blocks.weight[form], dnu) - nu)
    return du / (2 + max(-u, 0.0)) if code == EXP else 0.0


@inlined
def first_form(blocks: Blocks, form: int, u: float, depth: float) -> tuple[float, float]:
    """A form's value and multiplier to start from, given its value at the starting x."""
    code, p = blocks.code[form], blocks.parameter[form]
    if code >= ROW:
        return (min(u, -0.3 * depth * blocks.extent[form]) if code == ROW else 0.0), 0.0
    if needs_positive(code, p):
        u = max(u, 0.1 * depth * blocks.extent[form])
    u = min(u, 3.0) if code == EXP else u
    inside = 0.5 if code == HUBER else 1.0
    return u, inside * blocks.weight[form] * curve(code, p, u, False)[1]
