"""What the driver solves: a source gives shards, and turns their best point into a result."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, Protocol, cast

import numpy as np

from nummodel.algorithms import registry
from nummodel.central import unboundedness
from nummodel.central.own_rows import why_an_agent_cannot
from nummodel.central.reference import solve_centrally
from nummodel.certificate.primal import Candidate
from nummodel.certificate.verdict import Certificate
from nummodel.compiler import properties
from nummodel.engines.engine import Call, Engine, LocalEngine
from nummodel.errors import InputError, NotApplicableError
from nummodel.ir.compiled import Compiled
from nummodel.ir.partition import Partition
from nummodel.ir.sharing import SharingForm, split
from nummodel.kernels import clock
from nummodel.model.declaration import Declaration
from nummodel.result import Ending, Result, Status
from nummodel.result.records import RunRecord
from nummodel.runtime.auto import Budget, automatic_order, splits, why_refused
from nummodel.runtime.fingerprint import fingerprint
from nummodel.runtime.in_process import InProcess
from nummodel.runtime.loop import Outcome
from nummodel.runtime.monitor import AnyMonitor, Monitor, Placement
from nummodel.runtime.on_shards import OnShards
from nummodel.runtime.provider_part import ProviderPart
from nummodel.runtime.request import Request
from nummodel.runtime.results import Summary, central_ending, conclude, record_of
from nummodel.runtime.rounds import ProviderRounds
from nummodel.runtime.start import Start, read_start
from nummodel.runtime.trace import IterationInfo
from nummodel.runtime.worker import Worker
from nummodel.subproblems.pair import Subproblems

# A central solve is tried, to explain a failure or as a last resort, up to this many entries.
_CENTRAL_LIMIT = 500_000
# Where nobody asked for rounds, only its memory limits it.
_CENTRAL_LIMIT_IF_FREE = 20_000_000
_FINAL = Outcome.CERTIFIED, Outcome.TIME, Outcome.INTERRUPTED, Outcome.INFEASIBLE
_INTERRUPTED = Ending(Status.STOPPED, "interrupted")
# Ranks compare about this many of each array's entries.
_COMPARED = 10_000
_MOST_PRICES_KEPT = 5000


class Source(Protocol):
    """A compiled model, or a spec that workers read in rows."""

    # Known once it is open. `compiled` is the whole model, or else the provider's side alone.
    compiled: Compiled
    start: Start
    entries: int  # a measure of the work of one round
    budget: Budget | None  # where a central solve may take the place of the rounds

    def settle(self, request: Request) -> Result | None:
        """Before any worker starts: refuse the request, or answer it if there is no optimum."""

    def methods(self, request: Request) -> Iterator[str]:
        """Those that `auto` tries, each if the last one stalls."""

    def open(self, request: Request, engine: Engine) -> Placement[Any, Any]:
        """Give each worker its shard."""

    def why_not(self, name: str) -> str | None:
        """Why the model lacks one of `compiler.properties`."""

    def sharing_form(self, selector: bool | None) -> SharingForm: ...

    def coupling_norm(self, subproblems: Subproblems) -> float: ...

    def identity(self) -> Declaration | str:
        """What a checkpoint knows the model by."""

    def conclude(
        self, monitor: AnyMonitor, run: ProviderRounds | None, outcome: Outcome, summary: Summary
    ) -> Result: ...


class ModelSource:
    """Implements `Source` for a model that the driver holds. It keeps the run's `certificate`."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.entries = compiled, compiled.central.entries
        self.budget: Budget | None = None

    @cached_property
    def certificate(self) -> Certificate:
        """That of the start, until a run concludes with a better one."""
        placement = InProcess(self.compiled, self.start.x, LocalEngine())
        alone = Monitor(placement, self.compiled.objective, self._request.tol, self.entries)
        point = Candidate.at(self.compiled, self.start.x)
        with suppress(clock.OutOfTime):
            alone.consider([point])
        return cast(Certificate, alone.best or Certificate.of(point, alone.dual_bound, alone.tol))

    def settle(self, request: Request) -> Result | None:
        compiled, self._request = self.compiled, request
        if reason := why_refused(self.why_not, request):
            raise NotApplicableError(reason)
        self.start, began = read_start(compiled, request.start), clock.now()
        try:
            return self._settle(request, began)
        except KeyboardInterrupt:
            if request.engine != "local":  # the other ranks would go on alone
                raise
            return self._concluded(None, Summary(request.algorithm, _INTERRUPTED), began)

    def _settle(self, request: Request, began: float) -> Result | None:
        compiled = self.compiled
        self._methods = automatic_order(self, request.network)
        if not (request.needs_rounds or compiled.infeasible):
            self.budget = Budget(compiled, request.tol)
            if (first := next(later := self.budget.methods(self), None)) is None:
                summary = Summary("auto", _INTERRUPTED)
                return self._concluded(*self._with_central_solve(None, None, summary), began)
            self._methods = chain([first], later)
        if ending := self._plain_fault():
            return self._concluded(None, Summary(request.algorithm, ending), began)
        if request.engine != "local" and not compiled.is_agent_var.any():
            raise InputError("no agent has a variable of its own, so there is nothing to spread")
        return None

    def _plain_fault(self) -> Ending | None:
        """Why there is no optimum, where that takes no round."""
        compiled = self.compiled
        # Ranks must agree, so no clock may cut this short for some of them.
        with suppress(clock.OutOfTime), clock.lifted(self._request.engine != "local"):
            if reason := compiled.infeasible or why_an_agent_cannot(compiled):
                return Ending(Status.INFEASIBLE, reason)
            if reason := unboundedness.plainly_unbounded(compiled):
                return Ending(Status.UNBOUNDED, reason)
        return None

    def methods(self, request: Request) -> Iterator[str]:
        return self._methods

    def open(self, request: Request, engine: Engine) -> InProcess | OnShards:
        compiled, start = self.compiled, self.start.x
        if request.engine == "local":
            return InProcess(compiled, start, engine)
        if not engine.alike(_outline(compiled, request)):
            raise InputError(
                "the ranks were given different models or settings; every rank must make the same "
                "call on the same data, so seed whatever is random"
            )
        partition, forms = Partition(compiled, engine.size), split(compiled, False)

        def recipe(index: int) -> Call | None:
            if index >= partition.count:
                return None
            shard = partition.cut(index)
            return Worker, shard, None if request.start is None else start[shard.keys]

        engine.start(recipe)
        provider = ProviderPart(engine, compiled, forms.provider, forms.provider_vars)
        return OnShards(provider, partition.count, start[forms.provider_vars], compiled)

    def why_not(self, name: str) -> str | None:
        return properties.why_not(self.compiled, name)

    def sharing_form(self, selector: bool | None) -> SharingForm:
        return split(self.compiled, selector)

    def coupling_norm(self, subproblems: Subproblems) -> float:
        return subproblems.agents.coupling_norm()

    def identity(self) -> Declaration | str:
        declared = self.compiled.layout.declared
        return (declared.digest and declared.digest(declared)) or declared

    def conclude(
        self, monitor: AnyMonitor, run: ProviderRounds | None, outcome: Outcome, summary: Summary
    ) -> Result:
        """Shards' sums are worked out afresh on the gathered point, and audited."""
        best, tol = cast(Certificate | None, monitor.best), monitor.tol
        if monitor.best and isinstance(shards := monitor.placement, OnShards) and shards.gatherer:
            point, bound = monitor.best.candidate, monitor.best.dual_bound
            best = Certificate.of(shards.gatherer.point(point), shards.gatherer.bound(bound), tol)
        if run:
            summary = replace(summary, record=self._record(run))
        began = clock.now()
        if outcome not in _FINAL:
            best, summary = self._with_central_solve(best, run, summary)
        return self._concluded(best, summary, began)

    def _concluded(self, best: Certificate | None, summary: Summary, began: float) -> Result:
        self.certificate = best = best or self.certificate
        if summary.algorithm == "reference" and not summary.recorder.rows:
            # What reads a run's trace finds its one point there.
            compiled, terms = self.compiled, best.terms
            value, bound = compiled.objective(terms.value), compiled.objective(terms.bound)
            info = IterationInfo(value, bound, bound, best.gap, terms.violation.share, best.error)
            summary.recorder.note("reference", info, None, np.zeros(0))
        return conclude(best, replace(summary, seconds=summary.seconds + clock.now() - began))

    def _record(self, run: ProviderRounds) -> RunRecord:
        """An algorithm's state is kept if a theorem reads it, and it is small or was asked for."""
        algorithm, form, request = run.algorithm, run.subproblems.split, self._request
        start = (
            self.start.x
            if run.round == run.recorder.round
            else run.subproblems.joined(run.subproblems.start)
        )
        record = record_of(
            self.compiled, request, run.name, run.recorder, algorithm.ended, start, start
        )
        record = replace(record, rounds=run.round)
        small = len(algorithm.price) <= _MOST_PRICES_KEPT
        if not (registry.entry(run.name).has_theorems and (small or request.record)):
            return record
        state = {}
        if isinstance(run.placement, InProcess) and len(algorithm.offers) > 1:
            state = {key: each for key, each in run.placement.state.items() if each.ndim == 1}
        elif len(algorithm.offers) > 1:
            state = {key: form.agents_part(run.gathered(key)) for key in algorithm.offers}
        return replace(record, provider=run.provider_state(), agents=state)

    def _with_central_solve(
        self, best: Certificate | None, run: ProviderRounds | None, summary: Summary
    ) -> tuple[Certificate | None, Summary]:
        """To explain a run that fell short or, for `auto`, to finish it."""
        request = self._request
        # Whoever caps the rounds does not expect to wait for a long central solve.
        limit = _CENTRAL_LIMIT if request.max_rounds is None else _CENTRAL_LIMIT // 50
        limit = _CENTRAL_LIMIT_IF_FREE if self.budget else limit
        rounds_left = request.max_rounds is None or summary.recorder.round < request.max_rounds
        # A central solve would hide the very faults that were asked for.
        last_resort = (
            request.algorithm == "auto" and rounds_left and not (run and run.faults.faulty)
        )
        suspect = best is None or best.candidate.violation > request.tol or best.gap > 0.1
        if (run and self.entries > limit) or not (last_resort or suspect):
            return best, summary
        try:
            found = solve_centrally(self.compiled, tol=request.tol)
        except KeyboardInterrupt:
            return best, replace(summary, ending=_INTERRUPTED)
        central, ending = found.certificate, central_ending(found, request.time_limit)
        if found.fault:
            return best or central, replace(summary, ending=ending)
        if not last_resort:
            return best, summary
        if found.out_of_time or not run:
            summary = replace(summary, ending=ending)
        if best and not central.optimal and central.error >= best.error:
            return best, summary
        why = "Rounds would take longer" if splits(self.compiled) else "There is nothing to split"
        why = f"{summary.algorithm} fell short" if run else why
        note = f"{summary.note} {why}, so it was solved centrally."
        return central, replace(summary, algorithm="reference", note=note)


def _outline(compiled: Compiled, request: Request) -> str:
    """A digest that differs where ranks drew their own random data. It is no proof of sameness."""
    program = compiled.central
    arrays = [program.cost, program.limit, program.lower, program.upper, program.rows.data]
    arrays += [each for layer in program.layers for each in (layer.matrix.data, layer.offset)]
    sampled = [(len(each), each[:: 1 + len(each) // _COMPARED]) for each in arrays]
    return fingerprint(sampled, request.common_settings())
