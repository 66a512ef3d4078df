"""The source of a run in which no process holds all agents."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np
import scipy.sparse as sp

from nummodel.algorithms import registry
from nummodel.certificate.audit import Audit, as_declared
from nummodel.certificate.verdict import Certificate, Certified
from nummodel.compiler.pipeline import compile_model
from nummodel.engines.engine import Call, Engine
from nummodel.errors import InputError, NotApplicableError, NummodelError
from nummodel.ir.compiled import Compiled
from nummodel.ir.partition import NotPartitionable, Scales, submodel
from nummodel.ir.sharing import SharingForm, split
from nummodel.model.declaration import FamilyRecord
from nummodel.result import Result
from nummodel.result.named import Named
from nummodel.runtime import results
from nummodel.runtime.auto import Budget, automatic_order, why_local_only, why_refused
from nummodel.runtime.coupling import checked_ranges, ends_of
from nummodel.runtime.fingerprint import fingerprint
from nummodel.runtime.loop import Outcome
from nummodel.runtime.monitor import AnyMonitor
from nummodel.runtime.on_shards import OnShards
from nummodel.runtime.provider_part import ProviderPart, ShardedBound, ShardedPoint
from nummodel.runtime.request import Request
from nummodel.runtime.results import Summary
from nummodel.runtime.rounds import ProviderRounds
from nummodel.runtime.rows.reader import Declared, Reader, Totals
from nummodel.runtime.rows.remote import Scattered, ScatteredArray
from nummodel.runtime.rows.worker import RowsWorker, ShardBuilder, Unfit
from nummodel.runtime.start import Start
from nummodel.runtime.worker import Worker
from nummodel.subproblems.pair import Subproblems

R = TypeVar("R")
# The driver learns the shared formulas from this many agents, and a worker gets no fewer.
_SAMPLE = 97
_NONE = np.zeros(0, dtype=np.int64)


def _fit(reply: tuple[R | None, Unfit | None]) -> R:
    found, unfit = reply
    if unfit or found is None:
        raise NotPartitionable(unfit.reason if unfit else "no worker has rows of it")
    return found


class RowsSource:
    """Implements `source.Source`. Its `compiled` is the provider's side, as a model over the forms.

    It raises `NotPartitionable` where the model must be read whole.
    """

    compiled: Compiled
    start: Start
    entries: int
    budget: Budget | None = None

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._reasons: dict[str, str | None] = {
            # The methods that ask for this have a provider who sees every agent.
            "no shared constraints": "cannot run on a spec that is read in rows"
        }

    def methods(self, request: Request) -> Iterator[str]:
        return automatic_order(self, request.network)

    def settle(self, request: Request) -> None:
        if request.start is not None or request.record:
            raise NotPartitionable("a start, or a record of the iterates, has every agent in it")
        if request.network and (np.ndim(request.network.drop) or np.ndim(request.network.active)):
            raise NotPartitionable("the faults are given agent by agent")
        if reason := why_local_only(request):
            raise NotApplicableError(reason)
        if request.algorithm != "auto" and registry.find(request.algorithm).selector:
            raise NotPartitionable(f"the provider of {request.algorithm} sees every agent")

    def open(self, request: Request, engine: Engine) -> OnShards:
        reader, self._engine = self._reader, engine
        self._shards = min(engine.size, reader.agents // _SAMPLE)
        if not engine.alike(fingerprint(reader.content, reader.agents, request.common_settings())):
            raise InputError("the ranks were given different specs or settings")
        engine.start(self._recipe)
        totals: Totals = {}
        while (found := _fit(engine.allreduce(ShardBuilder.read, totals))).needed is not None:
            totals = totals | found.needed
        self._sums = {
            text: (c, (used > 0).astype(float)) for text, (c, used) in (found.sums or {}).items()
        }
        self._couple(self._shared_model(totals))
        if reason := why_refused(self.why_not, request):
            raise NotApplicableError(reason)
        return OnShards(self._provider, self._shards, np.zeros(0))

    def _recipe(self, index: int) -> Call | None:
        first, last = (self._reader.agents * each // self._shards for each in (index, index + 1))
        return (
            (ShardBuilder, self._reader, index, range(first, last))
            if index < self._shards
            else None
        )

    def _shared_model(self, totals: Totals) -> Compiled:
        try:
            declared = self._reader.declare(range(_SAMPLE), totals, self._sums, {})
            assert isinstance(declared, Declared), "the workers have given every total"
            self._declared, shared = declared, compile_model(declared.shared)
        except NummodelError as error:
            raise NotPartitionable(str(error)) from None
        if shared.infeasible or shared.has_helpers or len(shared.priceless):
            raise NotPartitionable("its shared formulas need the presolve of the whole model")
        return shared

    def _couple(self, shared: Compiled) -> None:
        engine, of_sums = self._engine, split(shared, False)
        places = shared.layout.arrays(np.arange(shared.count, dtype=float))
        if not (count := of_sums.matrix.shape[0]):
            raise NotPartitionable("it has no shared constraint or curved cost")
        read = [places[each.variable.name()].ravel() for each in self._declared.sums]
        columns = np.concatenate(read).astype(int)
        forms, cost = of_sums.matrix[:, columns], of_sums.linear_cost[columns]
        ends, used = _fit(engine.allreduce(ShardBuilder.couple, forms, cost))
        if not used.all():
            raise NotPartitionable("the terms of a shared formula cancel")
        lower, upper = ends_of(*ends)
        program = replace(of_sums.provider, lower=lower, upper=upper)
        allowed = checked_ranges(program).bounds[:, :count]
        ends, constant, self.entries = _fit(
            engine.advance(ShardBuilder.settle, program, allowed, ends, used)
        )
        engine.mark_started()
        lower, upper = ends_of(*ends)
        program = replace(program, lower=lower, upper=upper)
        self._provider = ProviderPart(engine, shared, program, _NONE)
        part = self._provider.compiled
        scales = replace(Scales.of(part, slice(None)), box=(lower, upper))
        self.compiled = replace(
            submodel(part, part.private, program, scales),
            constant=shared.constant + constant,
            families=[FamilyRecord("", self._reader.agents, None, 0)],
        )
        each, same = np.arange(count), sp.eye_array(count, format="csr")
        self._form = SharingForm(
            part.private, program, same, each, _NONE, np.zeros(count), False, each
        )
        self.start = Start(part.nominal_point)

    def why_not(self, name: str) -> str | None:
        """A property holds if it does on every shard."""
        if name not in self._reasons:
            self._reasons[name] = next(iter(self._engine.query(RowsWorker.why_not, name)), None)
        return self._reasons[name]

    def sharing_form(self, selector: bool | None) -> SharingForm:
        if selector:
            raise NotPartitionable("its checkpoint is of a method whose provider sees every agent")
        return self._form

    def coupling_norm(self, subproblems: Subproblems) -> float:
        gram = self._engine.allreduce(Worker.gram).toarray()
        return float(np.sqrt(np.linalg.eigvalsh(gram).max()))

    def identity(self) -> str:
        return self._reader.identity(self._engine.query(RowsWorker.checksums, self._shards))

    def conclude(
        self, monitor: AnyMonitor, run: ProviderRounds | None, outcome: Outcome, summary: Summary
    ) -> Result:
        """Each worker audits its own rows, and keeps them."""
        if monitor.best is None:
            monitor.consider(monitor.placement.points((None,), np.zeros(0)))
        best = cast(Certified[ShardedPoint, ShardedBound], monitor.best)
        point, bound = best.candidate, best.dual_bound
        theirs = self._engine.query(RowsWorker.audit, point.name, bound.name, best.terms.regret)
        totals = {
            each.variable.id: (theirs.sums[each.text].ravel() - self._sums[each.text][0])[None]
            for each in self._declared.sums
        }
        # The shared formulas, at the sums that the user's own expressions give.
        shared = Audit.of(as_declared(point.part, totals))
        audit, worst = shared + theirs.audit, point.part.worst + shared.violation
        ours = "a shared function leaves its domain"
        if worst.kind == "row":
            ours = worst.describe(self._provider.compiled)
        words = (
            max([(worst.share, ours), *theirs.violations])[1],
            theirs.regret,
            max(theirs.open_sides),
        )
        prices, slack = results.row_prices(
            Certificate(best.terms, best.tol, candidate=point.part, dual_bound=bound.part)
        )
        left = self._left_with_workers(point, bound)
        arrays = (
            left.added_to(Named("variable", {}), left.values),
            left.added_to(prices, left.prices),
            slack,
        )
        found = audit.applied(best, self.compiled.constant)
        return results.result_of(
            self.compiled, found, 0.0 - audit.value, words, arrays, bound.part.dual, summary, left
        )

    def _left_with_workers(self, point: ShardedPoint, bound: ShardedBound) -> Scattered:
        """The variables, and the cost's marginal price, which is as large."""
        shared, dual = self._provider.program, bound.part.dual
        if all(layer.function.smooth for layer in shared.layers) and not len(shared.limit):
            dual = shared.tangent(point.part.point)
        slope = shared.vjp(shared.cost, dual.slopes)[: shared.count]
        costly = shared.reached(shared.cost != 0)[: shared.count].astype(float)
        read = self._engine.advance(RowsWorker.retire, point.name, slope, costly)
        values, costs = {}, []
        for record in self._declared.agents.variables:
            shape = self._reader.agents, *record.variable.shape[1:]
            labels = None, *record.labels[1:]
            values[record.name] = ScatteredArray(shape, labels, [("values", record.name, shape)])
            if read[record.name]:
                costs.append(ScatteredArray(shape, labels, [("cost", record.name, shape)]))
        if len(costs) > 1:
            length = sum(int(np.prod(each.shape)) for each in costs)
            costs = [ScatteredArray((length,), (None,), [each.segments[0] for each in costs])]
        self._engine.stay([call for each in (*values.values(), *costs) for call in each.calls])
        return Scattered(self._engine, self._shards, values, {"cost": costs[0]} if costs else {})
