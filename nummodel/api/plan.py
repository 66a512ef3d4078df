"""`Plan`: what each side solves under one algorithm."""

import os
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from nummodel.algorithms import registry
from nummodel.compiler import lowering
from nummodel.compiler.recompiler import parameters_of
from nummodel.display import Displayed
from nummodel.errors import InputError, NotApplicableError, unknown
from nummodel.ir.compiled import Compiled
from nummodel.ir.sharing import split
from nummodel.model import nodes
from nummodel.process import interrupts
from nummodel.runtime import driver
from nummodel.runtime.exchange import endowment_of
from nummodel.runtime.request import Request
from nummodel.runtime.source import ModelSource
from nummodel.runtime.start import read_start
from nummodel.runtime.threads import one_blas_thread
from nummodel.subproblems.steps.trading import LocalTraders

if TYPE_CHECKING:
    from nummodel.export.sections import Section

# Past this many entries, `emit` checks by `auto` that there is an optimum.
_MOST_FOR_REFERENCE = 20_000


class Plan(Displayed):
    """Made by `Model.compile`. It keeps the data as it was at that moment."""

    def __init__(self, compiled: Compiled, algorithm: str) -> None:
        self.algorithm = algorithm
        now = compiled.layout.declared
        declared = replace(
            now,
            families=[*now.families],
            variables=[*now.variables],
            terms=[*now.terms],
            constraints=[*now.constraints],
        )
        layout = replace(compiled.layout, declared=declared)
        self._compiled = replace(compiled, layout=layout, families=list(compiled.families))
        self._kind = registry.find(algorithm)
        self._split = split(compiled, self._kind.selector)
        parameters = parameters_of(declared)
        self._values = [(each, nodes.dense(each.value).copy()) for each in parameters]

    def __repr__(self) -> str:
        return f"Plan({self.algorithm!r})"

    def agent(self, family: Any, index: int | str) -> cp.Problem | None:
        """One agent's step, or None where that is a formula.

        The Parameter `price` has an entry for each resource that the agent touches. The ADMM
        family adds `target` and `penalty`, likewise, or under `linearized-admm` for each of the
        agent's variables. `family` is a family or its name, and `index` a place or a name.
        """
        families = {record.name: record for record in self._compiled.families}
        name = getattr(family, "name", family)
        if not isinstance(name, str) or name not in families:
            raise InputError(unknown("family", name, families))
        record = families[name]
        if isinstance(index, str):
            if index not in (record.names or ()):
                raise InputError(unknown("agent", index, record.names or ()))
            index = list(record.names or ()).index(index)
        if not (isinstance(index, Integral) and -record.count <= index < record.count):
            raise InputError(f"{name!r} has {record.count:,} agents, so there is no agent {index}")
        agent, kind = record.first + index % record.count, self._kind.agent_problem
        if kind is None or not (self._compiled.owner == agent).any():
            return None
        return lowering.agent_problem(self._compiled, self._split, agent, kind)

    def provider(self) -> cp.Problem | None:
        """The provider's step over `y`, or None where that is a formula."""
        kind = self._kind.provider_problem
        return (
            None if kind is None else lowering.provider_problem(self._compiled, self._split, kind)
        )

    def explain(self, *, latex: bool = False) -> str:
        """What each side solves, sends and knows, as plain text or as a whole LaTeX document."""
        from nummodel.export.sections import as_latex, as_text

        return (as_latex if latex else as_text)(self._sections(), self._title)

    def emit(
        self,
        folder: str | os.PathLike[str],
        *,
        tol: float = 1e-4,
        max_rounds: int | None = None,
        start: Any = None,
        seed: int = 0,
        **options: Any,
    ) -> Path:
        """Write Python that runs this plan with CVXPY, NumPy and SciPy alone. Returns the folder.

        The other arguments are those of `Model.solve`. Only files that an earlier `emit` wrote,
        and that nobody has edited, are replaced.
        """
        from nummodel.export import emitting
        from nummodel.export import folder as folders
        from nummodel.export.settings import Order

        compiled, path = self._compiled, folders.target(folder)
        emitting.check_emittable(compiled, self.algorithm)
        request = Request(self.algorithm, tol, max_rounds, start=start, seed=seed, options=options)
        begin = read_start(compiled, start)
        with interrupts.handled(), one_blas_thread():
            if compiled.central.entries <= _MOST_FOR_REFERENCE:
                best, optimum = driver.reference(compiled)
            else:
                source = ModelSource(compiled)
                best = driver.solve(source, Request(tol=min(tol / 100, 1e-6)))
                optimum = source.certificate
            if not max(best.gap, best.violation) <= tol / 10:
                raise NotApplicableError(
                    f"an emitted run needs an optimum to stop at, but the model's status is "
                    f"{best.status}: {best.message}"
                )
            x = begin.x
            if self._kind.peer_to_peer:
                x = endowment_of(compiled, LocalTraders(compiled, np.inf), request)
            order = Order(
                self.algorithm,
                options,
                tol,
                max_rounds,
                seed,
                x,
                start is not None,
                begin.shared,
                optimum,
            )
            folders.write(path, emitting.files(compiled, order, self._is_current))
        return path

    @property
    def _is_current(self) -> bool:
        """Whether the declared expressions still hold the data that was compiled."""
        return all(
            each.value is not None and np.array_equal(nodes.dense(each.value), value)
            for each, value in self._values
        )

    @property
    def _title(self) -> str:
        name = self._compiled.layout.declared.name
        return f"{name}: {self.algorithm}" if name else self.algorithm

    def _sections(self) -> list["Section"]:
        from nummodel.export.explanation import explanation

        return explanation(self._compiled, self.algorithm)


def sections_of(plan: Plan) -> list["Section"]:
    return plan._sections()
