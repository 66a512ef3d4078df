"""What the compiler, the solvers and the certificate may ask of a convex function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask, gather_runs, pointers, reduce_runs, run_of
from nummodel.ir.affine import Affine

_SHORT_RUN = 4


@dataclass
class Cones:
    """Collects the cone constraints that say `t >= f(u)`. Each cone's rows are consecutive."""

    width: int
    # Where only the objective reads the values, `curvature * t**2 / 2` may be part of each.
    in_objective: bool = False
    curvature: Floats | None = None
    # (kind, rows, detail): the detail is each cone's dimension, or a power cone's exponent.
    blocks: list[tuple[str, Affine, Any]] = field(default_factory=list)

    def unknowns(self, count: int) -> Affine:
        self.width += count
        return Affine.unknowns(self.width - count, count)

    def nonnegative(self, rows: Affine) -> None:
        self.blocks.append(("nonnegative", rows, None))

    def exponential(self, a: Affine, b: Affine, c: Affine) -> None:
        """b exp(a / b) <= c."""
        self.blocks.append(("exponential", Affine.interleave([a, b, c]), None))

    def power(self, a: Affine, b: Affine, c: Affine, share: Floats) -> None:
        """a**share * b**(1 - share) >= abs(c)."""
        self.blocks.append(("power", Affine.interleave([a, b, c]), share))

    def product(self, a: Affine, b: Affine, c: Affine) -> None:
        """a b >= c**2."""
        rows = Affine.interleave([a + b, a - b, c * 2.0])
        self.blocks.append(("second-order", rows, np.full(len(a), 3)))

    def second_order(self, top: Affine, rows: Affine, starts: Ints) -> None:
        """top >= the length of each run of rows."""
        order = np.insert(np.arange(len(rows)) + len(top), starts[:-1], np.arange(len(top)))
        self.blocks.append(("second-order", Affine.stack([top, rows])[order], np.diff(starts) + 1))

    def semidefinite(self, triangles: Affine, orders: Ints) -> None:
        self.blocks.append(("semidefinite", triangles, orders))


@dataclass(frozen=True, eq=False)
class Function(ABC):
    """A batch of convex functions: each maps one run of the arguments `u` to one value.

    `starts` is None when each argument is a run of its own. `parameter` has an entry for each
    argument, or is None. Outside its domain a function is +inf.
    """

    count: int
    starts: Ints | None = None
    parameter: Any = None

    name: ClassVar[str]
    smooth: ClassVar[bool] = True
    # Whether its slope grows exponentially, and so says little of the optimum's.
    exponential: ClassVar[bool] = False
    least: ClassVar[float] = -np.inf
    # Whether f(a u) = a f(u) for a > 0.
    homogeneous: ClassVar[bool] = False
    # Whether the largest argument dominates, so that one at minus infinity drops out.
    takes_maximum: ClassVar[bool] = False

    @abstractmethod
    def value(self, u: Floats) -> Floats: ...

    @abstractmethod
    def subgradient(self, u: Floats, t: Floats) -> Floats:
        """A subgradient at `u`, where the value is `t`."""

    @abstractmethod
    def conjugate(self, slope: Floats) -> tuple[Floats, Floats]:
        """A nearby slope s, and c such that `f(u) >= s @ u - c` for every u."""

    @abstractmethod
    def epigraph(self, cones: Cones, u: Affine, t: Affine, at: Floats, size: Floats) -> Affine:
        """Add cones that are well scaled near `u = at`, where the terms of u are `size` large.

        `t` holds fresh unknowns. Returns the function's value in terms of them.
        """

    @abstractmethod
    def expression(self, u: Floats, run: int) -> Any:
        """One run as a CVXPY expression of its affine arguments."""

    def hessian(self, u: Floats, t: Floats) -> tuple[Floats, Floats | None]:
        """(d, v): the Hessian's form is the least over a of `sum(d * (du - a * v)**2)`.

        Each run has its own a; v is None for a plain diagonal. For smooth functions only.
        """
        raise TypeError(f"{self.name} has no second derivative")

    def primal_dual_hessian(
        self, u: Floats, t: Floats, g: Floats, slope: Floats
    ) -> tuple[Floats, Floats | None]:
        """As `hessian`, where the slope is g and a method's own estimate of it is `slope`."""
        return self.hessian(u, t)

    def inverse_max_step(self, u: Floats, du: Floats) -> Floats | None:
        """For each argument, one over the longest step for which the quadratic model holds."""
        positive = self.positive()
        if positive is None:
            return None
        shrinking = np.where(positive, -du / u, 0.0)
        if not (self.homogeneous and positive.all()):
            return shrinking
        # Its slopes follow the arguments' ratios, which near the apex change at little cost.
        most, least = (self.reduce(each, shrinking) for each in (np.maximum, np.minimum))
        return self.broadcast(2 * most - least)

    def steep(self) -> Mask | None:
        """The arguments whose slope is negative everywhere, and infinite at zero."""
        return None

    def recession(self, slope: Floats, limit: Floats, inside: Mask) -> tuple[Floats, Mask]:
        """The final slope along a ray, and whether the value falls without end, however slowly.

        The arguments have the final `slope`, and a `limit` of that sign if they have no finite one.
        `inside` marks those that are positive where the ray starts.
        """
        if self.takes_maximum:
            return self.reduce(np.maximum, slope), self.reduce(np.logical_and, limit < 0)
        rate = self.value(slope) if self.homogeneous else np.where(slope == 0, 0.0, np.inf)
        return rate, np.zeros(self.count, dtype=bool)

    def slope_sizes(self, slope: Floats) -> Floats:
        """What the rounding of each entry of a slope from `conjugate` is proportional to."""
        return np.abs(slope)

    def distance(self, u: Floats, t: Floats) -> Floats:
        """How far each argument is from where the function changes: its zero, pole or kink."""
        return np.abs(u)

    def rise(self, u: Floats, t: Floats, step: Floats) -> Floats:
        """How much each value changes as its arguments move by `step`, away from zero."""
        return np.abs(self.value(u + np.where(u < 0, -step, step)) - t)

    def slope_changes(self, slope: Floats, u: Floats, size: Floats) -> sp.csr_array:
        """B, such that `slope + B @ v` stays in the conjugate's domain to first order.

        `B @ B.T` is the Hessian at `u`, or for a kink what stands in for it at terms of `size`.
        """
        return self._root(*self.hessian(u, self.value(u)))

    def _root(self, diagonal: Floats, along: Floats | None) -> sp.csr_array:
        """A root of the form that `hessian` describes."""
        diagonal = np.where(np.isfinite(diagonal), np.maximum(diagonal, 0.0), 0.0)
        root = sp.diags_array(np.sqrt(diagonal), format="csr")
        if along is None:
            return root
        # A run gives up what it gains to its heaviest entry, which keeps the matrix sparse.
        weight = diagonal * along**2
        heaviest = self.broadcast(np.lexsort((-weight, self.run))[self.runs[:-1]])
        ratio = np.nan_to_num(np.sqrt(diagonal) * along / along[heaviest], posinf=0, neginf=0)
        return root - sp.csr_array((ratio, (heaviest, np.arange(len(weight)))), shape=root.shape)

    def positive(self) -> Mask | None:
        """The arguments that must not be negative."""
        return None

    def sublevel(self, top: Floats) -> tuple[Any, Any]:
        """Bounds on the arguments that hold wherever the value is at most `top`."""
        return -np.inf, np.inf

    @cached_property
    def runs(self) -> Ints:
        return np.arange(self.count + 1) if self.starts is None else self.starts

    @cached_property
    def run(self) -> Ints:
        """The run of each argument."""
        return run_of(self.runs)

    @cached_property
    def _common_length(self) -> int:
        """That of all runs, or 0 if they differ."""
        lengths = np.diff(self.runs)
        return int(lengths[0]) if self.count and lengths.min() == lengths.max() else 0

    def broadcast(self, per_run: Any) -> Any:
        if self.starts is None:
            return per_run
        if not 0 < (length := self._common_length) <= _SHORT_RUN:
            return np.repeat(per_run, length, axis=0) if length else per_run[self.run]
        found = np.empty((length * self.count, *per_run.shape[1:]), dtype=per_run.dtype)
        for place in range(length):
            found[place::length] = per_run
        return found

    def reduce(self, ufunc: np.ufunc, per_argument: Any) -> Any:
        if self.starts is None:
            return per_argument
        # `reduceat` pays for each run, which is most of its time when runs are short.
        if 1 < (length := self._common_length) <= _SHORT_RUN:
            return reduce(ufunc, (per_argument[place::length] for place in range(length)))
        return reduce_runs(ufunc, per_argument, self.starts, 0)

    def take(self, chosen: Ints) -> tuple[Self, Ints]:
        """Some of the runs, and the positions of their arguments."""
        arguments, starts = chosen, None
        if self.starts is not None:
            arguments, starts = gather_runs(self.starts, chosen)
        parameter = None if self.parameter is None else self.parameter[arguments]
        return type(self)(len(chosen), starts, parameter), arguments

    @staticmethod
    def join(parts: Sequence["Function"]) -> "Function":
        first = parts[0]
        if len(parts) == 1:
            return first
        starts = parameter = None
        if first.starts is not None:
            starts = pointers(np.concatenate([np.diff(part.runs) for part in parts]))
        if first.parameter is not None:
            parameter = np.concatenate([part.parameter for part in parts])
        return type(first)(sum(part.count for part in parts), starts, parameter)


def ones(count: int) -> Affine:
    return Affine.constant(np.ones(count))


def magnitude(at: Floats, size: Floats, floor: float = 1e-6) -> Floats:
    """How large an argument is: its value, unless that is lost among its terms."""
    return np.where(np.abs(at) > floor * size, np.abs(at), size)
