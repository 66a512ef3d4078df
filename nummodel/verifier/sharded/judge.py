"""The judge of a run whose agents are in shards. It decides as the local one does."""

from collections.abc import Callable
from typing import Any

from nummodel.arrays import Floats
from nummodel.compiler.program import Dual
from nummodel.runtime.sides import Sides
from nummodel.verifier.judge import Judging
from nummodel.verifier.sharded import terms
from nummodel.verifier.sharded.hub import Hub, SpreadPoint, SpreadSupport
from nummodel.verifier.sharded.shard import Name


class ShardedJudge(Judging):
    """Implements `runtime.spread.SpreadJudge`. `tied`: whether agents copy a common variable."""

    def __init__(
        self, hub: Hub, objective: Callable[[float], float], tol: float, own: Floats, tied: bool
    ) -> None:
        self.hub, self._crew, self._tied = hub, hub.crew, tied
        self._serial, self._untidy = 0, False
        super().__init__(objective, tol, self.support_of("no support", None, None, own))

    def expect(self, keys: tuple[str, ...], soon: bool) -> None:
        """Before each step. If its outcome will be looked at, those sums ride along with it."""
        self._serial += 1
        self._crew.forget()
        if self._untidy:
            held = [self.support, self.anchor]
            held += [self.best.candidate, self.best.support] if self.best else []
            self._crew.tell("keep", frozenset(each.name for each in held if each))
            self._untidy = False
        if soon and not self._tied:
            for key in keys:
                self._crew.foresee("measure", (key, self._serial), key, ())
            self._crew.foresee("bound", self.support.name, (keys[0], self._serial))

    def offers(self, keys: tuple[Any, ...], own: Floats) -> list[SpreadPoint]:
        """The key None stands for the start."""
        self._untidy = True
        ties = tuple(own.tolist()) if self._tied else ()
        calls = [("measure", (key, self._serial), key, ties) for key in keys]
        for call in calls:
            self._crew.foresee(*call)
        return [self.hub.point(call[1], self._crew.recall(*call), own) for call in calls]

    def line(self, name: Name, dual: Dual | None, own: Floats) -> SpreadSupport:
        """A bound of which the shards have yet to make their parts."""
        return SpreadSupport(self.hub, name, *self.hub.line(dual, own))

    def support_of(self, name: Name, dual: Dual | None, near: Name, own: Floats) -> SpreadSupport:
        support = self.line(name, dual, own)
        self._crew.tell("support", name, support.price, near)
        return support

    def _candidate(self, x: SpreadPoint) -> SpreadPoint:
        return x

    def _is_finite(self, candidate: SpreadPoint) -> bool:
        return candidate.finite

    def _support_at(self, sides: Sides, price: Floats, near: SpreadPoint) -> SpreadSupport:
        crew, selector = self._crew, sides.split.selector
        load = crew.ask("load", near.name) if selector else near.part.x[: self.hub.count]
        dual = sides.provider.explain(price, load)
        support = self.support_of(("support", self._serial), dual, near.name, near.own)
        for line in (support, self.support):
            for point in (near, self.best.candidate if self.best else near):
                crew.foresee("bound", line.name, point.name)
        return support

    def _stake(self, candidate: SpreadPoint) -> float:
        parts = terms.stake(candidate.part) + self._crew.ask("stake", candidate.name)
        return sum(parts) if parts else float("inf")

    def _scaled_back(self, candidate: SpreadPoint) -> SpreadPoint | None:
        return candidate.scaled_back()

    def _mixed(self, candidate: SpreadPoint, anchor: SpreadPoint) -> SpreadPoint | None:
        return candidate.mixed(anchor)
