"""What an algorithm is, and what it may ask of the agents and of the provider.

The problem is always: maximize sum_i U_i(x_i) - C(y), where y = sum_i A_i x_i. The agents' x is
one flat array, and a price has an entry for each entry of y, which is called a resource.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from nummodel.arrays import Floats, Ints

# The agents' own arrays, each with an entry for each entry of x. It always holds "x".
State = dict[str, Floats]
# What travels. The replies of two groups of agents must add up to the reply of both.
Message = dict[str, Any]


class Agents(Protocol):
    owner: Ints  # the agent of each entry of x
    size: Floats  # the typical size of each entry

    lower: Floats  # a box around every feasible x; a side may be infinite
    upper: Floats

    def load(self, x: Floats) -> Floats:
        """sum_i A_i x_i."""

    def charge(self, price: Floats) -> Floats:
        """A_i' price, for every agent."""

    def utilities(self, x: Floats) -> Floats:
        """Each agent's utility, up to a constant, less any linear part of the cost on forms."""

    def gradient(self, x: Floats) -> Floats:
        """A supergradient of those utilities."""

    def project(self, x: Floats, weight: Floats) -> Floats:
        """The nearest point that keeps the private constraints, in the norm sum(weight * d**2)."""

    def plain_prox(self, price: Floats, weight: Floats, centre: Floats) -> Floats:
        """As `respond`, less `sum(weight * (x - centre)**2) / 2`."""

    def respond(self, price: Floats, near: Floats) -> Floats:
        """Each agent's best x at a price. The search starts from `near`."""

    def prox(self, price: Floats, penalty: Floats, centre: Floats, weighted: bool) -> Floats:
        """As `respond`, less `sum(penalty / share * (A_i (x_i - centre_i))**2) / 2`.

        An agent's share of a resource is its typical use of it if `weighted`, and otherwise 1.
        """

    def stiffness(self, penalty: Floats) -> Floats:
        """|A|' penalty / size: weights for `plain_prox` that are no less than `prox`'s own."""

    def movement(self, change: Floats, weighted: bool) -> Floats:
        """For each resource, the sum over agents of `(A_i change_i)**2 / share`."""


class Provider(Protocol):
    def price_range(self) -> tuple[Floats, Floats]:
        """Limits on an optimal price that signs alone give: a capacity's is never negative."""

    def supply(self, price: Floats, near: Floats) -> Floats:
        """The y that maximizes `price @ y - C(y)`."""

    def prox(self, price: Floats, penalty: Floats, centre: Floats) -> Floats:
        """As `supply`, less `sum(penalty * (y - centre)**2) / 2`."""

    def marginal_cost(self, y: Floats) -> Floats:
        """A subgradient of C."""


@dataclass(frozen=True, eq=False)
class Survey:
    """What the provider learns before the first round. All of it is summed over the agents."""

    load: Floats  # at the start
    agents: int
    users: Floats  # how many agents touch each resource
    quantity: Floats  # their typical use of it, in all
    worth: Floats  # the typical size of its price
    price: Floats | None  # from an earlier run, on a warm start
    memory: Message  # what an earlier run of this algorithm remembered, on a warm start
    facts: Callable[[str], bool]  # whether a fact of `nummodel.compiler.properties` holds
    coupling_norm: Callable[[], float]  # the largest singular value of A
    forced: bool  # whether the user asked to run it even if it may fail
    faulty: bool  # whether messages may be lost or late
    recording: bool  # whether to log what the theorem checks need
    rng: np.random.Generator
    delay: int = 0  # the greatest age of a message, in rounds
    tol: float = 1e-4  # the certificate's

    __state__: ClassVar[tuple[str, ...]] = ("load", "users", "quantity", "worth", "price", "rng")


@dataclass(frozen=True)
class NoOptions:
    pass


class Algorithm(ABC):
    """Two halves. The instance is the provider's; the static methods are the agents'.

    A round is `broadcast`, `agent_step`, `reply`, `provider_step`. The runtime carries the
    messages, and stops when the certificate holds for one of `offers` at `price`.
    """

    Options: ClassVar[type] = NoOptions
    # Names of the facts that must hold of a model; see `nummodel.compiler.properties`.
    needs: ClassVar[tuple[str, ...]] = ()
    # Facts without which it runs, but may not converge. `force=True` overrides these.
    wants: ClassVar[tuple[str, ...]] = ()
    # True: y is x itself. False: y is the distinct shared forms. None: whichever is shorter.
    selector: ClassVar[bool | None] = None
    # What each side solves: "response", "supply", "prox", "plain prox", "allocation" (a supply
    # within the agents' own constraints), or None for a formula.
    agent_problem: ClassVar[str | None] = "response"
    provider_problem: ClassVar[str | None] = None
    # The module of `nummodel.subproblems.steps` with any further steps that the agents need.
    steps: ClassVar[str | None] = None
    # True where agents trade with each other, and there is no provider.
    peer_to_peer: ClassVar[bool] = False
    # True where nodes average with their neighbours; see `neighbours.NeighbourMethod`.
    on_a_graph: ClassVar[bool] = False
    # The faults of a `Network` that have a meaning for this method.
    faults: ClassVar[tuple[str, ...]] = ("drop", "delay", "active")
    # The entries of the agents' state that are candidates for the answer.
    offers: ClassVar[tuple[str, ...]] = ("x",)
    default_rounds: int = 5000

    price: Floats
    # Why the method ended by a rule of its own, once it has.
    ended: str | None = None
    # How many of the method's steps a round stood for, where it takes many at once.
    steps_taken: int = 1
    # Set by the runtime before each round.
    rounds_left: int = 1
    # True between the exchanges of a round that needs several.
    mid_round: bool = False
    # The method's own guess at its relative error. On a large model the certificate is
    # computed when this nears the tolerance, and otherwise only at every doubling of the rounds.
    error: float = 0.0
    first_examination: ClassVar[int] = 16

    # The attributes that a checkpoint holds. A subclass lists its own.
    __state__: ClassVar[tuple[str, ...]] = (
        "price",
        "survey",
        "ended",
        "error",
        "mid_round",
        "rounds_left",
        "steps_taken",
        "default_rounds",
    )

    def __init__(self, provider: Provider, survey: Survey, options: Any) -> None:
        self.provider, self.survey, self.options = provider, survey, options

    def broadcast(self) -> Message:
        return {"price": self.price}

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        """Every array that the agents will keep, given the starting point."""
        return {"x": x}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        """The agents' new state. It must not change the old one."""
        return {"x": agents.respond(message["price"], state["x"])}

    @staticmethod
    def reply(agents: Agents, state: State, message: Message) -> Message:
        return {"load": agents.load(state["x"])}

    @abstractmethod
    def provider_step(self, reply: Message) -> None: ...

    def memory(self) -> Message:
        """What a warm start should keep besides the point and the price."""
        return {}


@runtime_checkable
class Factored(Protocol):
    """An algorithm whose saved state leaves out a factorization that one exchange brings back."""

    def refactoring(self) -> Message:
        """A broadcast that changes no iterate."""

    def refactor(self, reply: Message) -> None: ...


@runtime_checkable
class Growing(Protocol):
    """An algorithm that builds some of its parts in mid-run."""

    def regrow(self, parts: Iterable[str]) -> None:
        """Build again those of these parts that a restored state calls for."""
