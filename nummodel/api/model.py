"""`Model` and its families of agents."""

from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp

from nummodel.algorithms.registry import ALGORITHMS
from nummodel.api import choosing, running, solving
from nummodel.api.plan import Plan
from nummodel.api.recompiling import Recompiler
from nummodel.api.threads import one_blas_thread
from nummodel.compiler.compiled import Compiled
from nummodel.display import Displayed
from nummodel.errors import NotApplicableError
from nummodel.model import declare, nodes
from nummodel.model.declaration import Declaration, FamilyRecord
from nummodel.result import Progress, Result
from nummodel.verifier import contraction
from nummodel.verifier.curvature import admm_order
from nummodel.verifier.findings import Check


class Family:
    """Agents of one kind. Made by `Model.agents`."""

    def __init__(self, declared: Declaration, record: FamilyRecord) -> None:
        self._declared = declared
        self._record = record

    @property
    def name(self) -> str:
        return self._record.name

    def __len__(self) -> int:
        return self._record.count

    def __repr__(self) -> str:
        return f"Family({self.name!r}, {len(self)})"

    def variable(
        self, name: str, size: Any = None, *, lower: Any = None, upper: Any = None
    ) -> cp.Variable:
        """A variable with a row per agent. `size` is the length of a row, or its entries' names."""
        return declare.add_variable(self._declared, self._record, name, size, lower, upper)

    def utility(self, expression: cp.Expression) -> None:
        """Add a concave utility: an entry per agent, or their sum."""
        declare.add_term(self._declared, self._record, expression)

    def require(self, constraint: cp.Constraint) -> cp.Constraint:
        """Add a private constraint, each row of which reads one agent."""
        declare.add_constraint(self._declared, self._record, constraint)
        return constraint


class Model(Displayed):
    """Agents with utilities, tied together by shared constraints and coupled costs."""

    def __init__(self, name: str = "") -> None:
        self._declared = Declaration(name)
        self._recompiler = Recompiler(self._declared)

    @property
    def name(self) -> str:
        return self._declared.name

    def __repr__(self) -> str:
        return f"Model({self.name!r})"

    def agents(self, name: str, count_or_names: int | Iterable[str]) -> Family:
        """Declare a family of agents, by their number or their names."""
        return Family(self._declared, declare.add_family(self._declared, name, count_or_names))

    def variable(
        self, name: str, size: Any = None, *, lower: Any = None, upper: Any = None
    ) -> cp.Variable:
        """A variable common to all agents: any utility may read it."""
        return declare.add_variable(self._declared, None, name, size, lower, upper)

    def require(
        self,
        constraint: cp.Constraint,
        name: str | None = None,
        *,
        labels: Iterable[str] | None = None,
    ) -> cp.Constraint:
        """Add a shared constraint. `labels` names its rows in results and messages."""
        declare.add_constraint(self._declared, None, constraint, name, labels)
        return constraint

    def cost(self, expression: cp.Expression) -> None:
        """Add a convex coupled cost. The entries of an array are summed."""
        declare.add_term(self._declared, None, expression)

    def to_cvxpy(self) -> cp.Problem:
        """The centralized problem, as declared."""
        return self._declared.source or declare.central_problem(self._declared)

    def reference(self, solver: str | None = None) -> Result:
        """The centralized solve through CVXPY, certified to 1e-7 outside the solver."""
        with one_blas_thread():
            return self._published(solving.reference(self._compiled(), solver))

    def solve(
        self,
        algorithm: str = "auto",
        *,
        tol: float = 1e-4,
        max_rounds: int | None = None,
        time_limit: float | None = None,
        start: Any = None,
        record: bool = False,
        network: Any = None,
        engine: Any = "local",
        checkpoint: Any = None,
        callback: Callable[[Progress], object] | None = None,
        seed: int = 0,
        force: bool = False,
        **options: Any,
    ) -> Result:
        """Run a distributed algorithm until its certificate holds to `tol`.

        `start` is an earlier `Result` or a mapping of arrays. `record` keeps every iterate.
        `callback` is called each round, and stops the run by returning True. `force` runs a
        method that is refused only because it may not converge. `options` go to the algorithm.
        """
        request = solving.Request(
            algorithm=algorithm,
            tol=tol,
            max_rounds=max_rounds,
            time_limit=time_limit,
            start=start,
            record=record,
            network=network,
            engine=engine,
            checkpoint=checkpoint,
            callback=callback,
            seed=seed,
            force=force,
            options=options,
        )
        with one_blas_thread():
            return self._published(running.run(self._compiled(), request))

    def algorithms(self) -> dict[str, str | None]:
        """For each algorithm, None if it applies, or the reason why it does not."""
        compiled = self._compiled()
        return {"auto": None, **{name: choosing.refusal(compiled, name) for name in ALGORITHMS}}

    def diagnose(self, seed: int = 0) -> list[Check]:
        """What theory says of this model before any run, and whether that is proved or sampled."""
        compiled = self._compiled()
        return [*contraction.diagnose(compiled, seed), admm_order(compiled)[1]]

    def compile(self, algorithm: str = "auto") -> Plan:
        """What each agent and the provider solve under an algorithm."""
        compiled = self._compiled()
        if algorithm == "auto":
            algorithm = next(iter(choosing.automatic_order(compiled)), "admm")
        if reason := choosing.refusal(compiled, algorithm, force=True):
            raise NotApplicableError(reason)
        return Plan(compiled, algorithm)

    def _compiled(self) -> Compiled:
        return self._recompiler.current()

    def _published(self, result: Result) -> Result:
        """Set each variable's `.value` and, for an imported problem, each `.dual_value`."""
        solved = result.status not in ("infeasible", "unbounded")
        for record in self._declared.variables:
            nodes.set_value(record.variable, result[record.name].copy() if solved else None)
        if self._declared.source is not None:
            duals = result._memory["duals"]
            for each in self._declared.constraints:
                nodes.set_dual(each.constraint, duals[each.constraint.id] if solved else None)
        return result
