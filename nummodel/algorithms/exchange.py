"""Trading among selfish agents (Scientific Programming, 2021, article 9939805).

Each round, disjoint pairs of neighbours make the trade of `trade.py`, from which both are sure to
gain. Totals never change and nobody ever loses. The aim is a Pareto optimum, not the most welfare.
Where no pair can trade but a larger group could, all make one joint step.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from nummodel.algorithms.bilateral_trade import best_trade, sure_gain
from nummodel.algorithms.partners import Partners, check_shape
from nummodel.algorithms.protocol import Algorithm, Message
from nummodel.arrays import Floats, Ints, Mask
from nummodel.errors import InputError

# A gain below this share of a utility's size is lost in rounding.
_RESOLUTION = 1e-14
_MOST_DOUBLINGS = 12
_EDGES_SCANNED = 10_000


class Traders(Protocol):
    """Holdings are a table with a row for each agent and a column for each good."""

    lower: Floats
    upper: Floats
    unit: Floats  # a typical holding of each good
    names: Mapping[str, int]  # the agents' numbers

    def utilities(self, holdings: Floats) -> Floats:
        """Each agent's utility, up to a constant."""

    def gradient(self, holdings: Floats) -> Floats:
        """Each agent's marginal utilities. They are finite."""

    def joint_trade(
        self, holdings: Floats, gradient: Floats, lipschitz: Floats, unit: Floats, awake: Mask
    ) -> Floats:
        """The feasible change, in `unit`s, with the most sure gain in all and no sure loss."""


class Exchange(Algorithm):
    """What the method declares. It has no provider, so `Trading` does the work."""

    @dataclass(frozen=True)
    class Options:
        graph: Any = "complete"
        # The gradients' Lipschitz constant: one, or one an agent. By default each learns its own.
        lipschitz: Any = None
        # False: one pair a round, as in the paper.
        parallel: bool = True
        joint: bool = True
        # The paper's stop: no edge guarantees more than this.
        epsilon: float | None = None

        def __post_init__(self) -> None:
            check_shape("exchange", self.graph)
            for name in ("parallel", "joint"):
                if not isinstance(value := getattr(self, name), bool | np.bool_):
                    raise InputError(f"exchange: {name} must be true or false, not {value!r}")

    needs = ("goods to trade",)
    wants = ("smooth utilities", "small market")
    selector = False
    agent_problem = None
    peer_to_peer = True
    faults = ("drop", "active")

    def provider_step(self, reply: Message) -> None:
        raise TypeError("exchange has no provider")


@dataclass(frozen=True, eq=False)
class Deal:
    """One round: who changed their holdings, and what each was guaranteed."""

    agents: Ints
    guarantees: Floats


class Trading:
    """The agents' holdings, and the trades that change them."""

    __state__: ClassVar[tuple[str, ...]] = (
        "rng",
        "learns",
        "unit",
        "lipschitz",
        "offers",
        "_idle",
        "holdings",
        "utilities",
        "gradient",
        "_noise",
    )

    def __init__(
        self, traders: Traders, holdings: Floats, options: Exchange.Options, seed: int
    ) -> None:
        self.traders, self.options, self.rng = traders, options, np.random.default_rng(seed)
        self.partners = Partners(options.graph, len(holdings), traders.names)
        self.learns = options.lipschitz is None
        # The user's constants are in the user's units.
        self.unit = traders.unit if self.learns else np.ones(len(traders.unit))
        self._settle(holdings, traders.utilities(holdings))
        self.lipschitz = self._first_constants()
        # How many offers the pairs have made, and how many edges in a row were found idle.
        self.offers = self._idle = 0

    def _settle(self, holdings: Floats, utilities: Floats) -> None:
        self.holdings, self.utilities = holdings, utilities
        self.gradient = self.traders.gradient(holdings) * self.unit
        stakes = np.abs(self.gradient * holdings / self.unit).sum(axis=1)
        self._noise = _RESOLUTION * (np.abs(utilities) + stakes)

    def _first_constants(self) -> Floats:
        count = len(self.holdings)
        if self.learns:
            steepness = np.linalg.norm(self.gradient, axis=1)
            return np.where(steepness > 0, steepness, steepness.max() or 1.0)
        try:
            given = np.broadcast_to(np.asarray(self.options.lipschitz, dtype=float), count)
        except (TypeError, ValueError):
            given = np.zeros(1)
        if not ((given > 0) & (given < np.inf)).all():
            raise InputError(f"exchange: lipschitz must be a positive number, or {count:,} of them")
        return given.copy()

    def _quote(self, pairs: Ints, lipschitz: Floats) -> tuple[Floats, Floats]:
        i, j = pairs.T
        down, up = self.traders.lower - self.holdings, self.traders.upper - self.holdings
        low, high = np.maximum(down[i], -up[j]) / self.unit, np.minimum(up[i], -down[j]) / self.unit
        d, t = best_trade(self.gradient[i], self.gradient[j], lipschitz[i], lipschitz[j], low, high)
        real = t > self._noise[i] + self._noise[j]
        return d * real[:, None], t * real

    def _after(self, change: Floats) -> tuple[Floats, Floats]:
        moved = np.clip(self.holdings + change * self.unit, self.traders.lower, self.traders.upper)
        return moved, self.traders.utilities(moved)

    def _let_down(self, utilities: Floats, promised: Floats) -> Mask:
        """The agents whose constants have just proved too small. Given ones are trusted."""
        return ~(utilities - self.utilities >= promised - self._noise) & self.learns

    def _bolder(self) -> Floats:
        """Half of each constant, but a linear utility's stays clear of zero."""
        if not self.learns:
            return self.lipschitz
        least = 1e-3 * np.linalg.norm(self.gradient, axis=1)
        return np.maximum(self.lipschitz / 2, np.minimum(least, self.lipschitz))

    def negotiate(self, pairs: Ints) -> tuple[Floats, Floats, Floats, int]:
        """For disjoint pairs: each agent's change, guarantee and constant, and the offers made.

        An agent whom an offer would let down doubles its constant, and the pair tries again.
        """
        change, promised = np.zeros_like(self.holdings), np.zeros(len(self.holdings))
        lipschitz, bolder, offers = self.lipschitz.copy(), self._bolder(), 0
        trial = bolder.copy()
        for _ in range(_MOST_DOUBLINGS):
            d, t = self._quote(pairs, trial)
            change[pairs[:, 0]], change[pairs[:, 1]], promised[pairs] = d, -d, t[:, None]
            let_down = self._let_down(self._after(change)[1], promised)
            trial[let_down] *= 2
            lipschitz[pairs[t > 0]] = trial[pairs[t > 0]]
            offers, pairs = offers + len(pairs), pairs[let_down[pairs].any(axis=1)]
            if not len(pairs):
                break
        change[pairs], promised[pairs] = 0.0, 0.0
        return change, promised, lipschitz, offers

    def trade(self, pairs: Ints) -> Deal:
        change, promised, self.lipschitz, offers = self.negotiate(pairs)
        self.offers += offers
        return self._close(change, promised)

    def joint_step(self, awake: Mask) -> Deal:
        lipschitz = self._bolder()
        change = self.traders.joint_trade(self.holdings, self.gradient, lipschitz, self.unit, awake)
        promised = sure_gain(self.gradient, lipschitz, change)
        for _ in range(3 * _MOST_DOUBLINGS):
            let_down = self._let_down(self._after(change)[1], promised)
            if not let_down.any():
                self.lipschitz = np.where(promised > 0, lipschitz, self.lipschitz)
                return self._close(change, promised)
            # With doubled constants, half of the step guarantees half as much.
            change, promised = change / 2, promised / 2
            lipschitz = np.where(let_down, 2 * lipschitz, lipschitz)
        return Deal(np.zeros(0, dtype=int), np.zeros(0))

    def _close(self, change: Floats, promised: Floats) -> Deal:
        agents = np.flatnonzero(change.any(axis=1))
        if len(agents):
            self._settle(*self._after(change))
        if promised.max() > (self.options.epsilon or 0.0):
            self._idle = 0
        return Deal(agents, promised[agents])

    def all_edges_idle(self, threshold: float) -> bool:
        """Whether no edge guarantees more. One call scans only so many, and the next goes on."""
        edges = self.partners.edges(self._idle, _EDGES_SCANNED)
        busy = self._quote(edges, self.lipschitz)[1].max(initial=0.0) > threshold
        self._idle = 0 if busy else self._idle + len(edges)
        return self._idle == self.partners.count
