"""The hub's terms of the certificate, and points and bounds that are sums over a crew.

`SpreadPoint` and `SpreadSupport` stand in for `Candidate` and `Support`, in `Certificate` too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.program import Dual, Point, Program
from nummodel.runtime.crews.crew import Crew, merged
from nummodel.runtime.pieces import linear_program, standalone
from nummodel.verifier import measures
from nummodel.verifier.certificate import Candidate, Support, no_support
from nummodel.verifier.sharded import terms
from nummodel.verifier.sharded.shard import Name


class Hub:
    """`program` is the provider's, over the forms and then the variables `own` of `whole`."""

    def __init__(self, crew: Crew, whole: Compiled, program: Program, own: Ints) -> None:
        self.crew, self.about = crew, crew.ask("describe")
        self.count = program.count - len(own)
        self._keys = np.r_[np.zeros(self.count, dtype=int), own]
        # The range of y follows from the shards' own bounds, and is theirs to keep.
        free, fixed = np.full(self.count, np.inf), np.zeros(self.count)
        lower, upper = np.r_[-free, whole.shared.lower[own]], np.r_[free, whole.shared.upper[own]]
        self.program = replace(program, lower=lower, upper=upper)
        self.compiled = standalone(
            whole,
            linear_program(lower, upper, np.zeros(program.count)),
            self.program,
            np.r_[self.about["middle"], whole.middle[own]],
            owner=np.r_[np.zeros(self.count, dtype=int), whole.owner[own]],
            origin=whole.origin[len(whole.private.limit) :],
            box=(np.r_[fixed, whole.box[0][own]], np.r_[fixed, whole.box[1][own]]),
            size=np.r_[np.maximum(self.about["size"], 1e-300), whole.size[own]],
        )
        least = np.maximum(self.about["least"], 1e-300)
        vars(self.compiled)["least_size"] = (
            np.r_[least, whole.least_size[own]] if len(own) else least
        )

    def point(self, name: Name, summed: dict[str, Any], own: Floats) -> "SpreadPoint":
        """From the shards' measures of their parts."""
        compiled, point = self.compiled, self.program.at(np.r_[summed["load"], own])
        excess = measures.row_excess(compiled, point)
        # A row is judged by the size of its terms, and not by what is left of them in y.
        gross = Point(np.r_[summed["gross"], point.z[self.count :]], point.arguments)
        breach = measures.breach(compiled, gross, excess)
        part = Candidate(compiled, point, self.program.objective(point), excess, breach)
        value = part.value + summed["value"]
        return SpreadPoint(
            self,
            name,
            part,
            gross,
            np.inf if np.isnan(value) else value,
            max(breach.violation, float(summed["violation"].value)),
            not summed["wild"] and bool(np.isfinite(own).all()),
            not summed["infinite"] and bool(np.isfinite(own).all()),
        )

    def line(self, dual: Dual | None, own: Floats) -> tuple[Support, Floats | None]:
        """The hub's part of a bound, and the price on y that it leaves to the shards."""
        at = np.r_[np.zeros(self.count), own]
        if dual is None or not np.isfinite((line := Support.of(self.compiled, dual, at)).constant):
            return no_support(self.compiled, at), None
        slope = np.r_[np.zeros(self.count), line.slope[self.count :]]
        return replace(line, slope=slope), line.slope[: self.count]

    def worth(self, point: "SpreadPoint | None", support: "SpreadSupport | None") -> float:
        """As `measures.worth`, with the slopes of `terms.slopes_for`."""
        program, count = self.program, self.count
        x = point.part.x if point else support.part.response  # type: ignore[union-attr]
        slopes = terms.slopes_for(point.part if point else None, support.part if support else None)
        gradients = list(terms.layer_gradients(program, slopes))
        names = point and point.name, support and support.name
        found = self.crew.ask("worth", *names, [each[:count] for each in gradients])
        own, linear = np.abs(x[count:]), np.abs(program.cost[: program.count])
        total = found["total"] + sum(terms.weighed(g[count:], own) for g in (linear, *gradients))
        if not total < np.inf or found["plain"]:
            return total if total < np.inf else np.inf
        sides = terms.nearby(self.compiled, x, self._keys)
        for (side, amount), summed in zip(sides, found["sides"], strict=True):
            side[:count], amount[:count] = summed
        ours = terms.probed(program, linear, np.r_[found["gross"], own], slopes, sides)
        return max(total, terms.fallback_worth(merged(ours, found["probe"])))

    @cached_property
    def data_worth(self) -> float:
        most, count = merged(terms.typical_terms(self.compiled), self.crew.ask("typical_terms"))
        return terms.PROBE * float(-most.value * count) if count else 1.0

    @cached_property
    def has_kinks(self) -> bool:
        return bool(self.about["kinks"]) or not all(a.function.smooth for a in self.program.layers)


@dataclass(frozen=True, eq=False)
class SpreadPoint:
    hub: Hub
    name: Name
    part: Candidate  # the hub's
    gross: Point  # the same, with the sizes of y's terms for y
    value: float
    violation: float
    sane: bool
    finite: bool

    @property
    def x(self) -> "SpreadPoint":
        return self

    @property
    def own(self) -> Floats:
        return self.part.x[self.hub.count :]

    @cached_property
    def worth(self) -> float:
        return self.hub.worth(self, None)

    def scaled_back(self) -> "SpreadPoint | None":
        hub, program, count = self.hub, self.hub.program, self.hub.count
        if hub.about["equalities"] or program.equal.any():
            return None
        shrinkable = np.r_[hub.about["unsafe"] == 0, program.lower[count:] >= 0]
        floor = np.r_[hub.about["floor"], np.maximum(program.lower[count:], 0.0)]
        factor = terms.shrinkage(self.part, terms.packing(program.rows, shrinkable), floor)
        name = "scaled", self.name
        found = hub.crew.ask("scale_back", name, self.name, factor[:count])
        own = floor[count:] + (self.own - floor[count:]) * factor[count:]
        return hub.point(name, found, own) if found["shrunk"] or (factor < 1).any() else None

    def mixed(self, anchor: "SpreadPoint") -> "SpreadPoint | None":
        crew, name = self.hub.crew, ("mixed", self.name)
        theirs = crew.ask("clearance", self.name, anchor.name)
        if not (share := float((terms.clearance(self.part, anchor.part) + theirs).value)) > 0:
            return None
        found = crew.ask("mix", name, self.name, anchor.name, share)
        return self.hub.point(name, found, self.own + share * (anchor.own - self.own))


@dataclass(frozen=True, eq=False)
class SpreadSupport:
    hub: Hub
    name: Name
    part: Support  # the hub's
    price: Floats | None  # on y; None if there is no bound

    def bound(self, point: SpreadPoint) -> float:
        if self.price is None:
            return -np.inf
        theirs = self.hub.crew.recall("bound", self.name, point.name)[0]
        bound = self.part.bound(point.part.x) + theirs
        return -np.inf if np.isnan(bound) else bound

    def gain_from_excess(self, point: SpreadPoint) -> float:
        if self.price is None or point.violation == 0:
            return 0.0
        theirs = self.hub.crew.recall("bound", self.name, point.name)[1]
        return self.part.gain_from_excess(point.part) + theirs

    @cached_property
    def worth(self) -> float:
        return self.hub.worth(None, self)

    @cached_property
    def _sold(self) -> float:
        ours = self.part.dual.multipliers @ self.hub.program.limit
        return abs(float(ours + self.hub.crew.ask("sold", self.name)))

    def scale(self, point: SpreadPoint) -> float:
        """The rule of `Support.scale`."""
        own, other = point.worth, self.worth
        if own < 1e-3 * other and self.hub.has_kinks:
            own = max(own, self.hub.worth(point, self))
        if other < 1e-2 * own and other < 1e-2 * self._sold:
            other = self._sold
        return min(own, other) if 0 < min(own, other) < np.inf else self.hub.data_worth
