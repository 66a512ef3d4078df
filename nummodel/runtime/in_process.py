"""A run whose points and bounds are those of the whole model, in this process."""

from collections.abc import Sequence

import numpy as np

from nummodel.algorithms.protocol import State
from nummodel.arrays import Floats
from nummodel.central import infeasibility
from nummodel.certificate.dual import DualBound, bound_of, no_bound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.verdict import Certificate, Certified
from nummodel.engines.engine import Engine
from nummodel.files.archive import Content
from nummodel.ir.compiled import Compiled, join_duals
from nummodel.ir.partition import Shard
from nummodel.ir.program import Dual, packed_dual
from nummodel.repair import bounds, dual, primal
from nummodel.runtime.checkpoint import Checkpoint, Generation
from nummodel.runtime.monitor import Monitor
from nummodel.runtime.start import Start
from nummodel.runtime.survey import LocalScales
from nummodel.runtime.worker import Beginning, InFlight, Worker, is_sane
from nummodel.subproblems.pair import Subproblems

_Monitor = Monitor[Candidate, DualBound]


class InProcess:
    """Implements `monitor.Placement`. The one shard includes the provider's part."""

    def __init__(self, compiled: Compiled, start: Floats, engine: Engine) -> None:
        self.compiled, self._start, self.engine = compiled, start, engine

    def begin(
        self, beginning: Beginning, subproblems: Subproblems, point: Candidate | None
    ) -> LocalScales:
        self._subproblems = subproblems
        self._worker = worker = Worker(Shard.of_all(self.compiled, subproblems.split.agent_vars))
        self.engine.start(lambda _: (lambda: worker,))
        scales = LocalScales.of_all(subproblems)
        worker.attach(beginning, subproblems.agents, subproblems.start)
        return scales

    @property
    def state(self) -> State:
        return self._worker.state

    def start_at(self, start: Start, best: Certified[Candidate, DualBound]) -> Start:
        return Start(best.candidate.x, self.compiled.split_dual(best.dual_bound.dual)[1])

    def before_step(self, monitor: _Monitor, keys: tuple[str, ...], evaluated: bool) -> None:
        """Nothing travels, so nothing is worth asking for ahead."""

    def points(self, keys: Sequence[str | None], own: Floats) -> list[Candidate]:
        arrays = (
            self._subproblems.joined(self._worker.state[k]) if k else self._start for k in keys
        )
        return [Candidate.at(self.compiled, x) for x in arrays]

    def is_sane(self, point: Candidate) -> bool:
        return is_sane(point.x, self.compiled.x_scale)

    def is_finite(self, point: Candidate) -> bool:
        return bool(np.isfinite(point.x).all())

    def no_bound(self) -> DualBound:
        return no_bound(self.compiled, self._start)

    def bound_at(self, subproblems: Subproblems, price: Floats, near: Candidate) -> DualBound:
        load = subproblems.agents.load(subproblems.split.agents_part(near.x))
        return bounds.bound_at(subproblems, subproblems.provider.explain(price, load), near.x)

    def certificate(self, point: Candidate, bound: DualBound, tol: float) -> Certificate:
        return Certificate.of(point, bound, tol)

    def scaled_back(self, point: Candidate) -> Candidate | None:
        return primal.scaled_back(point)

    def mixed(self, point: Candidate, anchor: Candidate) -> Candidate | None:
        return primal.mixed(point, anchor)

    def projected(self, point: Candidate) -> Candidate | None:
        return primal.projected(point)

    def repaired_bound(self, point: Candidate, bound: DualBound) -> DualBound:
        return dual.jointly_repaired(point, bound)

    def why_infeasible(self, bound: DualBound) -> str | None:
        return infeasibility.shown_by_prices(self.compiled, bound.dual)

    def save(
        self, checkpoint: Checkpoint, common: Content, monitor: _Monitor, in_flight: InFlight
    ) -> None:
        form, bound = self._subproblems.split, monitor.dual_bound
        points = {role: point.x for role, point in monitor.held_points().items()}
        points["response"] = bound.response
        saved: Content = {"own": {role: x[form.provider_vars] for role, x in points.items()}}
        if np.isfinite(bound.constant):
            private, shared = self.compiled.split_dual(bound.dual)
            saved |= {"private": packed_dual(private), "shared": packed_dual(shared)}
        tables = self._worker.tables({role: form.agents_part(x) for role, x in points.items()})
        checkpoint.write(common | {"judge": saved}, tables)

    def restore(
        self, saved: Content, generation: Generation, monitor: _Monitor, in_flight: InFlight
    ) -> None:
        """Without the private dual, which depends on the sharding, the agents answer again."""
        compiled, form, points = self.compiled, self._subproblems.split, {}
        parts, bound = self._worker.restore_agents(generation.pick, in_flight), monitor.dual_bound
        for role, own in saved["own"].items():
            x = points[role] = np.empty(compiled.count)
            x[form.agent_vars], x[form.provider_vars] = parts[role], own
        response = points.pop("response")
        if "private" in saved:
            both = join_duals(Dual(**saved["private"]), Dual(**saved["shared"]))
            bound = bound_of(compiled, both, response)
        elif "shared" in saved:
            bound = bounds.bound_at(self._subproblems, Dual(**saved["shared"]), response)
        monitor.resume(bound, {role: Candidate.at(compiled, x) for role, x in points.items()})

    def back_up(self, monitor: _Monitor, in_flight: InFlight) -> None:
        """There are no workers to lose."""
