"""A layer's part in the interior-point method.

Its arguments u and their multipliers nu are iterates of their own. With w the weight on a value,
a step asks `d nu = D (du - a v) + e + g dw`, where each run's a makes that least in `D`'s norm
plus `kappa a**2`. A smooth function has its slopes for g, `D = w H` and `e = w g - nu`.
"""

from dataclasses import dataclass

import numpy as np

from nummodel.arrays import Floats
from nummodel.ir.functions import Function

# A run of arguments as (its first entry, the rest): the points of a second-order cone.
Cone = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Linearization:
    value: Floats
    g: Floats
    d: Floats
    v: Floats | None
    e: Floats
    kappa: Floats | float = 0.0


def smooth(function: Function, u: Floats, nu: Floats, weight: Floats) -> Linearization:
    value, w = function.value(u), function.broadcast(weight)
    g = function.subgradient(u, value)
    d, v = function.primal_dual_hessian(u, value, g, nu / w)
    return Linearization(value, g, w * d, v, w * g - nu)


class SecondOrder:
    """`norm(u) <= t` under the scaling W of Nesterov and Todd, with s = (t, u) and z = (w, -nu).

    `dz = q - W^-2 ds`. In the form above, the row `g u - t <= 0` has the diagonal `-give`.
    """

    def __init__(self, function: Function, s: Cone, z: Cone) -> None:
        self._function, self.s, self.z = function, s, z
        self._roots = roots = [np.sqrt(self._determinant(each)) for each in (s, z)]
        self._units = ours, theirs = [
            self._times(1 / r, x) for r, x in zip(roots, (s, z), strict=True)
        ]
        half = 0.5 / np.sqrt((1 + self._dot(ours, theirs)) / 2)
        self._w = w = self._times(half, (ours[0] + theirs[0], ours[1] - theirs[1]))
        self._eta = np.sqrt(roots[0] / roots[1])
        stretch, stiffness = 2 * w[0] ** 2 - 1, self._eta**-2
        self.give = 1 / (stiffness * stretch)
        g = function.broadcast(2 * w[0] / stretch) * w[1]
        self.q: Cone = -z[0], -z[1]
        value, d = np.zeros(function.count), function.broadcast(stiffness)
        self.linearization = Linearization(value, g, d, w[1], self.e(g), stiffness / 2)

    @property
    def gap(self) -> float:
        return float(self._dot(self.s, self.z).sum())

    def e(self, g: Floats) -> Floats:
        return -self.q[1] - g * self._function.broadcast(self.q[0])

    def aim(self, target: Floats, ds: Cone, dz: Cone) -> None:
        """`q = target / s - z - W^-1 (lambda \\ (W^-1 ds o W dz))`, with `lambda = W z`."""
        a, b, point = self._scaled(ds, -1), self._scaled(dz, 1), self._scaled(self.z, 1)
        top, rest = self._dot(a, b), self._times(a[0], b)[1] + self._times(b[0], a)[1]
        top = (point[0] * top - self._sum(point[1] * rest)) / (self._roots[0] * self._roots[1])
        rest = (rest - self._times(top, point)[1]) / self._function.broadcast(point[0])
        second, centre = (
            self._scaled((top, rest), -1),
            self._times(target / self._roots[0] ** 2, self.s),
        )
        self.q = centre[0] - self.z[0] - second[0], -centre[1] - self.z[1] - second[1]

    def reaches(self, ds: Cone, dz: Cone) -> list[Floats]:
        """For s and for z, one over each cone's longest step."""
        found = []
        for unit, root, change in zip(self._units, self._roots, (ds, dz), strict=True):
            along = unit[0] * change[0] - self._sum(unit[1] * change[1])
            across = change[1] - self._times((along + change[0]) / (unit[0] + 1), unit)[1]
            found.append((np.sqrt(self._sum(across**2)) - along) / root)
        return found

    def slopes(self, ds: Cone, dz: Cone) -> Floats:
        """Of the gap: by the primal step, by the dual one, and by both."""
        return np.array([self._dot(*pair).sum() for pair in ((ds, self.z), (self.s, dz), (ds, dz))])

    def _scaled(self, x: Cone, power: int) -> Cone:
        """`W^power x`."""
        w, inner = self._w, power * self._sum(self._w[1] * x[1])
        rest = x[1] + self._times(power * (x[0] + inner / (1 + w[0])), w)[1]
        return self._times(self._eta**power, (w[0] * x[0] + inner, rest))

    def _determinant(self, x: Cone) -> Floats:
        length = np.sqrt(self._sum(x[1] ** 2))
        return np.maximum(x[0] - length, 1e-15 * x[0]) * (x[0] + length)

    def _sum(self, values: Floats) -> Floats:
        return self._function.reduce(np.add, values)

    def _dot(self, a: Cone, b: Cone) -> Floats:
        return a[0] * b[0] + self._sum(a[1] * b[1])

    def _times(self, factor: Floats, x: Cone) -> Cone:
        return factor * x[0], self._function.broadcast(factor) * x[1]
