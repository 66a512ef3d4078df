"""One shard's half of a run: its agents' steps, and its part of the certificate.

Every reply adds up across workers. Points and bounds stay here, and are known by name.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp

from nummodel.algorithms import registry
from nummodel.algorithms.protocol import Message, State
from nummodel.arrays import Floats, Ints
from nummodel.certificate.dual import Box, DualBound, no_bound
from nummodel.certificate.primal import Candidate, Links, Violation
from nummodel.certificate.terms import Coupling, Measurement, Terms
from nummodel.engines.engine import Most
from nummodel.files.keyed import Keyed, Pick
from nummodel.ir.partition import Place, Shard
from nummodel.ir.program import Dual, absolute, column_maxima
from nummodel.repair import primal
from nummodel.repair.bounds import agents_dual
from nummodel.runtime.checkpoint import Generation, Tables, attempted
from nummodel.runtime.exact_sums import reply_of
from nummodel.runtime.faults import FaultInjector, Network
from nummodel.runtime.survey import LocalScales
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.pair import agents_for

Name = Hashable
POINTS = "points"
# This many times a variable's typical size counts as having blown up.
_BLOWN_UP = 1e30
# The entries of a reply that are maxima, and those of a message that are totals to share out.
_MAXIMA, _SHARED_OUT = ("worst",), ("objective_scale",)


def is_sane(x: Floats, x_scale: Floats) -> bool:
    return bool((np.abs(x) < _BLOWN_UP * x_scale).all())


def gathered(x: Floats, parts: list[tuple[Ints, Floats]]) -> Floats:
    for keys, values in parts:
        x[keys] = values
    return x


@dataclass(frozen=True, eq=False)
class FormScales:
    """What the provider must know of the forms, and of the kind of the private programs."""

    x_scale: Floats
    least_scale: Floats
    span: Floats
    summands: Floats
    nominal: Floats
    floor: Floats
    unsafe: Ints  # shards in which less of a variable is not less of the form
    equalities: int
    not_bounded_at_zero: int


@dataclass(frozen=True, eq=False)
class PointSums:
    value: float
    load: Floats
    amount: Floats
    length: Floats
    violation: Violation
    blown_up: int
    not_finite: int


@dataclass(frozen=True)
class Beginning:
    """The algorithm that a worker runs."""

    name: str
    selector: bool
    network: Network | None
    seed: int
    plan: object = None  # the provider's, for the agents


@dataclass(frozen=True)
class InFlight:
    late: list[Message]  # the broadcasts that may still arrive, newest first
    refactoring: Message | None = None  # a step that rebuilds what is not saved


@dataclass(frozen=True)
class WorkerState:
    """What the driver knows of every worker's state between two rounds."""

    beginning: Beginning
    points: dict[str, Name]  # by role
    bound: Name
    price: Floats | None  # the bound's
    in_flight: InFlight


@dataclass(frozen=True)
class Backup:
    """A worker's tables in memory, for a worker with the same shard."""

    tables: Tables

    def pick(self, table: str, keys: Ints) -> dict[str, Floats]:
        return dict(self.tables[table].arrays)


class Worker:
    agents: LocalAgents
    state: State

    def __init__(self, shard: Shard, start: Floats | None = None) -> None:
        self.shard, self.compiled = shard, shard.compiled
        self.start = self.compiled.nominal_point if start is None else start
        self.points: dict[Name, Candidate] = {}
        self.bounds: dict[Name, DualBound] = {}
        self._begun = False
        self._response: Callable[[Floats], Floats] | None = None

    # The algorithm's half.

    def begin(self, beginning: Beginning, point: Name = None) -> LocalScales:
        """Start an algorithm from a known point, or else from the run's start."""
        x = self.start if point is None else self.points[point].x.copy()
        self.split, steps = (
            self.shard.split(beginning.selector),
            registry.find(beginning.name).steps,
        )
        self.attach(beginning, agents_for(steps, self.compiled, self.split), x)
        return LocalScales.of(self.agents, self.compiled.nominal_point, x)

    def attach(self, beginning: Beginning, agents: LocalAgents, x: Floats) -> None:
        shard, self._begun = self.shard, True
        self.kind, self.agents = registry.find(beginning.name), agents
        self.faults = FaultInjector(
            beginning.network, shard.all_agents, beginning.seed, shard.agents, shard.first_owner
        )
        if beginning.plan is not None:
            agents.follow(beginning.plan, shard)
        self.state = self.kind.first_state(agents, x)

    def step(self, message: Message, round: int) -> tuple[Message, int]:
        """The reply, and how many agents answered."""
        variables = self.shard.all_variables
        share = len(self.shard.keys) / max(variables, 1)
        message = message | {key: message[key] * share for key in _SHARED_OUT if key in message}
        self.state, answered = self.faults.deliver(
            self.kind, self.agents, self.state, message, round
        )
        reply = reply_of(self.kind, self.agents, self.state, message, variables)
        return reply | {key: Most(reply[key]) for key in _MAXIMA if key in reply}, answered

    def gram(self) -> sp.csr_array:
        return self.split.matrix @ self.split.matrix.T

    def state_of(self, key: str) -> list[tuple[Ints, Floats]]:
        return [(self.shard.keys, self.state[key])]

    # Checkpoints, which open under any sharding.

    def tables(self, points: dict[str, Floats]) -> Tables:
        keys = self.shard.keys
        return {
            "state": Keyed(keys, self.state),
            **self.agents.capture(keys),
            POINTS: Keyed(keys, points),
        }

    def capture(self, state: WorkerState) -> Backup:
        points = {role: self.points[name].x for role, name in state.points.items()}
        return Backup(self.tables(points | {"response": self.bounds[state.bound].response}))

    def write(self, state: WorkerState, generation: Generation) -> list[str]:
        """Gives why that failed, if it did."""
        tables = self.capture(state).tables
        return attempted(lambda: generation.write_part(self.shard.index, tables))

    def restore_agents(self, pick: Pick, in_flight: InFlight) -> dict[str, Floats]:
        """Gives the saved points."""
        keys = self.shard.keys
        self.agents.restore(keys, pick)
        self.state = pick("state", keys)
        if in_flight.refactoring is not None:
            self.step(in_flight.refactoring, 0)
        self.faults.sent.extend(in_flight.late)
        return pick(POINTS, keys)

    def restore(
        self, state: WorkerState, source: Backup | Generation
    ) -> tuple[float, dict[str, PointSums]]:
        """Gives this shard's part of the bound, and its sums for each point."""
        if not self._begun:
            self.begin(state.beginning)
        points = self.restore_agents(source.pick, state.in_flight)
        bound = self.bound_near(state.bound, state.price, points["response"])
        return bound, {role: self.adopt(name, points[role]) for role, name in state.points.items()}

    # The certificate's part.

    @cached_property
    def _magnitudes(self) -> sp.csr_array:
        return absolute(self.shard.forms)

    def describe(self) -> FormScales:
        forms, compiled, program = self.shard.forms, self.compiled, self.compiled.central
        return FormScales(
            self._magnitudes @ compiled.x_scale,
            self._magnitudes @ compiled.least_scale,
            self._magnitudes @ compiled.span,
            np.diff(forms.indptr).astype(float),
            forms @ compiled.nominal_point,
            forms @ np.maximum(program.lower, 0.0),
            1 - primal.packing(forms, program.lower >= 0),
            int(program.equal.sum()),
            int(not compiled.bounded_at_zero),
        )

    def keep(self, names: frozenset[Name]) -> None:
        self.points = {name: each for name, each in self.points.items() if name in names}
        self.bounds = {name: each for name, each in self.bounds.items() if name in names}

    def measure(self, name: Name, key: str | None, own: tuple[float, ...]) -> PointSums:
        """Take an array of the state, or else the start, as a point."""
        x = self.start if key is None else self.state[key]
        if len((copies := self.shard.copies)[0]):
            x = x.copy()
            x[copies[0]] = np.array(own)[copies[1]]
        return self.adopt(name, x)

    def adopt(self, name: Name, x: Floats) -> PointSums:
        self.points[name] = candidate = Candidate.at(self.compiled, x)
        forms = self.shard.forms
        load, sane = forms @ x, is_sane(x, self.compiled.x_scale)
        plain = self._magnitudes is forms and x.min() >= 0
        amount = load if plain else self._magnitudes @ candidate.amount
        length, finite = self._magnitudes @ candidate.length, sane or np.isfinite(x).all()
        return PointSums(
            candidate.value, load, amount, length, candidate.worst, int(not sane), int(not finite)
        )

    def link(self, name: Name, distance: Floats) -> tuple[Floats, Violation]:
        """Let the shared rows and functions set a point's lengths too. Gives what that changes."""
        linked = replace(self.points[name], links=Links(self.shard.forms, distance))
        self.points[name] = linked
        return self._magnitudes @ linked.length, linked.worst

    def load(self, point: Name) -> Floats:
        return self.agents.load(self.points[point].x)

    def bound(self, name: Name, price: Floats | None, near: Name) -> float:
        """This shard's part of the bound at a price on the forms; with no price, none."""
        return self.bound_near(name, price, self.start if near is None else self.points[near].x)

    def bound_near(
        self, name: Name, price: Floats | None, x: Floats, dual: Dual | None = None
    ) -> float:
        compiled = self.compiled
        if price is None:
            self.bounds[name] = no_bound(compiled, x)
            return -np.inf
        charge = self.shard.forms.T @ price[0], self._magnitudes.T @ price[1]

        @cache
        def charged() -> Box:
            posted = compiled.shared.cost
            return (
                (charge[0] + posted, charge[1] + np.abs(posted)) if self.split.selector else charge
            )

        if dual is None:
            dual, x = agents_dual(self.agents, self.split.agents, charged, x)
        self.bounds[name] = DualBound.of(compiled.central, compiled.box, dual, x, charge)
        return self.bounds[name].value

    def terms(self, point: Name, bound: Name, shared: Coupling) -> tuple[Terms, Floats, Floats]:
        """With the sums that the provider needs for its own terms."""
        forms, found = self.shard.forms, Measurement(self.points[point], self.bounds[bound])
        found.coupling = found.coupling.joined(shared, forms)
        terms = found.terms()
        agent = terms.regret.agent - self.shard.first_owner + self.shard.agents.start
        return (
            replace(terms, regret=replace(terms.regret, agent=agent)),
            forms @ found.displacement,
            self._magnitudes @ found.step(),
        )

    def scale_back(self, name: Name, point: Name, on_forms: Floats) -> tuple[PointSums, int]:
        """`on_forms` is the share of each form that the shared rows cut. Gives 1 on a change."""
        candidate, floor = self.points[point], np.maximum(self.compiled.central.lower, 0.0)
        cut = primal.cutbacks(candidate, primal.packing_rows(self.compiled), floor)
        column_maxima(self.shard.forms, on_forms, cut)
        found = self.adopt(name, primal.cut_back(candidate.x, floor, cut))
        return found, int(cut.any())

    def clearance(self, point: Name, anchor: Name) -> Most:
        return Most(primal.clearance(self.points[point], self.points[anchor]))

    def mix(self, name: Name, point: Name, anchor: Name, share: float) -> PointSums:
        x = self.points[point].x
        return self.adopt(name, x + share * (self.points[anchor].x - x))

    def sensitivity(self, point: Name, worst: float) -> Floats:
        """How the forms answer a force on each, while this shard's active rows stay as they are."""
        forms = self.shard.forms
        self._response = response = primal.response_to_forces(self.points[point], worst)
        return np.array([forms @ response(forms.T @ unit) for unit in np.eye(forms.shape[0])])

    def project(self, name: Name, point: Name, force: Floats | None) -> PointSums:
        """Yield to a force on the forms, if any, and return to this shard's own constraints."""
        candidate = self.points[point]
        if force is not None and self._response:
            x, self._response = candidate.x + self._response(self.shard.forms.T @ force), None
            candidate = Candidate.at(self.compiled, x, candidate.links)
        return self.adopt(name, (primal.projected(candidate) or candidate).x)

    # For a driver that holds the whole model, and repairs it there.

    def gather_point(self, point: Name) -> list[tuple[Ints, Floats]]:
        return [(self.shard.keys, self.points[point].x)]

    def gather_bound(
        self, bound: Name
    ) -> tuple[list[tuple[Ints, Floats]], list[tuple[Place, Dual]]]:
        line = self.bounds[bound]
        return [(self.shard.keys, line.response)], [(self.shard.place, line.dual)]

    def scatter_point(self, name: Name, x: Floats) -> PointSums:
        return self.adopt(name, x[self.shard.keys])

    def scatter_bound(self, name: Name, price: Floats | None, x: Floats, private: Dual) -> float:
        rows, layers = self.shard.place
        slopes = [private.slopes[layer][arguments] for layer, arguments in layers]
        return self.bound_near(
            name, price, x[self.shard.keys], Dual(private.multipliers[rows], slopes)
        )
