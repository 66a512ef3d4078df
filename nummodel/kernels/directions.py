"""One vector agent's task, its gradient, and the Newton step over its free variables."""

from typing import Any, NamedTuple

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.kernels.blocks import (
    Blocks,
    add,
    add_form,
    cholesky,
    cholesky_solve,
)
from nummodel.kernels.jit import inlined, piece, summing


class Task(NamedTuple):
    lower: Floats
    upper: Floats
    size: Floats
    linear: Floats
    centre: Floats
    diagonal: Floats  # of Q
    beside: Floats  # the rest of Q, dense by agent; empty if Q is diagonal
    beside_starts: Ints


class Scratch(NamedTuple):
    """Room for one agent: first by variable, then by form, then matrices."""

    gradient: Floats
    inverse: Floats
    dx: Floats
    free: Floats
    below: Floats
    above: Floats
    saved: Floats
    u: Floats
    give: Floats
    push: Floats
    dnu: Floats
    du: Floats
    active: Floats
    solved: Floats
    schur: Floats
    hessian: Floats
    moving: Ints  # the free variables, which are usually few


def scratch(variables: int, forms: int, wide: int, dense: bool) -> Scratch:
    lengths = [variables + forms] * 13 + [wide * variables, wide * wide, dense * variables**2]
    # Padded, so that two threads never share a cache line.
    room: list[Any] = [np.zeros(length + 16) for length in lengths]
    room.append(np.zeros(variables + 16, dtype=np.uint64))
    return Scratch(*room)


@inlined
def list_moving(n: int, w: Scratch) -> int:
    count = 0
    for j in range(n):
        w.moving[np.uint64(count)] = j
        count += w.free[j] > 0
    return count


@inlined
def _moving_dot(a: Floats, start: int, b: Floats, other: int, count: int, w: Scratch) -> float:
    total = 0.0
    for c in range(count):
        total += a[np.uint64(start) + w.moving[c]] * b[np.uint64(other) + w.moving[c]]
    return total


@summing
def worth_of_prices(task: Task, a: int, n: int) -> float:
    worth = 1e-300
    for j in range(n):
        at = np.uint64(a + j)
        worth += (abs(task.linear[at]) + task.diagonal[at] * task.size[at]) * task.size[at]
    return worth


@inlined
def whole_gradient(blocks: Blocks, task: Task, i: int, x: Floats, nu: Floats, w: Scratch) -> None:
    """The Lagrangian's gradient."""
    a, f = blocks.variables[i], blocks.forms[i]
    n = blocks.variables[i + 1] - a
    for j in range(n):
        at = np.uint64(a + j)
        w.gradient[j] = task.linear[at] + task.diagonal[at] * (x[at] - task.centre[at])
    if len(task.beside):
        for j in range(n):
            shift = x[a + j] - task.centre[a + j]
            add(w.gradient, 0, shift, task.beside, task.beside_starts[i] + j * n, n)
    for k in range(blocks.forms[i + 1] - f):
        add_form(blocks, i, k, nu[np.uint64(f + k)], w.gradient, 0)


@inlined
def moving_gradient(
    blocks: Blocks, task: Task, i: int, x: Floats, nu: Floats, count: int, w: Scratch
) -> None:
    """The same, right only for the free variables, and only if Q is diagonal."""
    a, f, wide = blocks.variables[i], blocks.forms[i], blocks.wide[i]
    n, start = blocks.variables[i + 1] - a, blocks.dense[i]
    for c in range(count):
        j = w.moving[c]
        at = np.uint64(a) + j
        total = task.linear[at] + task.diagonal[at] * (x[at] - task.centre[at])
        for k in range(wide):
            total += nu[np.uint64(f + k)] * blocks.coefficients[np.uint64(start + k * n) + j]
        w.gradient[j] = total
    for k in range(wide, blocks.forms[i + 1] - f):
        add_form(blocks, i, k, nu[f + k], w.gradient, 0)


@piece
def worth_and_gradient(
    blocks: Blocks, task: Task, i: int, x: Floats, nu: Floats, w: Scratch
) -> float:
    """Returns the worth of the gradient's terms, against which it is judged."""
    whole_gradient(blocks, task, i, x, nu, w)
    worth = worth_of_prices(
        task, blocks.variables[i], blocks.variables[i + 1] - blocks.variables[i]
    )
    for form in range(blocks.forms[i], blocks.forms[i + 1]):
        worth += abs(nu[form]) * blocks.extent[form]
    return worth


@piece
def _solve_dense(blocks: Blocks, task: Task, i: int, w: Scratch) -> None:
    n, start = blocks.variables[i + 1] - blocks.variables[i], blocks.dense[i]
    for j in range(n):
        for m in range(j):
            entry = task.beside[task.beside_starts[i] + j * n + m]
            w.hessian[j * n + m] = entry * w.free[j] * w.free[m]
        w.hessian[j * n + j] = w.inverse[j] * (1 + 1e-11) if w.free[j] else 0.0
        w.dx[j] = w.dx[j] if w.free[j] else 0.0
    cholesky(w.hessian, 0, n)
    cholesky_solve(w.hessian, 0, n, w.dx, 0)
    for k in range(blocks.wide[i]):
        for j in range(n):
            w.solved[k * n + j] = blocks.coefficients[start + k * n + j]
        cholesky_solve(w.hessian, 0, n, w.solved, k * n)


@inlined
def direction(blocks: Blocks, task: Task, i: int, count: int, w: Scratch) -> None:
    """Solve H dx + F' dnu = w.dx and F dx - give * dnu = -push over the free variables.

    On entry `w.inverse` holds H's diagonal and `w.push` the forms' right-hand sides.
    The other variables' entries are neither read nor kept.
    """
    n, wide = blocks.variables[i + 1] - blocks.variables[i], blocks.wide[i]
    f, rows, start = blocks.forms[i], blocks.coefficients, blocks.dense[i]
    for k in range(wide, blocks.forms[i + 1] - f):
        factor, j = blocks.factor[f + k], blocks.column[f + k]
        if w.free[j]:
            w.inverse[j] += factor * factor / w.give[k]
            w.dx[j] -= factor * w.push[k] / w.give[k]
    if len(task.beside):
        _solve_dense(blocks, task, i, w)
    else:
        for c in range(count):
            j = w.moving[c]
            inverse = 1 / w.inverse[j]
            w.dx[j] *= inverse
            for k in range(wide):
                w.solved[np.uint64(k * n) + j] = rows[np.uint64(start + k * n) + j] * inverse
    for k in range(wide):
        for m in range(k + 1):
            product = _moving_dot(rows, start + k * n, w.solved, m * n, count, w)
            w.schur[np.uint64(k * wide + m)] = product + (w.give[k] if m == k else 0.0)
        w.dnu[k] = _moving_dot(rows, start + k * n, w.dx, 0, count, w) + w.push[k]
    cholesky(w.schur, 0, wide)
    cholesky_solve(w.schur, 0, wide, w.dnu, 0)
    for c in range(count):
        for k in range(wide):
            w.dx[w.moving[c]] -= w.dnu[k] * w.solved[np.uint64(k * n) + w.moving[c]]
    for k in range(wide, blocks.forms[i + 1] - f):
        w.dnu[k] = (form_change(blocks, i, k, count, w) + w.push[k]) / w.give[k]


@inlined
def form_change(blocks: Blocks, i: int, k: int, count: int, w: Scratch) -> float:
    if k < blocks.wide[i]:
        n = blocks.variables[i + 1] - blocks.variables[i]
        return _moving_dot(blocks.coefficients, blocks.dense[i] + k * n, w.dx, 0, count, w)
    form = blocks.forms[i] + k
    return blocks.factor[form] * w.dx[blocks.column[form]] if w.free[blocks.column[form]] else 0.0
