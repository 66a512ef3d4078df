"""The judge of a run whose agents are in shards. It decides as the local one does."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from nummodel.arrays import Floats
from nummodel.compiler.program import Dual
from nummodel.runtime.sides import Sides
from nummodel.verifier.judge import Judging
from nummodel.verifier.sharded.hub import Hub, SpreadBound, SpreadCertificate, SpreadPoint
from nummodel.verifier.sharded.shard import Name


class WholeModel(Protocol):
    """The repairs that a driver can make by gathering, if it holds the whole model."""

    def projected(self, point: SpreadPoint) -> SpreadPoint | None: ...

    def repaired_bound(self, point: SpreadPoint, bound: SpreadBound) -> SpreadBound: ...


class ShardedJudge(Judging):
    """Implements `runtime.spread.SpreadJudge`. `tied`: whether agents copy a common variable."""

    def __init__(
        self,
        hub: Hub,
        objective: Callable[[float], float],
        tol: float,
        own: Floats,
        entries: int,
        tied: bool = False,
        whole: WholeModel | None = None,
    ) -> None:
        self.hub, self._crew, self._tied, self._whole = hub, hub.crew, tied, whole
        self._serial, self._untidy = 0, False
        super().__init__(objective, tol, self._bound("no bound", None, None, own), entries)

    def expect(self, keys: tuple[str, ...], soon: bool) -> None:
        """Before each step. If its outcome will be looked at, those sums ride along with it."""
        self._serial += 1
        self._crew.forget()
        if self._untidy:
            held = [self.dual_bound, self.anchor]
            held += [self.best.candidate, self.best.dual_bound] if self.best else []
            self._crew.tell("keep", frozenset(each.name for each in held if each))
            self._untidy = False
        if soon and not self._tied:
            for key in keys:
                self._crew.foresee("measure", (key, self._serial), key, ())

    def offers(self, keys: tuple[Any, ...], own: Floats) -> list[SpreadPoint]:
        """The key None stands for the start."""
        self._untidy = True
        ties = tuple(own.tolist()) if self._tied else ()
        calls = [("measure", (key, self._serial), key, ties) for key in keys]
        for call in calls:
            self._crew.foresee(*call)
        return [self.hub.point(call[1], self._crew.recall(*call), own) for call in calls]

    def _bound(self, name: Name, dual: Dual | None, near: Name, own: Floats) -> SpreadBound:
        bound = self.hub.line(name, dual, own)
        return replace(
            bound, value=bound.part.value + self._crew.ask("bound", name, bound.price, near)
        )

    def _candidate(self, x: SpreadPoint) -> SpreadPoint:
        return x

    def _is_finite(self, candidate: SpreadPoint) -> bool:
        return candidate.finite

    def _bound_at(self, sides: Sides, price: Floats, near: SpreadPoint) -> SpreadBound:
        crew, selector = self._crew, sides.split.selector
        load = crew.ask("load", near.name) if selector else near.part.x[: self.hub.count]
        dual = sides.provider.explain(price, load)
        return self._bound(("bound", self._serial), dual, near.name, near.own)

    def _certificate(self, candidate: SpreadPoint, bound: SpreadBound) -> SpreadCertificate:
        terms = self.hub.terms(candidate, bound)
        return SpreadCertificate(terms, self.tol, candidate=candidate, dual_bound=bound)

    def _scaled_back(self, candidate: SpreadPoint) -> SpreadPoint | None:
        return self.hub.scaled_back(candidate)

    def _mixed(self, candidate: SpreadPoint, anchor: SpreadPoint) -> SpreadPoint | None:
        return self.hub.mixed(candidate, anchor)

    def _projected(self, candidate: SpreadPoint) -> SpreadPoint | None:
        return (self._whole or self.hub).projected(candidate)

    def _repaired_bound(self, candidate: SpreadPoint, bound: SpreadBound) -> SpreadBound:
        if self._whole is None or bound.price is None:
            return bound
        return self._whole.repaired_bound(candidate, bound)
