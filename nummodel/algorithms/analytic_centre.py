"""A box of prices less some half-spaces, and its centres."""

from typing import ClassVar

import numpy as np
import scipy.linalg as la

from nummodel.arrays import Floats

_NEWTON_STEPS = 20


class Polytope:
    """The points of [low, high] with `normals @ point <= offsets`. `centre` is strictly inside."""

    __state__: ClassVar[tuple[str, ...]] = ("low", "high", "normals", "offsets", "centre", "cloud")

    def __init__(self, count: int) -> None:
        self.low, self.high = np.zeros(count), np.ones(count)
        self.normals, self.offsets = np.zeros((0, count)), np.zeros(0)
        # Slightly off the middle, where a symmetric model would leave its agents indifferent.
        self.centre = 0.5 + 1e-6 * np.cos(np.arange(count))
        self.cloud = np.zeros((0, count))

    def slacks(self, points: Floats) -> Floats:
        cuts = self.offsets - points @ self.normals.T
        return np.concatenate([points - self.low, self.high - points, cuts], axis=-1)

    def _rates(self, directions: Floats) -> Floats:
        """How fast each slack falls."""
        return np.concatenate([-directions, directions, directions @ self.normals.T], axis=-1)

    def _barrier(self) -> tuple[Floats, Floats]:
        """The log barrier's gradient at the centre, and a triangular root of its Hessian."""
        count = len(self.centre)
        below, above, cuts = np.split(1 / self.slacks(self.centre), [count, 2 * count])
        rows = np.vstack([np.diag(np.hypot(below, above)), self.normals * cuts[:, None]])
        root = la.qr(rows, mode="r", check_finite=False)[0][:count]
        return above - below + cuts @ self.normals, root

    def cut(self, normal: Floats) -> bool:
        """Keep the side of the centre away from `normal`; False if rounding leaves no inside."""
        root = self._barrier()[1]
        self._forget_distant_cuts(root)
        normal = normal / np.linalg.norm(normal)
        away = -la.cho_solve((root, False), normal, check_finite=False)
        self.normals = np.vstack([self.normals, normal])
        self.offsets = np.r_[self.offsets, normal @ self.centre]
        # Halfway to the edge of the barrier's ellipsoid, which lies inside.
        self.centre = self.centre + away / (2 * np.sqrt(-normal @ away))
        return bool((self.slacks(self.centre) > 0).all())

    def _forget_distant_cuts(self, root: Floats) -> None:
        """This only enlarges the polytope, and keeps every round equally quick."""
        kept = 4 * len(self.centre) + 40
        if len(self.offsets) > 1.25 * kept:
            reach = la.solve_triangular(root, self.normals.T, trans="T", check_finite=False)
            distance = (self.offsets - self.normals @ self.centre) / np.linalg.norm(reach, axis=0)
            near = np.argsort(distance)[:kept]
            self.normals, self.offsets = self.normals[near], self.offsets[near]

    def move_to_analytic_centre(self) -> None:
        for _ in range(_NEWTON_STEPS):
            gradient, root = self._barrier()
            step = -la.cho_solve((root, False), gradient, check_finite=False)
            decrement = np.sqrt(max(-gradient @ step, 0.0))
            trial = self.centre + step / (1 + decrement)
            if not (self.slacks(trial) > 0).all():
                return
            self.centre = trial
            if decrement < 0.3:
                return

    def move_to_centre_of_gravity(self, rng: np.random.Generator) -> None:
        """The mean of a cloud of points, spread again by hit-and-run after each cut."""
        count = len(self.centre)
        size = max(100, 4 * count)
        if not len(self.cloud):
            self.cloud = rng.uniform(self.low, self.high, (size, count))
        inside = np.vstack([self.cloud[(self.slacks(self.cloud) > 0).all(axis=1)], self.centre])
        points = inside[rng.integers(len(inside), size=size)]
        slacks = self.slacks(points)
        # Directions follow the polytope's shape, so that a thin one is crossed as quickly.
        shape = la.solve_triangular(self._barrier()[1], np.eye(count), check_finite=False).T
        for _ in range(max(20, count // 2)):
            directions = rng.standard_normal((size, count)) @ shape
            rates = self._rates(directions)
            closing = rates / slacks
            length = rng.random(size)
            length = (length / closing.max(axis=1) + (1 - length) / closing.min(axis=1))[:, None]
            points, slacks = points + length * directions, slacks - length * rates
        self.cloud, mean = points, points.mean(axis=0)
        if (self.slacks(mean) > 0).all():
            self.centre = mean
