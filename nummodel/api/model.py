"""`Model` and its families of agents."""

import os
from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp

from nummodel.algorithms.registry import ALGORITHMS
from nummodel.api.plan import Plan
from nummodel.api.publishing import publish
from nummodel.compiler.decompose import KeptAnalysis
from nummodel.compiler.pipeline import compile_model
from nummodel.compiler.recompiler import Recompiler
from nummodel.display import Displayed
from nummodel.engines import choice
from nummodel.errors import NotApplicableError
from nummodel.ir.compiled import Compiled
from nummodel.ir.layout import EDITION
from nummodel.kernels import clock
from nummodel.model import copying, declare
from nummodel.model.declaration import Declaration, FamilyRecord
from nummodel.result import Result
from nummodel.result.trace import Progress
from nummodel.runtime import auto, driver
from nummodel.runtime.checkpoint import edition_for
from nummodel.runtime.faults import Network
from nummodel.runtime.request import Request, check_time_limit
from nummodel.runtime.results import unanalysed
from nummodel.runtime.source import ModelSource
from nummodel.verification import contraction
from nummodel.verification.findings import Check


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

    def require(self, constraint: cp.Constraint, name: str | None = None) -> cp.Constraint:
        """Add a private constraint, each row of which reads one agent. Messages use its `name`."""
        declare.add_constraint(self._declared, self._record, constraint, name)
        return constraint


class Model(Displayed):
    """Agents with utilities, tied together by shared constraints and coupled costs."""

    def __init__(self, name: str = "") -> None:
        self._recompiler = Recompiler(Declaration(name))

    @property
    def _declared(self) -> Declaration:
        return self._recompiler.declared

    def __reduce__(self) -> tuple[Callable[[bytes], "Model"], tuple[bytes]]:
        """A copy has the declarations alone, and compiles again."""
        return _copied, (copying.dumps(self._declared),)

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

    def reference(self, solver: str | None = None, *, time_limit: float | None = None) -> Result:
        """The centralized solve, certified to 1e-7 outside the solver."""
        check_time_limit(time_limit)
        with clock.limited(time_limit):
            try:
                compiled = self._compiled()
            except clock.OutOfTime:
                return self._unanalysed("reference", time_limit)
            result, certificate = driver.reference(compiled, solver, time_limit)
        return publish(self._declared, result, certificate)

    def solve(
        self,
        algorithm: str = "auto",
        *,
        tol: float = 1e-4,
        max_rounds: int | None = None,
        time_limit: float | None = None,
        start: object = None,
        record: bool = False,
        network: Network | None = None,
        engine: object = "local",
        checkpoint: str | os.PathLike[str] | None = None,
        callback: Callable[[Progress], object] | None = None,
        seed: int = 0,
        force: bool = False,
        **options: Any,
    ) -> Result:
        """Solve until the certificate holds to `tol`, or for at most `time_limit` seconds.

        `auto` solves centrally where that is quicker, unless an argument asks for rounds.
        `start` is an earlier `Result` or a mapping of arrays. `record` keeps every iterate.
        `callback` is called each round, and stops the run by returning True. `force` runs a
        method that is refused only because it may not converge. `options` go to the algorithm.
        """
        request = Request(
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
        with driver.limited(request):
            try:
                with choice.together(engine):
                    source = ModelSource(self._compiled_for(checkpoint))
            except clock.OutOfTime:
                return self._unanalysed(algorithm, time_limit)
            result = driver.solve(source, request)
        return publish(self._declared, result, source.certificate)

    def algorithms(self) -> dict[str, str | None]:
        """For each algorithm, None if it applies, or the reason why it does not."""
        why_not = ModelSource(self._compiled()).why_not
        return {"auto": None, **{name: auto.why_inapplicable(why_not, name) for name in ALGORITHMS}}

    def diagnose(self, seed: int = 0) -> list[Check]:
        """What theory says of this model before any run, and whether that is proved or sampled."""
        compiled = self._compiled()
        order = auto.advised_admm(ModelSource(compiled))
        advice = Check("ADMM order", "advice" if order.matters else "not applicable", order.why)
        return [*contraction.diagnose(compiled, seed), advice]

    def compile(self, algorithm: str = "auto") -> Plan:
        """What each agent and the provider solve under an algorithm."""
        source = ModelSource(self._compiled())
        if algorithm == "auto":
            algorithm = next(iter(auto.automatic_order(source)), "admm")
        if reason := auto.why_inapplicable(source.why_not, algorithm, force=True):
            raise NotApplicableError(reason)
        return Plan(source.compiled, algorithm)

    def _unanalysed(self, algorithm: str, time_limit: float | None) -> Result:
        return publish(self._declared, unanalysed(self._declared, algorithm, time_limit), None)

    def _compiled_for(self, checkpoint: object) -> Compiled:
        edition = edition_for(checkpoint)
        return (
            self._compiled()
            if edition == EDITION
            else compile_model(self._declared, edition=edition)
        )

    def _compiled(self) -> Compiled:
        return self._recompiler.current()


def declaration_of(model: Model) -> Declaration:
    return model._declared


def compiled_of(model: Model) -> Compiled:
    return model._compiled()


def share_analysis(model: Model, analysis: KeptAnalysis) -> None:
    model._recompiler.kept = analysis


def _copied(packed: bytes) -> Model:
    model = Model()
    model._recompiler = Recompiler(copying.loads(packed))
    return model
