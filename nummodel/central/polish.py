"""Polishing a solver's answer by Newton's method on the optimality conditions.

A conic solver stops when the objective is right, which leaves x good to the square root of that,
and an agent of little worth not good at all. This follows the central path on the functions
themselves, with each row's barrier weighted by the worth of its own variables, so that every
allocation and price gets all its digits. It also works from a cold start.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, reduce_runs
from nummodel.central.kkt import NewtonSystem
from nummodel.compiler.smooth import smoothed
from nummodel.ir import functions as f
from nummodel.ir.program import Dual, Point, Program
from nummodel.kernels import clock

_MOST_STEPS, _PATIENCE = 150, 12
_DONE = 1e-14


@dataclass(frozen=True, eq=False)
class _Iterate:
    x: Floats
    slack: Floats
    multipliers: Floats


def polish(
    program: Program, x: Floats, size: Floats, dual: Dual | None
) -> tuple[Floats, Dual] | None:
    """A better (x, dual), or None. With no dual, x is only a point to start from."""
    smooth = smoothed(program)
    if not all(layer.function.smooth for layer in smooth.program.layers):
        return None
    with np.errstate(all="ignore"):
        multipliers = None if dual is None else smooth.lift_multipliers(dual)
        path = _Path(smooth.program, smooth.lift(x), smooth.sizes(x, size))
        best = path.follow(path.start(multipliers))
    if best is None:
        return None
    slopes = smooth.program.slopes(smooth.program.at(best.x))
    polished = Dual(best.multipliers[: len(smooth.program.limit)], slopes)
    return best.x[: program.count], smooth.restore(polished)


class _Path:
    """The program with its bounds as its last rows, and the natural scale of everything."""

    def __init__(self, program: Program, x: Floats, size: Floats) -> None:
        self.own_rows = len(program.limit)
        self.free = program.lower < program.upper
        identity = sp.eye_array(program.count, program.width, format="csr")
        sides = [np.flatnonzero(self.free & np.isfinite(b)) for b in (program.lower, program.upper)]
        limits = np.r_[-program.lower[sides[0]], program.upper[sides[1]]]
        self.bounded = np.concatenate(sides)
        self.program = program.with_rows(
            sp.vstack([-identity[sides[0]], identity[sides[1]]]), limits
        )
        self.size = np.maximum(np.abs(x), size)
        margin = np.minimum(1e-9 * self.size, (program.upper - program.lower) / 2)
        self.x = np.clip(x, program.lower + margin, program.upper - margin)
        self.open = ~self.program.equal
        self._weigh(self.program.at(self.x))

    def _weigh(self, point: Point) -> None:
        program, count = self.program, self.program.count
        slopes = program.slopes(point)
        moved = program.abs_jvp(self.size, slopes)
        pull = np.abs(program.cost)
        for layer, u, slope in reversed(
            list(zip(program.layers, point.arguments, slopes, strict=True))
        ):
            if isinstance(layer.function, f.Square | f.Huber):
                # At the peak of a square the slope is zero, and the curvature gives the scale.
                bend = layer.function.hessian(u, point.z[layer.columns])[0]
                slope = np.abs(slope) + 1e-3 * bend * (layer.magnitudes @ moved)
            elif isinstance(layer.function, f.NegEntropy):
                slope = np.abs(slope) + 1
            pull += layer.magnitudes.T @ np.nan_to_num(
                layer.function.broadcast(pull[layer.columns]) * np.abs(slope)
            )
        worth = pull[:count] * self.size
        known = (worth > 0) & (worth < 1e250)
        typical = float(np.median(worth[known])) if known.any() else 1.0
        self.worth = np.where(known, worth, typical)
        self.row_size = np.maximum(program.magnitudes @ moved, 1e-300)
        # A row's price cannot exceed the marginal worth of the least eager variable in it.
        rows = program.magnitudes
        eager = np.r_[np.where(known, pull[:count], np.inf), np.full(program.width - count, np.inf)]
        price = reduce_runs(np.minimum, eager[rows.indices] / rows.data, rows.indptr, np.inf)
        self.row_worth = np.where(np.isfinite(price), price * self.row_size, typical)

    def start(self, multipliers: Floats | None) -> _Iterate:
        """A well-centred point near the given one."""
        program, own = self.program, self.own_rows
        mu, guess = 1.0, np.zeros(len(program.limit))
        if multipliers is not None:
            mu, guess[:own] = 1e-5, multipliers
            point = program.at(self.x)
            left = program.vjp(program.priced(guess), program.slopes(point))
            guess[own:] = np.maximum(-(program.rows[own:] @ np.nan_to_num(left)), 0.0)
        unit = self.row_worth / self.row_size
        least = np.sqrt(mu) / np.maximum(guess / unit / np.sqrt(mu), 1.0) * self.row_size
        lower, upper = program.lower, program.upper
        margin = np.zeros((2, program.count))
        margin[(program.rows.data[program.rows.indptr[own:-1]] > 0).astype(int), self.bounded] = (
            least[own:]
        )
        margin = np.minimum(margin, (upper - lower) / 4)
        # No further in than the functions allow: an exponential may explode just inside a bound.
        pull = np.abs(program.gradient(self.x)) + self.worth / self.size
        for _ in range(6):
            x = np.clip(self.x, lower + margin[0], upper - margin[1])
            if not (wild := ~(np.abs(program.gradient(x)) <= 10 * pull)).any():
                break
            margin[:, wild] /= 10
        slack = program.limit - program.rows @ program.at(x).z
        slack[:own] = np.maximum(slack[:own], least[:own])
        slack = np.where(self.open, slack, 0.0)
        return _Iterate(x, slack, np.where(self.open, mu * self.row_worth / slack, guess))

    def follow(self, now: _Iterate) -> _Iterate | None:
        program, open_ = self.program, self.open
        best, least, waited = None, np.inf, 0
        for _ in range(_MOST_STEPS):
            point = program.at(now.x)
            slopes = program.slopes(point)
            weights = program.vjp(program.priced(now.multipliers), slopes)
            gradient = weights[: program.count] * self.free
            excess = program.rows @ point.z + now.slack - program.limit
            terms = (
                self.worth
                + (program.magnitudes.T @ np.abs(now.multipliers))[: program.count] * self.size
            )
            residual = max(
                np.abs(gradient * self.size / terms).max(),
                np.abs(excess / (self.row_size + np.abs(program.limit))).max(initial=0.0),
            )
            mu = self._mu(now)
            error = max(residual, mu)
            if not np.isfinite(error) or np.isnan(residual):
                break
            waited = 0 if error < 0.9 * least else waited + 1
            if error < least:
                best, least = now, error
            patience = 2 if least < 1e-11 else _PATIENCE if least < 1e-3 else 4 * _PATIENCE
            if error < _DONE or waited > patience or clock.left() < 0:
                break
            give = np.where(open_, now.slack / now.multipliers, 0.0)
            try:
                system = NewtonSystem(
                    program, point, slopes, weights, give, self.worth / self.size**2, self.free
                )
            except (RuntimeError, ValueError):
                break
            product = now.slack * now.multipliers
            trial, reach = self._direction(system, now, point, gradient, excess, -product)
            step = min(1.0, 1 / max(reach, 1e-9))
            centring = (self._mu(_moved(now, trial, step)) / mu) ** 3 if mu > 0 else 0.0
            # The barrier must not vanish while the gradient is still far from balanced.
            target = mu * max(min(centring, 1.0), min(0.5, 0.01 * residual / max(mu, 1e-300)), 1e-4)
            wanted = target * self.row_worth - product - step * trial.slack * trial.multipliers
            direction, reach = self._direction(system, now, point, gradient, excess, wanted)
            now = _moved(now, direction, min(1.0, 0.995 / max(reach, 1e-9)))
            now = replace(now, x=np.clip(now.x, program.lower, program.upper))
        return best

    def _mu(self, at: _Iterate) -> float:
        products = (at.slack * at.multipliers / self.row_worth)[self.open]
        return float(products.mean()) if len(products) else 0.0

    def _direction(
        self,
        system: NewtonSystem,
        now: _Iterate,
        point: Point,
        gradient: Floats,
        excess: Floats,
        wanted: Floats,
    ) -> tuple[_Iterate, float]:
        """The step that changes each slack * multiplier by `wanted`, and 1 / its longest length."""
        program, open_ = self.program, self.open
        dx, dm = system.solve(-gradient, -excess - np.where(open_, wanted / now.multipliers, 0.0))
        dz, reach = np.zeros(program.width), 0.0
        dz[: len(dx)] = dx
        for layer, u, slope in zip(program.layers, point.arguments, system.slopes, strict=True):
            du = layer.matrix @ dz
            dz[layer.columns] = layer.function.reduce(np.add, slope * du)
            if (curved := layer.function.inverse_max_step(u, du)) is not None:
                reach = max(reach, 1.1 * float(np.nan_to_num(curved).max(initial=0.0)))
        # Of slack and multiplier, the smaller follows from their product, which keeps its digits.
        tight = now.slack / self.row_size < now.multipliers * self.row_size / self.row_worth
        ds = np.where(
            tight, (wanted - now.slack * dm) / now.multipliers, -excess - program.rows @ dz
        )
        dm = np.where(open_ & ~tight, (wanted - now.multipliers * ds) / now.slack, dm)
        for value, change in ((now.slack, ds), (now.multipliers, dm)):
            reach = max(reach, (-change / value)[open_].max(initial=0.0))
        return _Iterate(dx, np.where(open_, ds, 0.0), dm), reach


def _moved(now: _Iterate, by: _Iterate, step: float) -> _Iterate:
    return _Iterate(
        now.x + step * by.x, now.slack + step * by.slack, now.multipliers + step * by.multipliers
    )
