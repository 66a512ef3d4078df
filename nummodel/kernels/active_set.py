"""An active-set method for one vector agent. It frees or fixes one bound or row a step."""

import numpy as np

from nummodel.arrays import Floats
from nummodel.kernels.blocks import (
    FLAT,
    Blocks,
    add_form,
    form_times,
)
from nummodel.kernels.curves import EXP, ROW, curve, needs_positive
from nummodel.kernels.directions import (
    Scratch,
    Task,
    direction,
    form_change,
    list_moving,
    moving_gradient,
    whole_gradient,
    worth_and_gradient,
    worth_of_prices,
)
from nummodel.kernels.jit import inlined


@inlined
def active_set(blocks: Blocks, task: Task, i: int, x: Floats, nu: Floats, w: Scratch) -> bool:
    a, f = blocks.variables[i], blocks.forms[i]
    n, forms = blocks.variables[i + 1] - a, blocks.forms[i + 1] - f
    for j in range(n):
        at = np.uint64(a + j)
        low, high = task.lower[at], task.upper[at]
        x[at] = inside = min(max(x[at], low), high)
        w.free[j] = (low < inside) & (inside < high)
    count, price_worth = list_moving(n, w), worth_of_prices(task, a, n)
    for k in range(forms):
        form = np.uint64(f + k)
        w.active[k] = (blocks.code[form] != ROW) | (nu[form] > 0)
        w.u[k] = form_times(blocks, i, k, x, a) + blocks.offset[form]
    for _ in range(3 * n + 20):
        settled, worth = True, price_worth
        for k in range(forms):
            form = np.uint64(f + k)
            code, p, u = blocks.code[form], blocks.parameter[form], w.u[k]
            if code < ROW:
                if u <= 0 and needs_positive(code, p):
                    return False
                _, slope, bend = curve(code, p, u, False)
                nu[form] = blocks.weight[form] * slope
                w.give[k], w.push[k] = min(1 / (blocks.weight[form] * bend), FLAT), 0.0
            else:
                room = 1e-12 * blocks.extent[form]
                if u > room:
                    w.active[k] = 1.0
                settled = settled and (w.active[k] == 0 or abs(u) <= room)
                w.give[k], w.push[k] = (0.0, u) if w.active[k] else (FLAT, 0.0)
            worth += abs(nu[form]) * blocks.extent[form]
        if len(task.beside):
            worth_and_gradient(blocks, task, i, x, nu, w)
        else:
            moving_gradient(blocks, task, i, x, nu, count, w)
        left = 0.0
        for c in range(count):
            left += abs(w.gradient[w.moving[c]]) * task.size[np.uint64(a) + w.moving[c]]
        if not left + worth < np.inf:
            return False
        if left <= 1e-11 * worth:
            whole_gradient(blocks, task, i, x, nu, w)
            worst, release = 1e-11 * worth, -1
            for j in range(n):
                at = np.uint64(a + j)
                pull = w.gradient[j] * task.size[at]
                inward = max(-pull * (x[at] < task.upper[at]), pull * (x[at] > task.lower[at]))
                if inward > worst and w.free[j] == 0:
                    worst, release = inward, j
            for k in range(forms):
                form = np.uint64(f + k)
                if blocks.code[form] == ROW and -nu[form] * blocks.extent[form] > worst:
                    worst, release = -nu[form] * blocks.extent[form], n + k
            if release < 0 and settled:
                return True
            if release >= n:
                k = release - n
                add_form(blocks, i, k, -nu[f + k], w.gradient, 0)
                nu[f + k], w.active[k], w.give[k], w.push[k] = 0.0, 0.0, FLAT, 0.0
            elif release >= 0:
                w.free[release] = 1.0
                count = list_moving(n, w)
        for c in range(count):
            j = w.moving[c]
            size = task.size[np.uint64(a) + j]
            # A little curvature where there is none, which the next step corrects.
            w.inverse[j] = max(task.diagonal[np.uint64(a) + j], 1e-8 * worth / (size * size))
            w.dx[j] = -w.gradient[j]
        direction(blocks, task, i, count, w)
        step, blocker = 1.0, -1
        for c in range(count):
            at, dx = np.uint64(a) + w.moving[c], w.dx[w.moving[c]]
            room = (task.upper[at] if dx > 0 else task.lower[at]) - x[at]
            if abs(room) < step * abs(dx):
                step, blocker = room / dx, int(np.int64(w.moving[c]))
        for k in range(forms):
            code, p = blocks.code[np.uint64(f + k)], blocks.parameter[np.uint64(f + k)]
            du = w.du[k] = form_change(blocks, i, k, count, w)
            if code == ROW and w.active[k] == 0:
                if du > 0 and -w.u[k] < step * du:
                    step, blocker = max(-w.u[k] / du, 0.0), n + k
            elif code == EXP or needs_positive(code, p):
                reach = du / 2 if code == EXP else -du / (0.7 * w.u[k])
                if step * reach > 1:
                    step, blocker = 1 / reach, -1
        for c in range(count):
            x[np.uint64(a) + w.moving[c]] += step * w.dx[w.moving[c]]
        if blocker >= n:
            w.active[blocker - n] = 1.0
        elif blocker >= 0:
            x[a + blocker] = (task.upper if w.dx[blocker] > 0 else task.lower)[a + blocker]
            w.free[blocker] = 0.0
            count = list_moving(n, w)
        for k in range(forms):
            form = np.uint64(f + k)
            if w.active[k] and blocks.code[form] >= ROW and blocker != n + k:
                nu[form] += step * w.dnu[k]
            w.u[k] = form_times(blocks, i, k, x, a) + blocks.offset[form]
    return False
