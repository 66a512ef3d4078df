"""Switching mirror descent (Ivanova, Stonyakin, Pasechnyuk, Vorontsova and Gasnikov, "Adaptive
Mirror Descent for the Network Utility Maximization Problem").

While some link j is overloaded by more than epsilon |a_j|, step back from it, and credit it:

    x <- project(x - h a_j),  h = epsilon / |a_j|

Otherwise the step is productive, along the gradient G of the welfare:

    x <- project(x + h G),    h = epsilon / |G|, or epsilon / |G|^2 if adaptive

A link's price is its credit over the sum of the productive h. By default the method runs in
stages, each from the last one's average with half its epsilon, and in the model's own units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from nummodel.algorithms import protocol
from nummodel.algorithms.protocol import Algorithm, Message, State, Survey
from nummodel.algorithms.rate_floor import floor_and_cap
from nummodel.arrays import Floats
from nummodel.errors import InputError

_FIRST_EPSILON, _LAST_EPSILON = 0.25, 1e-12
# The steps of a stage could together cross the typical x this many times.
_TRAVEL = 8.0
_LONGEST = 32.0
# About how many arithmetic operations a round takes, so that time limits are noticed, and a run.
_ROUND_WORK, _RUN_WORK = 5e7, 2e9


class Flows(protocol.Agents, Protocol):
    matrix: Any  # A, as a SciPy sparse array

    def run_compiled(self, rule: Callable[..., Any], provider: object, *arguments: object) -> Any:
        """`rule(self, provider, *arguments)`, but faster. Agents need not offer it."""


class Links(protocol.Provider, Protocol):
    lower: Floats  # the limits on each entry of y
    upper: Floats

    def cost(self, y: Floats) -> float:
        """C(y)."""


class Stage(NamedTuple):
    """A stage so far."""

    epsilon: float
    goal: float  # the paper stops when `progress` reaches this
    most_steps: float
    welfare_unit: float
    steps: float = 0.0
    progress: float = 0.0
    weight: float = 0.0  # the sum of the productive h
    spent: float = 0.0  # the squared lengths of the productive steps, less those of the others
    steepest: float = 0.0
    best_value: float = -math.inf

    @property
    def done(self) -> bool:
        return self.progress >= self.goal or self.steps >= self.most_steps


class Setting(NamedTuple):
    """What the agents are told once, and not in every step."""

    provider: Links
    options: Any
    facts: Callable[[str], bool]
    adaptive: bool
    fresh: bool


def descend(
    agents: Any,
    provider: Any,
    limits: tuple[Floats, Floats, Floats],
    box: tuple[Floats, Floats, Floats],
    adaptive: bool,
    count: int,
    points: tuple[Floats, Floats, Floats, Floats],
    tally: Stage,
) -> tuple[tuple[Floats, Floats, Floats, Floats], Stage]:
    """Up to `count` steps, with lengths measured in `unit`s. Numba compiles this very source."""
    (least, most, norms), (lower, upper, unit) = limits, box
    x, average, best, credit = points
    (
        epsilon,
        goal,
        most_steps,
        welfare_unit,
        steps,
        progress,
        weight,
        spent,
        steepest,
        best_value,
    ) = tally
    metric, credit = 1 / unit**2, credit.copy()
    for _ in range(count):
        load, worst, link = agents.load(x), epsilon, -1
        for j in range(len(load)):
            excess = max(load[j] - most[j], least[j] - load[j])
            if excess > worst * norms[j]:
                worst, link = excess / norms[j], j
        if link >= 0:  # x <- project(x - h a_j)
            price = np.zeros(len(load))
            price[link] = (epsilon if load[link] > most[link] else -epsilon) / norms[link]
            credit[link] += price[link]
            h, direction = -1.0, agents.charge(price)
            progress, spent = progress + 1, spent - epsilon**2
        else:  # x <- project(x + h G)
            price = provider.marginal_cost(load)
            direction = agents.gradient(x) - agents.charge(price)
            length = math.sqrt(((direction * unit) ** 2).sum())
            if not 0 < length < math.inf:
                steps, progress, steepest = steps + 1, math.inf, max(steepest, length)
                if length == 0:
                    average, best, credit, weight, spent = x, x, price, 1.0, math.inf
                break
            h = epsilon / length * (welfare_unit / length if adaptive else 1.0)
            progress += (welfare_unit / length) ** 2 if adaptive else 1.0
            weight, spent, steepest = weight + h, spent + (h * length) ** 2, max(steepest, length)
            average, credit = average + h / weight * (x - average), credit + h * price
            if not adaptive:
                value = agents.utilities(x).sum() - provider.cost(load)
                if value > best_value:
                    best, best_value = x, value
        x = np.minimum(np.maximum(agents.project(x + h * direction / metric, metric), lower), upper)
        steps += 1
        if progress >= goal or steps >= most_steps:
            break
    tally = Stage(
        epsilon,
        goal,
        most_steps,
        welfare_unit,
        steps,
        progress,
        weight,
        spent,
        steepest,
        best_value,
    )
    return (x, average, best, credit), tally


def _is_compiled(facts: Callable[[str], bool]) -> bool:
    return facts("scalar utilities") and facts("scalar cost")


def _step_work(entries: float, facts: Callable[[str], bool]) -> float:
    return 3000 + 4 * entries if _is_compiled(facts) else 3e5 + 200 * entries


def _new_stage(agents: Flows, state: State, setting: Setting, epsilon: float) -> State:
    provider, options, state = setting.provider, setting.options, dict(state)
    as_printed = options.epsilon is not None
    if "lower" not in state:
        state["lower"], state["upper"] = agents.lower, agents.upper
        if setting.facts("rates under capacities"):
            logs = setting.facts("weighted logs")
            state["lower"], cap = floor_and_cap(agents, provider, logs)
            # A cap that binds takes over part of its link's price, but it makes Theta smaller.
            state["upper"] = cap if as_printed else agents.upper
    lower, upper, size = state["lower"], state["upper"], agents.size
    x = np.clip(agents.project(state["x"], size**-2.0), lower, upper)
    if as_printed:
        unit = np.ones(len(x))
        radius = options.theta or np.linalg.norm(np.maximum(upper - x, x - lower)) / math.sqrt(2)
        if radius == np.inf:
            raise InputError("mirror descent: with an unbounded variable, epsilon needs theta too")
        tally = Stage(epsilon, 2 * radius**2 / epsilon**2, math.inf, welfare_unit=1.0)
    else:
        # A variable that keeps moving the same way is far from its place, and gets longer steps.
        moved = x - state.get("start", x)
        far = np.abs(moved) > 4 * epsilon * state.get("unit", size)
        onward = far & (moved * state.get("moved", 0.0) > 0)
        stretch = np.clip(state.get("stretch", 1.0) * np.where(onward, 2.0, 0.7), 1.0, _LONGEST)
        state.update(moved=moved, stretch=stretch)
        unit = np.maximum(stretch * np.sqrt(size * np.maximum(np.abs(x), size / 10)), np.abs(x))
        slope = agents.gradient(x) - agents.charge(provider.marginal_cost(agents.load(x)))
        steps = _TRAVEL * math.sqrt(max(len(x), agents.matrix.nnz)) / epsilon
        tally = Stage(epsilon, math.inf, steps, welfare_unit=float(np.linalg.norm(slope * unit)))
    norms = np.sqrt(agents.matrix.multiply(agents.matrix) @ unit**2)
    state.update(x=x, start=x, average=x, best=x, unit=unit, norms=norms)
    return state | {"credit": np.zeros(len(norms)), "tally": np.array(tally)}


class MirrorDescent(Algorithm):
    @dataclass(frozen=True)
    class Options:
        # One stage at this accuracy, in the user's units, to the paper's stop.
        epsilon: float | None = None
        # At least |start - optimum| / sqrt(2). By default, the most that the bounds allow.
        theta: float | None = None

        def __post_init__(self) -> None:
            if self.theta is not None and self.epsilon is None:
                raise InputError("mirror descent: theta sets the paper's stop, which needs epsilon")

    adaptive: ClassVar[bool] = False
    needs = ("linear limits",)
    wants = ("small network", "bounded slopes")
    selector = False
    agent_problem = None
    steps = "descent"
    # Every step needs the exact load and the norm of the whole gradient.
    faults = ()
    offers = ("x", "average", "best")
    default_rounds = 1_000_000

    __state__: ClassVar[tuple[str, ...]] = ("epsilon", "taken", "stage_taken")

    def __init__(self, provider: Links, survey: Survey, options: Options) -> None:
        super().__init__(provider, survey, options)
        self.price = np.zeros(len(survey.load))
        self.epsilon = float(options.epsilon or _FIRST_EPSILON)
        self.taken = self.stage_taken = 0
        self._links = provider
        # A second or two, or a few minutes for the paper's own stop.
        work = _step_work(survey.users.sum(), survey.facts)
        self.default_rounds = math.ceil((100 if options.epsilon else 1) * _RUN_WORK / work)

    def broadcast(self) -> Message:
        # The first rounds are single steps, so that a trace shows them.
        count = min(max(1, self.taken // 8), self.rounds_left)
        fresh = not self.stage_taken
        setting = Setting(self._links, self.options, self.survey.facts, self.adaptive, fresh)
        return {"epsilon": self.epsilon, "count": int(count), "setting": setting}

    @staticmethod
    def first_state(agents: protocol.Agents, x: Floats) -> State:
        return {"x": x, "average": x, "best": x}

    @staticmethod
    def agent_step(agents: Any, state: State, message: Message) -> State:
        setting, provider = message["setting"], message["setting"].provider
        state = _new_stage(agents, state, setting, message["epsilon"]) if setting.fresh else state
        work = _step_work(agents.matrix.nnz + 10 * len(state["x"]), setting.facts)
        arguments = (
            (provider.lower, provider.upper, state["norms"]),
            (state["lower"], state["upper"], state["unit"]),
            setting.adaptive,
            min(message["count"], math.ceil(_ROUND_WORK / work)),
            (state["x"], state["average"], state["best"], state["credit"]),
            Stage(*state["tally"].tolist()),
        )
        if _is_compiled(setting.facts) and hasattr(agents, "run_compiled"):
            (x, average, best, credit), tally = agents.run_compiled(descend, provider, *arguments)
        else:
            (x, average, best, credit), tally = descend(agents, provider, *arguments)
        if tally.weight and tally.done:
            x = average if setting.adaptive or setting.options.epsilon is None else best
        points = {"x": x, "average": average, "best": best, "credit": credit}
        return state | points | {"tally": np.array(tally)}

    @staticmethod
    def reply(agents: protocol.Agents, state: State, message: Message) -> Message:
        tally = Stage(*state["tally"].tolist())
        return {"credit": state["credit"], "weight": tally.weight, "tally": tally}

    def provider_step(self, reply: Message) -> None:
        tally = reply["tally"]
        self.steps_taken, self.stage_taken = int(tally.steps) - self.stage_taken, int(tally.steps)
        self.taken += self.steps_taken
        if reply["weight"]:
            self.price = reply["credit"] / reply["weight"]
        if tally.steepest == math.inf:
            self.ended = "it reached a point where a function is infinitely steep"
        elif tally.done and self.options.epsilon:
            self.ended = "it took the steps that epsilon and theta ask for"
            self.ended += "" if tally.weight else ", and none was productive"
        elif tally.done:
            # A stage that never got within the limits is run again, from where it ended.
            self.epsilon, self.stage_taken = self.epsilon / (2 if tally.weight else 1), 0
            if self.epsilon < _LAST_EPSILON:
                self.ended = "its steps have shrunk to nothing"


class AdaptiveMirrorDescent(MirrorDescent):
    adaptive = True
