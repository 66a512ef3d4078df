"""A run whose points and bounds are in shards, and known to the driver by their sums."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.central import infeasibility
from nummodel.certificate.dual import DualBound, bound_of, no_bound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.verdict import Certified
from nummodel.files.archive import Content
from nummodel.ir.compiled import Compiled, join_duals
from nummodel.ir.program import Dual, Part, packed_dual
from nummodel.repair import primal
from nummodel.repair.dual import jointly_repaired
from nummodel.runtime.checkpoint import Checkpoint, Generation, NotSavedError, attempted
from nummodel.runtime.exact_sums import MOST_VARIABLES
from nummodel.runtime.monitor import Monitor
from nummodel.runtime.provider_part import ProviderPart, ShardedBound, ShardedPoint
from nummodel.runtime.start import Start
from nummodel.runtime.survey import LocalScales
from nummodel.runtime.worker import Beginning, InFlight, Name, Worker, WorkerState, gathered
from nummodel.subproblems.pair import Subproblems

_Monitor = Monitor[ShardedPoint, ShardedBound]


class Gatherer:
    """For a driver that holds the whole model: it repairs there, and hands the parts back."""

    def __init__(self, compiled: Compiled, provider: ProviderPart) -> None:
        self._compiled, self._provider, self._crew = compiled, provider, provider.engine

    def _joined(self, parts: list[tuple[Ints, Floats]], own: Floats) -> Floats:
        x = np.empty(self._compiled.count)
        x[~self._compiled.is_agent_var] = own
        return gathered(x, parts)

    def point(self, point: ShardedPoint) -> Candidate:
        parts = self._crew.query(Worker.gather_point, point.name)
        return Candidate.at(self._compiled, self._joined(parts, point.own))

    def bound(self, bound: ShardedBound) -> DualBound:
        compiled, private = self._compiled, self._compiled.private.blank_dual()
        parts, duals = self._crew.query(Worker.gather_bound, bound.name)
        response = self._joined(parts, bound.part.response[self._provider.count :])
        if bound.price is None:
            return no_bound(compiled, response)
        for (rows, layers), dual in duals:
            Part(compiled.private, compiled.is_agent_var, rows, list(layers)).scatter(dual, private)
        return bound_of(compiled, join_duals(private, bound.part.dual), response)

    def projected(self, point: ShardedPoint) -> ShardedPoint | None:
        if (found := primal.projected(self.point(point))) is None:
            return None
        name = "projected", point.name
        measured = self._crew.allreduce(Worker.scatter_point, name, found.x)
        return self._provider.point(name, measured, found.x[~self._compiled.is_agent_var])

    def repaired_bound(self, point: ShardedPoint, bound: ShardedBound) -> ShardedBound:
        given = self.bound(bound)
        if (found := jointly_repaired(self.point(point), given)) is given:
            return bound
        private, shared = self._compiled.split_dual(found.dual)
        name = "repaired", bound.name, point.name
        ours = self._provider.line(name, shared, found.response[~self._compiled.is_agent_var])
        theirs = self._crew.allreduce(
            Worker.scatter_bound, name, ours.price, found.response, private
        )
        return replace(ours, value=ours.part.value + theirs)


class OnShards:
    """Implements `monitor.Placement`. `own` is the start of the provider's variables."""

    def __init__(
        self, provider: ProviderPart, shards: int, own: Floats, model: Compiled | None = None
    ) -> None:
        self.provider, self.engine, self.shards, self._own = provider, provider.engine, shards, own
        self.gatherer = None if model is None else Gatherer(model, provider)
        self._model, self._tied = model, model is not None and bool(len(model.copied))
        self._serial, self._untidy, self._begun = 0, False, False

    def begin(
        self, beginning: Beginning, subproblems: Subproblems, point: ShardedPoint | None
    ) -> LocalScales:
        scales = self.engine.allreduce(Worker.begin, beginning, point.name if point else None)
        first, self._begun, self._beginning = not self._begun, True, beginning
        # A small model is surveyed here, so that its run starts alike to the last digit.
        small = len(subproblems.split.agent_vars) <= MOST_VARIABLES
        return LocalScales.of_all(subproblems) if first and small and self._model else scales

    def start_at(self, start: Start, best: Certified[ShardedPoint, ShardedBound]) -> Start:
        x = start.x.copy()
        if self._model:
            x[~self._model.is_agent_var] = best.candidate.own
        return Start(x, best.dual_bound.part.dual)

    def before_step(self, monitor: _Monitor, keys: tuple[str, ...], evaluated: bool) -> None:
        self._serial += 1
        self.engine.forget()
        if self._untidy:
            held = [each.name for each in monitor.held_points().values()] + [
                monitor.dual_bound.name
            ]
            held += [monitor.best.dual_bound.name] if monitor.best else []
            self.engine.defer(Worker.keep, frozenset(held))
            self._untidy = False
        if evaluated and not self._tied:
            for key in keys:
                self.engine.prefetch(Worker.measure, (key, self._serial), key, ())

    def points(self, keys: Sequence[str | None], own: Floats) -> list[ShardedPoint]:
        self._untidy, ties = True, tuple(own.tolist()) if self._tied else ()
        for key in keys:
            self.engine.prefetch(Worker.measure, (key, self._serial), key, ties)
        sums = {
            key: self.engine.cached(Worker.measure, (key, self._serial), key, ties) for key in keys
        }
        return [self.provider.point((key, self._serial), sums[key], own) for key in keys]

    def is_sane(self, point: ShardedPoint) -> bool:
        return point.sane

    def is_finite(self, point: ShardedPoint) -> bool:
        return point.finite

    def _bound(self, name: Name, dual: Dual | None, near: Name, own: Floats) -> ShardedBound:
        bound = self.provider.line(name, dual, own)
        theirs = self.engine.allreduce(Worker.bound, name, bound.price, near)
        return replace(bound, value=bound.part.value + theirs)

    def no_bound(self) -> ShardedBound:
        return self._bound("no bound", None, None, self._own)

    def bound_at(self, subproblems: Subproblems, price: Floats, near: ShardedPoint) -> ShardedBound:
        load = near.part.x[: self.provider.count]
        if subproblems.split.selector:
            load = self.engine.allreduce(Worker.load, near.name)
        dual = subproblems.provider.explain(price, load)
        return self._bound(("bound", self._serial), dual, near.name, near.own)

    def certificate(
        self, point: ShardedPoint, bound: ShardedBound, tol: float
    ) -> Certified[ShardedPoint, ShardedBound]:
        return Certified(self.provider.terms(point, bound), tol, candidate=point, dual_bound=bound)

    def scaled_back(self, point: ShardedPoint) -> ShardedPoint | None:
        return self.provider.scaled_back(point)

    def mixed(self, point: ShardedPoint, anchor: ShardedPoint) -> ShardedPoint | None:
        return self.provider.mixed(point, anchor)

    def projected(self, point: ShardedPoint) -> ShardedPoint | None:
        return (self.gatherer or self.provider).projected(point)

    def repaired_bound(self, point: ShardedPoint, bound: ShardedBound) -> ShardedBound:
        if self.gatherer is None or bound.price is None:
            return bound
        return self.gatherer.repaired_bound(point, bound)

    def why_infeasible(self, bound: ShardedBound) -> str | None:
        if self.gatherer is None or self._model is None:
            return None
        return infeasibility.shown_by_prices(self._model, self.gatherer.bound(bound).dual)

    def _state(self, monitor: _Monitor, in_flight: InFlight) -> WorkerState:
        names = {role: point.name for role, point in monitor.held_points().items()}
        bound = monitor.dual_bound
        return WorkerState(self._beginning, names, bound.name, bound.price, in_flight)

    def save(
        self, checkpoint: Checkpoint, common: Content, monitor: _Monitor, in_flight: InFlight
    ) -> None:
        engine, state, bound = self.engine, self._state(monitor, in_flight), monitor.dual_bound
        own = {role: point.own for role, point in monitor.held_points().items()}
        saved: Content = {"own": own | {"response": bound.part.response[self.provider.count :]}}
        if bound.price is not None:
            saved["shared"] = packed_dual(bound.part.dual)
        generation = engine.leaders(checkpoint.begin(self.shards))
        failures = engine.query(Worker.write, state, generation)
        if engine.leads and not failures:
            failures = attempted(lambda: checkpoint.commit(generation, common | {"judge": saved}))
        if failures := engine.leaders(failures):  # no rank goes on before the commit has ended
            generation.discard_parts()
            raise NotSavedError(failures[0])
        if engine.replaces:
            engine.saved(lambda _: [(Worker.restore, state, generation)], None)

    def restore(
        self, saved: Content, generation: Generation, monitor: _Monitor, in_flight: InFlight
    ) -> None:
        own, dual = saved["own"], Dual(**saved["shared"]) if "shared" in saved else None
        bound = self.provider.line("restored", dual, own["response"])
        roles: dict[str, Name] = {role: role for role in own if role != "response"}
        state = WorkerState(self._beginning, roles, bound.name, bound.price, in_flight)
        theirs, sums = self.engine.allreduce(Worker.restore, state, generation)
        points = {role: self.provider.point(role, sums[role], own[role]) for role in roles}
        monitor.resume(replace(bound, value=bound.part.value + theirs), points)

    def back_up(self, monitor: _Monitor, in_flight: InFlight) -> None:
        """Only a driver that holds the whole model has the memory for the workers' state."""
        if self._model:
            state = self._state(monitor, in_flight)
            self.engine.saved(lambda kept: [(Worker.restore, state, kept)], (Worker.capture, state))
