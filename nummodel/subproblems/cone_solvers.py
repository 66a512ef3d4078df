"""Clarabel and OSQP on a cone program, through their own interfaces."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats
from nummodel.compiler.cones import ConeProgram
from nummodel.kernels import clock
from nummodel.kernels.jit import thread_count
from nummodel.process import interrupts
from nummodel.process.forks import is_forked

# Below this many nonzeros, a factorization is too short to abandon or to share among threads.
_SHORT = 5000
_STATUSES = {
    "Solved": "optimal",
    "AlmostSolved": "optimal_inaccurate",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible_inaccurate",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded_inaccurate",
    "MaxIterations": "at its iteration limit",
    "MaxTime": "out of time",
}


class Answer(NamedTuple):
    """A solver's status, its point v and its multipliers y. If it is infeasible, y is a ray."""

    status: str
    v: Floats | None = None
    y: Floats | None = None

    @property
    def solved(self) -> bool:
        return self.status.startswith("optimal")


class Clarabel:
    """`is_done` is given the solver's figures at each iteration, and may end the solve."""

    def __init__(
        self,
        cones: ConeProgram,
        settings: dict[str, Any],
        is_done: Callable[[Any], bool] = lambda _: False,
    ) -> None:
        self._cones, self._linear, self._is_done = cones, cones.linear, is_done
        self._settings = clarabel.DefaultSettings()
        self._long = cones.matrix.nnz + cones.quadratic.nnz > _SHORT
        threads = thread_count() if self._long and not is_forked() else 1
        for name, value in {"verbose": False, "max_threads": threads, **settings}.items():
            setattr(self._settings, name, value)

    @cached_property
    def _solver(self) -> Any:
        cones = self._cones
        data = sp.triu(cones.quadratic, format="csc"), self._linear, sp.csc_array(-cones.matrix)
        kinds = [made for cone in cones.cones for made in _clarabel_cones(*cone)]
        return clarabel.DefaultSolver(*data, cones.offset, kinds, self._settings)

    @property
    def fill(self) -> float:
        """The nonzeros of the factor, for each of the matrix that is factored."""
        info = self._solver.get_info().linsolver
        return float(info.nnzL / info.nnzA)

    def solve(self, linear: Floats | None = None, grace: float = 0.0) -> Answer:
        """With another linear cost, if given. It stops at the time limit plus a share of grace."""
        if linear is not None:
            self._linear = linear
            if "_solver" in vars(self):
                self._solver.update(q=linear)
        solver, end = self._solver, clock.now() + clock.left(grace)
        is_done = self._is_done
        solver.set_termination_callback(
            lambda info: bool(is_done(info) or clock.now() > end or interrupts.is_due())
        )
        with interrupts.deferred("callback"):
            solution = clock.abandonable(solver.solve) if self._long else solver.solve()
        interrupts.check()
        if "Callback" in (word := str(solution.status)):
            word = "MaxTime" if clock.now() > end else "Solved"
        status = _STATUSES.get(word, "without progress")
        v = None if "Infeasible" in word else np.array(solution.x)
        return Answer(status, v, None if "Dual" in word else np.array(solution.z))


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


class Osqp:
    def __init__(self, cones: ConeProgram) -> None:
        import osqp

        self._interrupted = osqp.SolverStatus.OSQP_SIGINT
        self._solver = osqp.OSQP()
        # No polishing: it prints to standard output whatever `verbose` says.
        self._solver.setup(
            _narrow(sp.triu(cones.quadratic)),
            cones.linear,
            _narrow(-cones.matrix),
            np.where(cones.is_equality, cones.offset, -np.inf),
            cones.offset,
            verbose=False,
            eps_abs=1e-10,
            eps_rel=1e-10,
            max_iter=2000,
            adaptive_rho_interval=25,
        )

    def solve(self, linear: Floats, grace: float = 0.0) -> Answer:
        def attempt() -> Any:
            self._solver.update(q=linear)  # which also clears the last status
            self._solver.update_settings(time_limit=float(np.clip(clock.left(grace), 1e-3, 1e10)))
            return self._solver.solve(raise_error=False)

        result = interrupts.relayed(attempt, lambda last: last.info.status_val == self._interrupted)
        if result.info.status != "solved":
            return Answer(result.info.status)
        return Answer("optimal", np.array(result.x), np.array(result.y))


def _narrow(matrix: Any) -> sp.csc_matrix:
    """The one sparse type that OSQP takes."""
    matrix = sp.csc_matrix(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix
