"""Vector agents, each minimizing its forms' functions + c'x + (x - centre)' Q (x - centre) / 2.

An active-set method continues from the agent's last answer, and usually needs one step. Where
it has no start or fails, a small interior-point method takes over.
"""

from typing import NamedTuple

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.kernels.blocks import (
    FLAT,
    Blocks,
    add,
    add_form,
    cholesky,
    cholesky_solve,
    dot,
    first_form,
    form_reach,
    form_times,
    linearized,
)
from nummodel.kernels.curves import EQUALITY, EXP, ROW, curve, needs_positive
from nummodel.kernels.jit import hot, inlined, piece

COLD, SOLVED, FAILED = 0, 1, 2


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


def scratch(variables: int, forms: int, wide: int, dense: bool) -> Scratch:
    lengths = [variables + forms] * 13 + [wide * variables, wide * wide, dense * variables**2]
    # Padded, so that two threads never share a cache line.
    return Scratch(*(np.zeros(length + 16) for length in lengths))


@inlined
def _gradient(blocks: Blocks, task: Task, i: int, x: Floats, nu: Floats, w: Scratch) -> float:
    """The Lagrangian's gradient. Returns the worth of its terms, against which it is judged."""
    a, f = blocks.variables[i], blocks.forms[i]
    n, worth = blocks.variables[i + 1] - a, 1e-300
    for j in range(n):
        at = np.uint64(a + j)
        pull = task.diagonal[at] * (x[at] - task.centre[at])
        w.gradient[j] = task.linear[at] + pull
        worth += (abs(task.linear[at]) + task.diagonal[at] * task.size[at]) * task.size[at]
    if len(task.beside):
        for j in range(n):
            shift = x[a + j] - task.centre[a + j]
            add(w.gradient, 0, shift, task.beside, task.beside_starts[i] + j * n, n)
    for k in range(blocks.forms[i + 1] - f):
        if nu[f + k] != 0:
            add_form(blocks, i, k, nu[f + k], w.gradient, 0)
            worth += abs(nu[f + k]) * blocks.extent[f + k]
    return worth


@piece
def _direction(blocks: Blocks, task: Task, i: int, w: Scratch) -> None:
    """Solve H dx + F' dnu = w.dx and F dx - give * dnu = -push over the free variables.

    On entry `w.inverse` holds H's diagonal and `w.push` the forms' right-hand sides.
    """
    n, wide = blocks.variables[i + 1] - blocks.variables[i], blocks.wide[i]
    f, rows, start = blocks.forms[i], blocks.coefficients, blocks.dense[i]
    for k in range(wide, blocks.forms[i + 1] - f):
        factor, j = blocks.factor[f + k], blocks.column[f + k]
        w.inverse[j] += factor * factor / w.give[k]
        w.dx[j] -= factor * w.push[k] / w.give[k]
    if len(task.beside):
        for j in range(n):
            for m in range(j):
                entry = task.beside[task.beside_starts[i] + j * n + m]
                w.hessian[j * n + m] = entry * w.free[j] * w.free[m]
            w.hessian[j * n + j] = w.inverse[j] * (1 + 1e-11) * w.free[j]
        cholesky(w.hessian, 0, n)
        cholesky_solve(w.hessian, 0, n, w.dx, 0)
        for k in range(wide):
            for j in range(n):
                w.solved[k * n + j] = rows[start + k * n + j]
            cholesky_solve(w.hessian, 0, n, w.solved, k * n)
    else:
        for j in range(n):
            w.inverse[j] = w.free[j] / w.inverse[j]
            w.dx[j] *= w.inverse[j]
        for k in range(wide):
            for j in range(n):
                w.solved[np.uint64(k * n + j)] = rows[np.uint64(start + k * n + j)] * w.inverse[j]
    for k in range(wide):
        for m in range(k + 1):
            w.schur[k * wide + m] = dot(rows, start + k * n, w.solved, m * n, n)
        w.schur[k * wide + k] += w.give[k]
        w.dnu[k] = dot(rows, start + k * n, w.dx, 0, n) + w.push[k]
    cholesky(w.schur, 0, wide)
    cholesky_solve(w.schur, 0, wide, w.dnu, 0)
    for k in range(wide):
        add(w.dx, 0, -w.dnu[k], w.solved, k * n, n)
    for k in range(wide, blocks.forms[i + 1] - f):
        w.dnu[k] = (form_times(blocks, i, k, w.dx, 0) + w.push[k]) / w.give[k]


@piece
def _active_set(blocks: Blocks, task: Task, i: int, x: Floats, nu: Floats, w: Scratch) -> bool:
    a, f = blocks.variables[i], blocks.forms[i]
    n, forms = blocks.variables[i + 1] - a, blocks.forms[i + 1] - f
    for j in range(n):
        at = np.uint64(a + j)
        x[at] = min(max(x[at], task.lower[at]), task.upper[at])
        w.free[j] = 1.0 if task.lower[at] < x[at] < task.upper[at] else 0.0
    for k in range(forms):
        w.active[k] = 1.0 if blocks.code[f + k] != ROW or nu[f + k] > 0 else 0.0
    for _ in range(3 * n + 20):
        settled = True
        for k in range(forms):
            form = f + k
            code, p = blocks.code[form], blocks.parameter[form]
            u = w.u[k] = form_times(blocks, i, k, x, a) + blocks.offset[form]
            if code < ROW:
                if u <= 0 and needs_positive(code, p):
                    return False
                _, slope, bend = curve(code, p, u, False)
                nu[form] = blocks.weight[form] * slope
                w.give[k], w.push[k] = min(1 / (blocks.weight[form] * bend), FLAT), 0.0
                continue
            room = 1e-12 * blocks.extent[form]
            if u > room:
                w.active[k] = 1.0
            settled = settled and (w.active[k] == 0 or abs(u) <= room)
            w.give[k], w.push[k] = (0.0, u) if w.active[k] else (FLAT, 0.0)
        worth = _gradient(blocks, task, i, x, nu, w)
        left, worst, release = 0.0, 1e-11 * worth, -1
        for j in range(n):
            at = np.uint64(a + j)
            pull = w.gradient[j] * task.size[at]
            left += abs(pull) * w.free[j]
            inward = -pull if x[at] < task.upper[at] else pull if x[at] > task.lower[at] else 0.0
            if inward > worst and w.free[j] == 0:
                worst, release = inward, j
        if not left < np.inf:
            return False
        if left <= 1e-11 * worth:
            for k in range(forms):
                if blocks.code[f + k] == ROW and -nu[f + k] * blocks.extent[f + k] > worst:
                    worst, release = -nu[f + k] * blocks.extent[f + k], n + k
            if release < 0 and settled:
                return True
            if release >= n:
                k = release - n
                add_form(blocks, i, k, -nu[f + k], w.gradient, 0)
                nu[f + k], w.active[k], w.give[k], w.push[k] = 0.0, 0.0, FLAT, 0.0
            elif release >= 0:
                w.free[release] = 1.0
        for j in range(n):
            at = np.uint64(a + j)
            # A little curvature where there is none, which the next step corrects.
            w.inverse[j] = max(task.diagonal[at], 1e-8 * worth / (task.size[at] * task.size[at]))
            w.dx[j] = -w.gradient[j]
        _direction(blocks, task, i, w)
        step, blocker = 1.0, -1
        for j in range(n):
            if w.dx[j] != 0:
                room = (task.upper[a + j] if w.dx[j] > 0 else task.lower[a + j]) - x[a + j]
                if abs(room) < step * abs(w.dx[j]):
                    step, blocker = room / w.dx[j], j
        for k in range(forms):
            code, p = blocks.code[f + k], blocks.parameter[f + k]
            if code == ROW and w.active[k] == 0:
                du = form_times(blocks, i, k, w.dx, 0)
                if du > 0 and -w.u[k] < step * du:
                    step, blocker = max(-w.u[k] / du, 0.0), n + k
            elif code == EXP or needs_positive(code, p):
                du = form_times(blocks, i, k, w.dx, 0)
                reach = du / 2 if code == EXP else -du / (0.7 * w.u[k])
                if step * reach > 1:
                    step, blocker = 1 / reach, -1
        add(x, a, step, w.dx, 0, n)
        for k in range(forms):
            if w.active[k] and blocks.code[f + k] >= ROW:
                nu[f + k] += step * w.dnu[k]
        if blocker >= n:
            w.active[blocker - n] = 1.0
        elif blocker >= 0:
            x[a + blocker] = (task.upper if w.dx[blocker] > 0 else task.lower)[a + blocker]
            w.free[blocker] = 0.0
    return False


@piece
def _interior_point(blocks: Blocks, task: Task, i: int, x: Floats, nu: Floats, w: Scratch) -> bool:
    """A plain path-following method from a cold start. The bounds are finite."""
    a, f = blocks.variables[i], blocks.forms[i]
    n, forms = blocks.variables[i + 1] - a, blocks.forms[i + 1] - f
    pairs = 0
    for j in range(n):
        low, high = task.lower[a + j], task.upper[a + j]
        margin = min(task.size[a + j], (high - low) / 2)
        x[a + j] = min(max(task.centre[a + j], low + margin), high - margin)
        w.free[j] = 1.0 if low < x[a + j] < high else 0.0
        pairs += 2 * int(w.free[j])
    for k in range(forms):
        u = form_times(blocks, i, k, x, a) + blocks.offset[f + k]
        w.u[k], nu[f + k] = first_form(blocks, f + k, u, 1.0)
        pairs += blocks.code[f + k] == ROW
    mu = max(_gradient(blocks, task, i, x, nu, w), 1e-100) / n
    for j in range(n):
        w.below[j] = mu / (x[a + j] - task.lower[a + j]) if w.free[j] else 0.0
        w.above[j] = mu / (task.upper[a + j] - x[a + j]) if w.free[j] else 0.0
    for k in range(forms):
        if blocks.code[f + k] == ROW:
            nu[f + k] = -mu / w.u[k]
    step, first_worth = 0.0, n * mu
    for _ in range(150):
        worth = max(_gradient(blocks, task, i, x, nu, w), 1e-6 * first_worth)
        error, gap = 0.0, 0.0
        for j in range(n):
            if w.free[j]:
                error += abs(w.gradient[j] - w.below[j] + w.above[j]) * task.size[a + j] / worth
                gap += w.below[j] * (x[a + j] - task.lower[a + j])
                gap += w.above[j] * (task.upper[a + j] - x[a + j])
        for k in range(forms):
            if blocks.code[f + k] == ROW:
                gap -= nu[f + k] * w.u[k]
        mu = gap / max(pairs, 1) * (0.05 if step > 0.9 else 0.2 if step > 0.5 else 0.5)
        for k in range(forms):
            w.du[k] = form_times(blocks, i, k, x, a) + blocks.offset[f + k] - w.u[k]
            w.give[k], e = linearized(blocks, f + k, w.u[k], nu[f + k])
            error += abs(w.du[k]) / blocks.extent[f + k]
            if blocks.code[f + k] == ROW:
                e -= mu / w.u[k]
            else:
                error += abs(e) * blocks.extent[f + k] / worth
            w.push[k] = w.du[k] + w.give[k] * e
        if not error < np.inf:
            return False
        if gap <= 1e-9 * worth and error <= 1e-7:
            return True
        for j in range(n):
            w.inverse[j], w.dx[j] = 1.0, 0.0
            if w.free[j]:
                down, up = x[a + j] - task.lower[a + j], task.upper[a + j] - x[a + j]
                w.inverse[j] = task.diagonal[a + j] + w.below[j] / down + w.above[j] / up
                w.inverse[j] = max(w.inverse[j], 1e-11 * worth / task.size[a + j] ** 2)
                w.dx[j] = mu / down - mu / up - w.gradient[j]
        _direction(blocks, task, i, w)
        reach = 0.99
        for j in range(n):
            if w.free[j]:
                down, up = (
                    w.dx[j] / (task.lower[a + j] - x[a + j]),
                    w.dx[j] / (task.upper[a + j] - x[a + j]),
                )
                # The multipliers' steps, kept where the gradient and H were.
                w.gradient[j] = mu / (x[a + j] - task.lower[a + j]) - w.below[j] * (1 - down)
                w.inverse[j] = mu / (task.upper[a + j] - x[a + j]) - w.above[j] * (1 - up)
                reach = max(
                    reach, down, up, -w.gradient[j] / w.below[j], -w.inverse[j] / w.above[j]
                )
        for k in range(forms):
            w.du[k] += form_times(blocks, i, k, w.dx, 0)
            if blocks.code[f + k] == ROW:
                w.du[k] = w.give[k] * (w.dnu[k] + nu[f + k] + mu / w.u[k])
            reach = max(reach, form_reach(blocks, f + k, w.u[k], nu[f + k], w.du[k], w.dnu[k]))
        step = 0.99 / reach
        for j in range(n):
            if w.free[j]:
                x[a + j] += step * w.dx[j]
                w.below[j] += step * w.gradient[j]
                w.above[j] += step * w.inverse[j]
        for k in range(forms):
            nu[f + k] += step * w.dnu[k]
            if blocks.code[f + k] != EQUALITY:
                w.u[k] += step * w.du[k]
    return False


@piece
def _finish(blocks: Blocks, task: Task, i: int, x: Floats, nu: Floats, w: Scratch) -> None:
    """Move from the interior point onto the face that it approaches, if that works."""
    a, f = blocks.variables[i], blocks.forms[i]
    n, forms = blocks.variables[i + 1] - a, blocks.forms[i + 1] - f
    worth = _gradient(blocks, task, i, x, nu, w)
    for j in range(n):
        w.saved[j], weight = x[a + j], task.size[a + j] ** 2 / worth
        if x[a + j] - task.lower[a + j] < w.below[j] * weight:
            x[a + j] = task.lower[a + j]
        elif task.upper[a + j] - x[a + j] < w.above[j] * weight:
            x[a + j] = task.upper[a + j]
    for k in range(forms):
        w.saved[n + k] = nu[f + k]
        if blocks.code[f + k] == ROW and -w.u[k] * worth > nu[f + k] * blocks.extent[f + k] ** 2:
            nu[f + k] = 0.0
    if not _active_set(blocks, task, i, x, nu, w):
        for j in range(n):
            x[a + j] = w.saved[j]
        for k in range(forms):
            nu[f + k] = w.saved[n + k]


@hot
def minimize(
    first: int,
    last: int,
    blocks: Blocks,
    task: Task,
    x: Floats,
    nu: Floats,
    state: Ints,
    w: Scratch,
) -> None:
    for i in range(first, last):
        if state[i] == SOLVED and _active_set(blocks, task, i, x, nu, w):
            continue
        state[i] = SOLVED if _interior_point(blocks, task, i, x, nu, w) else FAILED
        if state[i] == SOLVED:
            _finish(blocks, task, i, x, nu, w)
