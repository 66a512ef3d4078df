"""The conic route: any blocks at all, stacked into one problem for Clarabel or OSQP.

The problem is built once and then updated through the solver's own interface. It is rebuilt
when the penalty changes, or when the answers drift from the point at which it was scaled.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.compiler.cones import to_cones
from nummodel.ir.program import Dual, Program
from nummodel.kernels import clock
from nummodel.subproblems.batch import Question
from nummodel.subproblems.cone_solvers import Clarabel, Osqp

_ACCURATE = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
_SETTINGS: list[dict[str, Any]] = [_ACCURATE, {"max_step_fraction": 0.8}]
# Presolve and decomposition would forbid updating the data.
_UPDATABLE = {"presolve_enable": False, "chordal_decomposition_enable": False, "max_threads": 1}
_DRIFT = 100.0
# A round that straddles the time limit may use this share of the grace.
_GRACE = 0.5


class ConicBatch:
    route = "conic"

    def __init__(self, program: Program, blocks: Ints, size: Floats) -> None:
        self.program, self._blocks, self._size = program, blocks, size
        self._built_for: Question | None = None
        self._try_osqp = True

    def solve(self, question: Question) -> Floats:
        """An inexact answer does no harm: the certificate trusts none."""
        at = np.clip(question.centre, question.lower, question.upper)
        if not self._fits(question):
            self._build(question, at)
        solved = self._attempt(question)
        for settings in _SETTINGS:
            if (solved and not self._drifted()) or clock.left(_GRACE) < 0:
                break
            self._build(question, self._x, settings)
            solved = self._attempt(question)
        return self._x

    def dual(self) -> Dual:
        return self._cones.dual(self._x, self._y)

    def _fits(self, question: Question) -> bool:
        old = self._built_for
        if old is None or old.metric is not question.metric:
            return False
        now, then = (np.abs(q.linear) @ self._size for q in (question, old))
        if not then / _DRIFT**2 <= now <= then * _DRIFT:
            return False
        return np.array_equal(old.lower, question.lower) and np.array_equal(
            old.upper, question.upper
        )

    def _drifted(self) -> bool:
        return bool((np.abs(self._x) > _DRIFT * self._cones.size).any())

    def _build(self, question: Question, at: Floats, settings: dict[str, Any] = _ACCURATE) -> None:
        # Slightly inside the bounds, where every function is finite.
        margin = np.minimum(1e-3 * self._size, (question.upper - question.lower) / 2)
        self._x = at = np.clip(at, question.lower + margin, question.upper - margin)
        self._cones = to_cones(
            replace(self.program, lower=question.lower, upper=question.upper),
            at,
            np.maximum(self._size, np.abs(at)),
            blocks=self._blocks,
            extra_linear=question.linear,
            extra_quadratic=None if question.metric is None else question.metric.matrix,
        )
        self._y = np.zeros(len(self._cones.offset))
        self._built_for = question
        # OSQP is quick from a warm start, but slow to become accurate without curvature.
        if self._try_osqp and self._cones.is_quadratic and question.metric is not None:
            self._solver: Osqp | Clarabel = Osqp(self._cones)
        else:
            self._solver = Clarabel(self._cones, _UPDATABLE | settings)

    def _attempt(self, question: Question) -> bool:
        cones, count = self._cones, self.program.count
        linear = cones.linear.copy()
        linear[:count] += question.gradient(np.zeros(count)) * cones.size * cones.weight[:count]
        _, v, y = answer = self._solver.solve(linear, _GRACE)
        self._try_osqp &= answer.solved or isinstance(self._solver, Clarabel)
        if v is not None and y is not None and np.isfinite(v).all() and np.isfinite(y).all():
            self._x, self._y = np.clip(cones.point(v), question.lower, question.upper), y
        return answer.solved
