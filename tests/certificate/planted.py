"""Random small problems whose optimum is planted through the KKT conditions.

A point x* and multipliers are drawn first, and the linear cost is what makes x* stationary.
The same problem can then be written in other units, from another origin, and so on.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

TERMS = "quadratic", "fit", "log", "norm", "abs", "ball", "semidefinite"


@dataclass(frozen=True)
class Form:
    """A way to write the problem that changes nothing about it."""

    origin: float = 0.0
    unit: float = 1.0
    money: float = 1.0
    constant: float = 0.0
    turnover: float = 0.0
    cap: float | None = None


@dataclass(frozen=True)
class Planted:
    problem: cp.Problem
    variable: cp.Variable
    form: Form
    origin: np.ndarray
    best: np.ndarray  # x*, in the plain form
    optimum: float  # in the plain form

    def point(self, x):
        """A point of the plain form, as this one writes it."""
        return {"v": self.form.unit * (x + self.origin)}

    def plain(self, value):
        """A value of this form, in the plain one."""
        return value / self.form.money - self.form.constant


def planted(seed, form=None):
    form, rng = form or Form(), np.random.default_rng(seed)
    n = int(rng.integers(2, 9))
    best = rng.uniform(0.2, 2, n)
    # Some variables stay where they are, so that a model mixes near and far origins.
    moved = rng.uniform(0.5, 1.5, n) * rng.choice([1, 1, 1, -1, 0], n)
    origin = form.origin * (moved if rng.random() < 0.5 else np.ones(n))
    v = cp.Variable(n, name="v")
    x = v / form.unit - origin
    gradient, value, cost, rules = np.zeros(n), 0.0, 0, []

    def matrix(rows):
        drawn = rng.normal(size=(rows, n)) * (rng.random((rows, n)) < 0.7)
        drawn[np.arange(rows), rng.integers(n, size=rows)] = rng.choice([-1, 1], rows)
        return drawn

    def price(count):
        return rng.uniform(0.2, 2, count)

    for j, kind in enumerate(rng.choice(6, n, p=[0.2, 0.2, 0.2, 0.15, 0.15, 0.1]).tolist()):
        # Free; above a floor; on a floor; inside a box; at the top of a box; on zero.
        best[j] *= kind != 5
        if kind:
            rules.append(x[j] >= (best[j] if kind in (2, 5) else 0))
        if kind in (3, 4):
            rules.append(x[j] <= best[j] + (kind == 3) * rng.uniform(0.5, 2))
        gradient[j] += price(1)[0] * ((kind == 4) - (kind in (2, 5)))

    rows = matrix(int(rng.integers(1, n + 2)))
    active = rng.random(len(rows)) < 0.5
    rules.append(rows @ x <= rows @ best + ~active * rng.uniform(0.3, 2, len(rows)))
    gradient += rows.T @ (price(len(rows)) * active)
    if count := int(rng.integers(0, min(3, n))):
        rows = matrix(count)
        rules.append(rows @ x == rows @ best)
        gradient += rows.T @ rng.normal(size=count)
        cost += form.turnover * cp.sum(rows @ x - rows @ best)

    for term in (term for term in TERMS if rng.random() < 0.3):
        rows = np.eye(n) if term == "quadratic" else matrix(int(rng.integers(2, 4)))
        at, weight = rng.normal(size=len(rows)), price(len(rows))
        form_of = rows @ x - rows @ best
        if term in ("quadratic", "fit"):
            cost += weight @ cp.square(form_of + at)
            value, slope = value + weight @ at**2, 2 * weight * at
        elif term == "log":
            at = np.abs(at) + 0.3
            cost -= weight @ cp.log(form_of + at)
            value, slope = value - weight @ np.log(at), -weight / at
        elif term == "norm":
            cost += weight[0] * cp.norm(form_of + at)
            value, slope = value + weight[0] * np.hypot.reduce(at), weight[0] * _unit(at)
        elif term == "abs":
            at[0] = 0
            cost += weight @ cp.abs(form_of + at)
            value, slope = value + weight @ np.abs(at), weight * np.where(at, np.sign(at), 0.4)
        elif term == "ball":
            rules.append(cp.norm(form_of + at) <= np.hypot.reduce(at))
            slope = weight[0] * _unit(at)
        else:
            basis = np.linalg.qr(rng.normal(size=(3, 3)))[0]
            null = np.arange(3) < rng.integers(1, 3)
            slack, dual = ((basis * price(3) * part) @ basis.T for part in (~null, null))
            parts = [(each + each.T) / 2 for each in rng.normal(size=(len(rows), 3, 3))]
            rules.append(slack + sum(form_of[k] * part for k, part in enumerate(parts)) >> 0)
            slope = -np.array([np.sum(dual * part) for part in parts])
        gradient += rows.T @ slope

    if form.cap:
        rules += [x <= form.cap, x >= -form.cap] if seed % 2 else [cp.sum(x) <= form.cap]
    objective = cp.Minimize(form.money * (cost - gradient @ x + form.constant))
    return Planted(cp.Problem(objective, rules), v, form, origin, best, value - gradient @ best)


def _unit(vector):
    return vector / np.hypot.reduce(vector)
