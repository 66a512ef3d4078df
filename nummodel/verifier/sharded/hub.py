"""The provider's part of a sharded certificate, and handles on the parts that the shards keep."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.certificate.dual import DualBound
from nummodel.certificate.primal import Candidate, Links
from nummodel.certificate.terms import Measurement, Terms
from nummodel.certificate.thresholds import FEASIBLE
from nummodel.certificate.verdict import Verdict
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.program import Dual, Program
from nummodel.runtime.crews.crew import Crew
from nummodel.runtime.pieces import linear_program, standalone
from nummodel.verifier import repair
from nummodel.verifier.judge import bound_of, no_bound
from nummodel.verifier.sharded.shard import Name

# A projection without the whole model solves once for each form in every shard.
_MOST_FORMS, _PROJECTIONS = 200, 6


@dataclass(frozen=True, eq=False)
class SpreadPoint:
    """Stands in for a `Candidate`."""

    name: Name
    part: Candidate  # the hub's
    value: float
    violation: float
    sane: bool
    finite: bool

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @property
    def own(self) -> Floats:
        return self.part.x[self.part.compiled.linked :]


@dataclass(frozen=True, eq=False)
class SpreadBound:
    """Stands in for a `DualBound`."""

    name: Name
    part: DualBound  # the hub's
    price: Floats | None  # on y, above the sizes of its terms; None if there is no bound
    value: float = -np.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class SpreadCertificate(Verdict):
    candidate: SpreadPoint
    dual_bound: SpreadBound


class Hub:
    """`program` is the provider's, over the forms and then the variables `own` of `whole`."""

    def __init__(self, crew: Crew, whole: Compiled, program: Program, own: Ints) -> None:
        self.crew, self.about = crew, crew.ask("describe")
        self.count = program.count - len(own)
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
            span=np.r_[self.about["span"], whole.span[own]],
            size=np.r_[np.maximum(self.about["size"], 1e-300), whole.size[own]],
            summands=self.about["summands"],
        )
        least = np.maximum(self.about["least"], 1e-300)
        vars(self.compiled)["least_size"] = (
            np.r_[least, whole.least_size[own]] if len(own) else least
        )
        vars(self.compiled)["net_weight"] = np.r_[fixed, whole.net_weight[own]]

    def point(self, name: Name, summed: dict[str, Any], own: Floats) -> SpreadPoint:
        """From the shards' measures of their parts."""
        links = Links(amount=summed["amount"], length=summed["length"])
        part = Candidate.at(self.compiled, np.r_[summed["load"], own], links)
        if self.about["unbounded at zero"]:
            summed = summed | self.crew.ask("link", name, part.distances()[0][: self.count])
            part = replace(part, links=replace(links, length=summed["length"]))
        value, finite = part.value + summed["value"], bool(np.isfinite(own).all())
        return SpreadPoint(
            name,
            part,
            np.inf if np.isnan(value) else value,
            (part.worst + summed["violation"]).share,
            finite and not summed["wild"],
            finite and not summed["infinite"],
        )

    def line(self, name: Name, dual: Dual | None, own: Floats) -> SpreadBound:
        """The hub's part of a bound, and the price on y that it leaves to the shards."""
        at, count = np.r_[np.zeros(self.count), own], self.count
        if dual is None or not np.isfinite((line := bound_of(self.compiled, dual, at)).constant):
            return SpreadBound(name, no_bound(self.compiled, at), None)
        price = np.array([line.slope[:count], line.forces[:count]])
        line.slope[:count] = line.forces[:count] = 0.0
        return SpreadBound(name, line, price)

    def terms(self, point: SpreadPoint, bound: SpreadBound) -> Terms:
        ours = Measurement(point.part, bound.part)
        theirs, *sums = self.crew.ask(
            "terms", point.name, bound.name, ours.coupling.on_forms(self.count)
        )
        return theirs + ours.terms(*sums)

    def scaled_back(self, point: SpreadPoint) -> SpreadPoint | None:
        program, count = self.program, self.count
        if self.about["equalities"] or program.equal.any():
            return None
        shrinkable = np.r_[self.about["unsafe"] == 0, program.lower[count:] >= 0]
        floor = np.r_[self.about["floor"], np.maximum(program.lower[count:], 0.0)]
        cut = repair.cutbacks(point.part, repair.packing(program.rows, shrinkable), floor)
        name = "scaled", point.name
        found = self.crew.ask("scale_back", name, point.name, cut[:count])
        own = repair.cut_back(point.own, floor[count:], cut[count:])
        return self.point(name, found, own) if found["shrunk"] or cut.any() else None

    def mixed(self, point: SpreadPoint, anchor: SpreadPoint) -> SpreadPoint | None:
        name, theirs = ("mixed", point.name), self.crew.ask("clearance", point.name, anchor.name)
        if (
            not (
                share := float(np.maximum(repair.clearance(point.part, anchor.part), theirs.value))
            )
            > 0
        ):
            return None
        found = self.crew.ask("mix", name, point.name, anchor.name, share)
        return self.point(name, found, point.own + share * (anchor.own - point.own))

    def projected(self, point: SpreadPoint) -> SpreadPoint | None:
        """By the Schur complement, which adds up. For a provider with no variables of its own."""
        name, count, source = ("projected", point.name), self.count, point.name
        point = self.point(name, self.crew.ask("project", name, source, None), point.own)
        for attempt in range(_PROJECTIONS if count <= _MOST_FORMS else 0):
            if point.feasible or not np.isfinite(point.violation):
                break
            values, vectors = np.linalg.eigh(self.crew.ask("sensitivity", name, point.violation))
            kept = values > 1e-14 * values[-1]
            roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
            matrix, excess, equal, _ = repair.linearized(point.part)
            ones = np.ones(len(roots))
            step = repair.least_step(
                sp.csr_array(matrix @ (vectors * roots)),
                excess,
                equal,
                ones,
                (-np.inf * ones, np.inf * ones),
                loosely=attempt % 2 == 1,
            )
            found = self.crew.ask("project", name, name, vectors @ (step / roots))
            point = self.point(name, found, point.own)
        return point if point.feasible else None
