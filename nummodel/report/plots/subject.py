"""A run together with its model: the optimum, the iterates and the prices that plots read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nummodel.algorithms import registry
from nummodel.algorithms.dual_decomposition import DualDecomposition
from nummodel.algorithms.protocol import Algorithm
from nummodel.api import verifying
from nummodel.arrays import Floats, Ints
from nummodel.certificate.verdict import Certificate
from nummodel.errors import InputError
from nummodel.ir.compiled import Compiled
from nummodel.ir.layout import price_sign
from nummodel.ir.reading import read_point
from nummodel.ir.sharing import SharingForm, split
from nummodel.result import Ending, Result, Status, has_point
from nummodel.runtime.results import Summary, conclude
from nummodel.subproblems.pair import Subproblems
from nummodel.verification import foreign, oracle
from nummodel.verification.findings import Report, run_of

_TOL = 1e-4


def checked_run(run: object) -> Result:
    run = run_of(run) if isinstance(run, Report) else run
    if not isinstance(run, Result):
        raise InputError(f"expected a nummodel.Result or Report to plot, not {type(run).__name__}")
    if not has_point(run):
        raise InputError(f"there is nothing to plot: the model is {run.status}")
    return run


def settled_prices(run: Result, name: str) -> Floats:
    """At an optimum a row with room has no price. A solver's residue there would fill the plot."""
    if run.status != "optimal" or name not in list(run.slack):
        return run.prices[name]
    return np.where(run.slack[name] > 0.05, 0.0, run.prices[name])


@dataclass(frozen=True, eq=False)
class Subject:
    compiled: Compiled
    run: Result

    @staticmethod
    def of(model: object, run: object) -> "Subject":
        subject = Subject(verifying.checked(model)._compiled(), checked_run(run))
        subject.point(subject.run.values)  # refuses another model's result
        return subject

    def point(self, arrays: Any) -> Floats:
        return read_point(self.compiled, arrays, self.compiled.nominal_point, "the result")

    @cached_property
    def true_optimum(self) -> Certificate:
        true_optimum = oracle.optimum_of(self.compiled, _TOL)
        if true_optimum.fault:
            raise InputError(f"there is no optimum to plot: the model is {true_optimum.fault[0]}")
        if true_optimum.certificate.error > _TOL:
            known = f"it is known only to {true_optimum.certificate.error:.2g}"
            raise InputError(f"there is no optimum to plot: {known}")
        return true_optimum.certificate

    @cached_property
    def optimum(self) -> Result:
        return conclude(
            self.true_optimum.at(_TOL),
            Summary("reference", Ending(Status.STOPPED, "it is not certified")),
        )

    def recorded(self) -> int:
        """How many iterates the run kept."""
        if not len(self.run.trace.iterates):
            raise InputError("this plot needs the iterates of a run: solve with record=True")
        return len(self.run.trace.iterates)

    def iterates(self, places: Ints) -> Floats:
        return np.array([self.point(self.run.trace.iterates[place]) for place in places.tolist()])

    @cached_property
    def kind(self) -> type[Algorithm]:
        self.recorded()
        name = self.run.algorithm
        if name == foreign.NAME and self.run.trace.prices:
            return DualDecomposition  # whose prices are on the same resources
        if name in ("reference", foreign.NAME) or registry.find(name).peer_to_peer:
            raise InputError(f"this plot needs a method that posts prices, and {name} posts none")
        return registry.find(name)

    @property
    def split(self) -> SharingForm:
        return split(self.compiled, self.kind.selector)

    @cached_property
    def subproblems(self) -> Subproblems:
        """Fresh agents and provider, to be asked what the run did not ask them."""
        return Subproblems.of(
            self.compiled, self.kind.selector, self.true_optimum.candidate.x, self.kind.steps
        )

    @cached_property
    def optimal_price(self) -> Floats:
        """For each resource, as the method's own prices are."""
        return self.subproblems.provider.price_of(
            self.compiled.split_dual(self.true_optimum.dual_bound.dual)[1]
        )

    def priced_places(self) -> Ints:
        """The rounds that have a price for each resource; `auto` may begin with other ones."""
        count, prices = len(self.split.source), self.run.trace.prices
        first = 0
        while first < len(prices) and len(prices[first]) != count:
            first += 1
        if not count or first == len(prices):
            raise InputError("the run recorded no prices")
        return np.arange(first, len(prices))

    def resource(self, index: int) -> tuple[str, str, float]:
        """Whose price a resource's is, its name, and the sign with which a `Result` gives it."""
        compiled, source = self.compiled, int(self.split.source[index])
        if self.split.selector:
            return "cost", compiled.column_name(source), 1.0
        if source >= len(compiled.shared.limit):
            return "cost", f"the cost's input {index}", 1.0
        row = len(compiled.private.limit) + source
        sign = float(np.sign(self.split.provider.rows[source, index]))
        records = compiled.layout.declared.constraints
        holder = np.searchsorted(compiled.layout.constraint_starts, compiled.origin[row], "right")
        if holder > len(records):
            return "", compiled.row_name(row), sign
        record = records[holder - 1]
        return record.name, compiled.row_name(row), sign * price_sign(record)
