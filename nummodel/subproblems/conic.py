"""The conic route: any blocks at all, stacked into one problem for Clarabel or OSQP.

The problem is built once and then updated through the solver's own interface. It is rebuilt
when the penalty changes, or when the answers drift from the point at which it was scaled.
"""

from dataclasses import replace
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.compiler.cones import ConeProgram, to_cones
from nummodel.ir.program import Dual, Program
from nummodel.subproblems.batch import Question

_ACCURATE = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
_SETTINGS: list[dict[str, Any]] = [_ACCURATE, {"max_step_fraction": 0.8}]
_DRIFT = 100.0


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
            if solved and not self._drifted():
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
            self._solver: _Osqp | _Clarabel = _Osqp(self._cones)
        else:
            self._solver = _Clarabel(self._cones, settings)

    def _attempt(self, question: Question) -> bool:
        cones, count = self._cones, self.program.count
        linear = cones.linear.copy()
        linear[:count] += question.gradient(np.zeros(count)) * cones.size * cones.weight[:count]
        solved, v, y = self._solver.solve(linear)
        self._try_osqp &= solved or isinstance(self._solver, _Clarabel)
        if np.isfinite(v).all() and np.isfinite(y).all():
            self._x, self._y = np.clip(cones.point(v), question.lower, question.upper), y
        return solved


class _Clarabel:
    def __init__(self, cones: ConeProgram, settings: dict[str, Any]) -> None:
        self._cones, self._solver = cones, None
        self._settings = clarabel.DefaultSettings()
        # Presolve and decomposition would forbid updating the data.
        fixed = {"verbose": False, "presolve_enable": False, "chordal_decomposition_enable": False}
        for name, value in {**fixed, "max_threads": 1, **settings}.items():
            setattr(self._settings, name, value)

    def solve(self, linear: Floats) -> tuple[bool, Floats, Floats]:
        cones = self._cones
        if self._solver is None:
            matrices = sp.triu(cones.quadratic, format="csc"), linear, sp.csc_array(-cones.matrix)
            kinds = [made for cone in cones.cones for made in _clarabel_cones(*cone)]
            self._solver = clarabel.DefaultSolver(*matrices, cones.offset, kinds, self._settings)
        else:
            self._solver.update(q=linear)
        assert self._solver is not None
        solution = self._solver.solve()
        status = str(solution.status)
        # A certificate of infeasibility is a ray, not a point.
        v = np.array(solution.x) * (np.nan if "Infeasible" in status else 1.0)
        return status.endswith("Solved"), v, np.array(solution.z)


def _clarabel_cones(kind: str, rows: int, detail: Any) -> list[Any]:
    if kind in ("zero", "nonnegative"):
        return [(clarabel.ZeroConeT if kind == "zero" else clarabel.NonnegativeConeT)(rows)]
    if kind == "exponential":
        return [clarabel.ExponentialConeT()] * (rows // 3)
    make = {
        "power": clarabel.PowerConeT,
        "second-order": clarabel.SecondOrderConeT,
        "semidefinite": clarabel.PSDTriangleConeT,
    }[kind]
    return [make(each) for each in detail.tolist()]


class _Osqp:
    def __init__(self, cones: ConeProgram) -> None:
        import osqp

        equal = np.concatenate([np.full(rows, kind == "zero") for kind, rows, _ in cones.cones])
        self._interrupted = osqp.SolverStatus.OSQP_SIGINT
        self._solver = osqp.OSQP()
        # No polishing: it prints to standard output whatever `verbose` says.
        self._solver.setup(
            _narrow(sp.triu(cones.quadratic)),
            cones.linear,
            _narrow(-cones.matrix),
            np.where(equal, cones.offset, -np.inf),
            cones.offset,
            verbose=False,
            eps_abs=1e-10,
            eps_rel=1e-10,
            max_iter=2000,
            adaptive_rho_interval=25,
        )

    def solve(self, linear: Floats) -> tuple[bool, Floats, Floats]:
        self._solver.update(q=linear)
        result = self._solver.solve(raise_error=False)
        if result.info.status_val == self._interrupted:
            raise KeyboardInterrupt
        solved = result.info.status == "solved"
        return solved, np.array(result.x) * (1.0 if solved else np.nan), np.array(result.y)


def _narrow(matrix: Any) -> sp.csc_matrix:
    """The one sparse type that OSQP takes."""
    matrix = sp.csc_matrix(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix
