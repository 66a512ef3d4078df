"""The provider's part of a sharded certificate, and handles on the parts that the shards keep."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.certificate.dual import DualBound, bound_of, no_bound
from nummodel.certificate.primal import Candidate, Links
from nummodel.certificate.terms import Measurement, Terms
from nummodel.certificate.thresholds import FEASIBLE
from nummodel.engines.engine import Engine
from nummodel.ir.compiled import Compiled
from nummodel.ir.partition import Scales, linear_program, submodel
from nummodel.ir.program import Dual, Program
from nummodel.repair import primal
from nummodel.runtime.worker import Name, PointSums, Worker

# A projection without the whole model solves once for each form in every shard.
_MOST_FORMS, _PROJECTIONS = 200, 6


@dataclass(frozen=True, eq=False)
class ShardedPoint:
    """Stands in for a `Candidate`."""

    name: Name
    part: Candidate  # the provider's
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
class ShardedBound:
    """Stands in for a `DualBound`."""

    name: Name
    part: DualBound  # the provider's
    price: Floats | None  # on y, above the sizes of its terms; None if there is no bound
    value: float = -np.inf


class ProviderPart:
    """`program` is the provider's, over the forms and then the variables `own` of `model`."""

    def __init__(self, engine: Engine, model: Compiled, program: Program, own: Ints) -> None:
        self.engine, self.about = engine, engine.allreduce(Worker.describe)
        self.count = program.count - len(own)
        # The range of y follows from the shards' own bounds, and is theirs to keep.
        free, fixed = np.full(self.count, np.inf), np.zeros(self.count)
        lower, upper = np.r_[-free, model.shared.lower[own]], np.r_[free, model.shared.upper[own]]
        self.program = replace(program, lower=lower, upper=upper)
        about, ours = self.about, Scales.of(model, own)
        scales = Scales(
            np.r_[np.zeros(self.count, dtype=int), ours.owner],
            (np.r_[fixed, ours.box[0]], np.r_[fixed, ours.box[1]]),
            np.r_[about.span, ours.span],
            np.r_[np.maximum(about.x_scale, 1e-300), ours.x_scale],
            np.r_[np.maximum(about.least_scale, 1e-300), ours.least_scale],
            np.r_[about.nominal, ours.nominal_point],
            np.r_[fixed, model.net_weight[own]],
        )
        nothing = linear_program(lower, upper, np.zeros(program.count))
        self.compiled = replace(
            submodel(model, nothing, self.program, scales),
            origin=model.origin[len(model.private.limit) :],
            summands=about.summands,
        )

    def point(self, name: Name, sums: PointSums, own: Floats) -> ShardedPoint:
        links, violation = Links(amount=sums.amount, length=sums.length), sums.violation
        part = Candidate.at(self.compiled, np.r_[sums.load, own], links)
        if self.about.not_bounded_at_zero:
            distance = part.distances()[0][: self.count]
            length, violation = self.engine.allreduce(Worker.link, name, distance)
            part = replace(part, links=replace(links, length=length))
        value, finite = part.value + sums.value, bool(np.isfinite(own).all())
        return ShardedPoint(
            name,
            part,
            np.inf if np.isnan(value) else value,
            (part.worst + violation).share,
            finite and not sums.blown_up,
            finite and not sums.not_finite,
        )

    def line(self, name: Name, dual: Dual | None, own: Floats) -> ShardedBound:
        """The provider's part of a bound, and the price on y that it leaves to the shards."""
        at, count = np.r_[np.zeros(self.count), own], self.count
        if dual is None or not np.isfinite((line := bound_of(self.compiled, dual, at)).constant):
            return ShardedBound(name, no_bound(self.compiled, at), None)
        price = np.array([line.slope[:count], line.forces[:count]])
        line.slope[:count] = line.forces[:count] = 0.0
        return ShardedBound(name, line, price)

    def terms(self, point: ShardedPoint, bound: ShardedBound) -> Terms:
        ours = Measurement(point.part, bound.part)
        theirs, *sums = self.engine.allreduce(
            Worker.terms, point.name, bound.name, ours.coupling.on_forms(self.count)
        )
        return theirs + ours.terms(*sums)

    def scaled_back(self, point: ShardedPoint) -> ShardedPoint | None:
        program, count = self.program, self.count
        if self.about.equalities or program.equal.any():
            return None
        shrinkable = np.r_[self.about.unsafe == 0, program.lower[count:] >= 0]
        floor = np.r_[self.about.floor, np.maximum(program.lower[count:], 0.0)]
        cut = primal.cutbacks(point.part, primal.packing(program.rows, shrinkable), floor)
        name = "scaled", point.name
        found, shrunk = self.engine.allreduce(Worker.scale_back, name, point.name, cut[:count])
        own = primal.cut_back(point.own, floor[count:], cut[count:])
        return self.point(name, found, own) if shrunk or cut.any() else None

    def mixed(self, point: ShardedPoint, anchor: ShardedPoint) -> ShardedPoint | None:
        name, theirs = (
            ("mixed", point.name),
            self.engine.allreduce(Worker.clearance, point.name, anchor.name),
        )
        if (
            not (
                share := float(np.maximum(primal.clearance(point.part, anchor.part), theirs.value))
            )
            > 0
        ):
            return None
        found = self.engine.allreduce(Worker.mix, name, point.name, anchor.name, share)
        return self.point(name, found, point.own + share * (anchor.own - point.own))

    def projected(self, point: ShardedPoint) -> ShardedPoint | None:
        """By the Schur complement, which adds up. For a provider with no variables of its own."""
        name, count, source = ("projected", point.name), self.count, point.name
        point = self.point(
            name, self.engine.allreduce(Worker.project, name, source, None), point.own
        )
        for attempt in range(_PROJECTIONS if count <= _MOST_FORMS else 0):
            if point.feasible or not np.isfinite(point.violation):
                break
            values, vectors = np.linalg.eigh(
                self.engine.allreduce(Worker.sensitivity, name, point.violation)
            )
            kept = values > 1e-14 * values[-1]
            roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
            matrix, excess, equal, _ = primal.linearized(point.part)
            ones = np.ones(len(roots))
            step = primal.least_step(
                sp.csr_array(matrix @ (vectors * roots)),
                excess,
                equal,
                ones,
                (-np.inf * ones, np.inf * ones),
                loosely=attempt % 2 == 1,
            )
            found = self.engine.allreduce(Worker.project, name, name, vectors @ (step / roots))
            point = self.point(name, found, point.own)
        return point if point.feasible else None
