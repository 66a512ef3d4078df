"""Rounds of pairwise trades, which have no provider."""

from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np

from nummodel.algorithms.exchange import Deal, Trading
from nummodel.arrays import Floats, Mask
from nummodel.kernels import clock
from nummodel.runtime.faults import Network
from nummodel.runtime.loop import Limits, Outcome
from nummodel.runtime.trace import IterationInfo, Recorder

# Progress is measured over this many rounds, or more where few pairs meet in a round.
_WINDOW, _LONGEST_WINDOW = 10, 200
# Pairs that would need this many windows to gain what is left have stalled.
_CRAWL = 30.0


class GainMonitor(Protocol):
    @property
    def enough(self) -> float:
        """A gain that is within the tolerance."""

    def evaluate(self, holdings: Floats) -> tuple[IterationInfo, Floats, Floats]:
        """The figures, the flat x, and the price behind the bound."""

    def left_to_gain(self, holdings: Floats) -> float:
        """A certified bound on the Pareto gap."""


@dataclass
class PairwiseTrades:
    """Implements `loop.Stepper`."""

    trading: Trading
    monitor: GainMonitor
    recorder: Recorder
    network: Network
    # Kept with the iterates, one for each.
    deals: list[Deal] = field(default_factory=list)
    joint_steps: int = 0
    # Why the method ended by a rule of its own, once it has.
    ended: str | None = None
    _stalled: bool = False
    _gained: float = 0.0
    _rounds: int = 0
    _meetings: int = 0
    _examined: int = 0
    _trigger: float = 1.0
    _latest: tuple[Deal, float, bool, Mask] = field(init=False)

    __state__: ClassVar[tuple[str, ...]] = (
        "trading",
        "joint_steps",
        "ended",
        "_stalled",
        "_gained",
        "_rounds",
        "_meetings",
        "_examined",
        "_trigger",
    )

    def check_resumed(self, limits: Limits) -> Outcome | None:
        return Outcome.ROUNDS if self.recorder.round >= limits.rounds else None

    def _awake(self) -> Mask:
        dropped, awake = self.trading.rng.random((2, len(self.trading.holdings)))
        return (dropped >= self.network.drop) & (awake < self.network.active)

    def step(self, limits: Limits) -> None:
        trading, recorder = self.trading, self.recorder
        awake, goods, joint = self._awake(), len(trading.unit), self._stalled
        before, offers = trading.utilities, trading.offers
        if joint:
            deal = trading.joint_step(awake)
            self.joint_steps += bool(len(deal.agents))
            offers = int(awake.sum())
        else:
            pairs = trading.partners.draw(trading.rng, trading.options.parallel)
            deal = trading.trade(pairs[awake[pairs].all(axis=1)])
            offers, self._meetings = trading.offers - offers, self._meetings + len(pairs)
        # One side sends its gradient, its constant and its room; the other answers with d and t.
        recorder.messages += 2 * offers
        recorder.numbers += offers * (4 * goods + 2)
        recorder.round += 1
        self._latest = deal, float((trading.utilities - before).sum()), joint, awake

    def check_termination(self, limits: Limits) -> Outcome | None:
        trading, recorder, deal = self.trading, self.recorder, self._latest[0]
        info, x, price = self.monitor.evaluate(trading.holdings)
        progress = recorder.note("exchange", info, x, price)
        if recorder.keeps_iterates:
            self.deals.append(deal)
        if limits.callback is not None and limits.callback(progress) is True:
            return Outcome.INTERRUPTED
        if not np.isfinite(trading.utilities).all():
            return Outcome.DIVERGED
        if clock.now() >= limits.deadline:
            return Outcome.TIME
        if outcome := self._assess(*self._latest):
            return outcome
        return Outcome.ROUNDS if recorder.round >= limits.rounds else None

    def _assess(self, deal: Deal, gain: float, joint: bool, awake: Mask) -> Outcome | None:
        trading, options, enough = self.trading, self.trading.options, self.monitor.enough
        quiet = options.epsilon is not None and deal.guarantees.max(initial=0) <= options.epsilon
        if quiet and trading.all_edges_idle(options.epsilon or 0.0):
            self.ended = f"no pair can gain more than {options.epsilon:g}"
            return Outcome.ENDED
        self._gained, self._rounds = self._gained + gain, self._rounds + 1
        everyone_met = self._meetings >= 2 * len(awake) or self._rounds >= _LONGEST_WINDOW
        if options.epsilon is not None or not (joint or (self._rounds >= _WINDOW and everyone_met)):
            return None
        gained, round = self._gained, self.recorder.round
        self._gained, self._rounds, self._meetings, self._stalled = 0.0, 0, 0, False
        if joint and not len(deal.agents) and awake.all() and trading.all_edges_idle(0.0):
            self.ended = "neither a pair nor the whole group can find a trade"
            return Outcome.ENDED
        # A certificate costs a conic solve, so it waits until trade slows, or the rounds double.
        if not (gained < self._trigger * enough or round >= max(2 * self._examined, 64) or joint):
            return None
        left, self._examined = self.monitor.left_to_gain(trading.holdings), round
        enough = self.monitor.enough  # the certificate has just brought the scale up to date
        if left <= enough:
            return Outcome.CERTIFIED
        crawling = _CRAWL * gained < left
        if crawling and not options.joint and trading.all_edges_idle(0.0):
            self.ended = "no pair can trade"
            return Outcome.ENDED
        # Joint steps follow one another for as long as they pay.
        self._stalled = options.joint and crawling != joint
        self._trigger = max(gained, 0.0) / enough * (1.0 if joint else 0.5)
        if joint and crawling and len(deal.agents):
            self._trigger = np.inf
        return None
