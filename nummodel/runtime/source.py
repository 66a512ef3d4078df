"""What the driver solves: a source gives shards, and turns their best point into a result."""

from dataclasses import replace
from typing import Any, Protocol, cast

from nummodel.algorithms import registry
from nummodel.central import unboundedness
from nummodel.central.reference import solve_centrally
from nummodel.certificate.dual import no_bound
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
from nummodel.runtime.auto import why_refused
from nummodel.runtime.fingerprint import fingerprint
from nummodel.runtime.in_process import InProcess
from nummodel.runtime.loop import Outcome
from nummodel.runtime.monitor import AnyMonitor, Monitor, Placement
from nummodel.runtime.on_shards import OnShards
from nummodel.runtime.provider_part import ProviderPart
from nummodel.runtime.request import Request
from nummodel.runtime.results import Summary, conclude, record_of
from nummodel.runtime.rounds import ProviderRounds
from nummodel.runtime.start import Start, read_start
from nummodel.runtime.worker import Worker
from nummodel.subproblems.pair import Subproblems

# A central solve is tried, to explain a failure or as a last resort, up to this many entries.
_CENTRAL_LIMIT = 500_000
# Ranks compare about this many of each array's entries.
_COMPARED = 10_000
_MOST_PRICES_KEPT = 5000


class Source(Protocol):
    """A compiled model, or a spec that workers read in rows."""

    # Known once it is open. `compiled` is the whole model, or else the provider's side alone.
    compiled: Compiled
    start: Start
    entries: int  # a measure of the work of one round

    def settle(self, request: Request) -> Result | None:
        """Before any worker starts: refuse the request, or answer it if there is no optimum."""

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

    def settle(self, request: Request) -> Result | None:
        compiled, self._request = self.compiled, request
        if reason := why_refused(self.why_not, request):
            raise NotApplicableError(reason)
        self.start = read_start(compiled, request.start)
        if compiled.infeasible:
            ending = Ending(Status.INFEASIBLE, compiled.infeasible)
        elif reason := unboundedness.plainly_unbounded(compiled):
            ending = Ending(Status.UNBOUNDED, reason)
        elif request.engine != "local" and not compiled.is_agent_var.any():
            raise InputError("no agent has a variable of its own, so there is nothing to spread")
        else:
            return None
        x = self.start.x
        self.certificate = Certificate.of(
            Candidate.at(compiled, x), no_bound(compiled, x), request.tol
        )
        return conclude(self.certificate, Summary(request.algorithm, ending))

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
        compiled, best, tol = self.compiled, cast(Certificate | None, monitor.best), monitor.tol
        if monitor.best and isinstance(shards := monitor.placement, OnShards) and shards.gatherer:
            point, bound = monitor.best.candidate, monitor.best.dual_bound
            best = Certificate.of(shards.gatherer.point(point), shards.gatherer.bound(bound), tol)
        if run:
            summary = replace(summary, record=self._record(run))
        if outcome not in (Outcome.CERTIFIED, Outcome.TIME, Outcome.INTERRUPTED):
            began = clock.now()
            best, summary = self._with_central_solve(best, run, summary)
            summary = replace(summary, seconds=summary.seconds + clock.now() - began)
        if best is None:
            alone = Monitor(
                InProcess(compiled, self.start.x, LocalEngine()),
                compiled.objective,
                tol,
                self.entries,
            )
            alone.consider([Candidate.at(compiled, self.start.x)])
            best = cast(Certificate, alone.best)
        self.certificate = best
        return conclude(best, summary)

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
        rounds_left = request.max_rounds is None or summary.recorder.round < request.max_rounds
        # A central solve would hide the very faults that were asked for.
        last_resort = (
            request.algorithm == "auto" and rounds_left and not (run and run.faults.faulty)
        )
        suspect = best is None or best.candidate.violation > request.tol or best.gap > 0.1
        if (run and self.entries > limit) or not (last_resort or suspect):
            return best, summary
        try:
            found = solve_centrally(self.compiled)
        except KeyboardInterrupt:
            return best, replace(summary, ending=Ending(Status.STOPPED, "interrupted"))
        central = found.certificate.at(request.tol)
        if found.fault:
            return best, replace(summary, ending=found.fault)
        if last_resort and (
            best is None or central.optimal or found.certificate.error < best.error
        ):
            why = f"{summary.algorithm} fell short" if run else "There is nothing to split"
            note = f"{summary.note} {why}, so it was solved centrally."
            return central, replace(summary, algorithm="reference", note=note)
        return best, summary


def _outline(compiled: Compiled, request: Request) -> str:
    """A digest that differs where ranks drew their own random data. It is no proof of sameness."""
    program = compiled.central
    arrays = [program.cost, program.limit, program.lower, program.upper, program.rows.data]
    arrays += [each for layer in program.layers for each in (layer.matrix.data, layer.offset)]
    sampled = [(len(each), each[:: 1 + len(each) // _COMPARED]) for each in arrays]
    return fingerprint(sampled, request.common_settings())
