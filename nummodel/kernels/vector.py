"""Vector agents, each minimizing its forms' functions + c'x + (x - centre)' Q (x - centre) / 2.

An active-set method continues from the agent's last answer, and usually needs one step. Where
it has no start or fails, a small interior-point method takes over.
"""

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.kernels.active_set import active_set
from nummodel.kernels.blocks import (
    Blocks,
    first_form,
    form_reach,
    form_times,
    linearized,
)
from nummodel.kernels.curves import EQUALITY, ROW
from nummodel.kernels.directions import (
    Scratch,
    Task,
    direction,
    form_change,
    list_moving,
    worth_and_gradient,
)
from nummodel.kernels.jit import hot, piece

COLD, SOLVED, FAILED = 0, 1, 2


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
    mu = max(worth_and_gradient(blocks, task, i, x, nu, w), 1e-100) / n
    for j in range(n):
        w.below[j] = mu / (x[a + j] - task.lower[a + j]) if w.free[j] else 0.0
        w.above[j] = mu / (task.upper[a + j] - x[a + j]) if w.free[j] else 0.0
    for k in range(forms):
        if blocks.code[f + k] == ROW:
            nu[f + k] = -mu / w.u[k]
    step, first_worth, count = 0.0, n * mu, list_moving(n, w)
    for _ in range(150):
        worth = max(worth_and_gradient(blocks, task, i, x, nu, w), 1e-6 * first_worth)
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
        direction(blocks, task, i, count, w)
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
            w.du[k] += form_change(blocks, i, k, count, w)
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
def _snap(blocks: Blocks, task: Task, i: int, x: Floats, nu: Floats, w: Scratch) -> None:
    """Move from the interior point, which is saved, onto the face that it approaches."""
    a, f = blocks.variables[i], blocks.forms[i]
    n, forms = blocks.variables[i + 1] - a, blocks.forms[i + 1] - f
    worth = worth_and_gradient(blocks, task, i, x, nu, w)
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


@piece
def _unsnap(blocks: Blocks, i: int, x: Floats, nu: Floats, w: Scratch) -> None:
    a, f = blocks.variables[i], blocks.forms[i]
    n = blocks.variables[i + 1] - a
    for j in range(n):
        x[a + j] = w.saved[j]
    for k in range(blocks.forms[i + 1] - f):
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
    # Numba spares the checks for a negative index where it can tell that there is none.
    for i in range(max(first, 0), last):
        # One call of the active set, so that it is compiled in place, and only once.
        for afresh in range(int(state[i] != SOLVED), 2):
            if afresh:
                state[i] = SOLVED if _interior_point(blocks, task, i, x, nu, w) else FAILED
                if state[i] == FAILED:
                    break
                _snap(blocks, task, i, x, nu, w)
            if active_set(blocks, task, i, x, nu, w):
                break
            if afresh:
                _unsnap(blocks, i, x, nu, w)
