"""The ellipsoid method on prices (Ivanova, Stonyakin, Pasechnyuk, Vorontsova and Gasnikov), with
the certificate of Nemirovski, Onn and Rothblum, "Accuracy Certificates for Computational Problems
with Convex Structure".

The optimal price lies in {centre + B u : |u| <= 1}. Each cut e keeps the half where
e @ (price - centre) <= 0. At a centre with the right signs and of length below 2 R, e is the supply
less the agents' demand; other cuts need no message. With p = B'e / |B'e| and d = B p,

    centre <- centre - d / (m + 1)
    B      <- a B + (m / (m + 1) - a) d p',  a = m / sqrt(m^2 - 1)

The certificate weighs the cuts, and the same weights on the responses give the allocation.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nummodel.algorithms.protocol import Agents, Algorithm, Message, Provider, State, Survey
from nummodel.arrays import Floats

# R, where each price is in units of what all resources are worth over the quantity of its own.
# For utilities w log(x) the optimal price is no longer than 1.
_RADIUS = 4.0
_MOST_DOUBLINGS = 60
# Cuts that need no message take about this many arithmetic operations a round at most.
_ROUND_WORK = 2e7


class Ellipsoid(Algorithm):
    @dataclass(frozen=True)
    class Options:
        # R, at least the length of the optimal price in the user's units. It doubles if too small.
        radius: float | None = None
        # The paper's stop: the certificate's residual, in units of welfare, is at most this.
        epsilon: float | None = None

    wants = ("few prices",)
    provider_problem = "supply"
    # A cut from a stale or partial demand may remove the optimum for good.
    faults = ()
    offers = ("average", "x")
    default_rounds = 100_000

    __state__: ClassVar[tuple[str, ...]] = (
        "free",
        "sign",
        "unit",
        "radius",
        "doublings",
        "centre",
        "shape",
        "cuts",
        "productive",
        "weights",
        "residual",
        "overload",
        "_due",
        "_posted",
        "_rounding",
    )

    def __init__(self, provider: Provider, survey: Survey, options: Options) -> None:
        super().__init__(provider, survey, options)
        least, most = provider.price_range()
        # A price that signs alone pin to zero is not sought.
        self.free = np.flatnonzero(least < most)
        self.sign = ((least == 0) * 1.0 - (most == 0))[self.free]
        self.unit = np.ones(len(self.free))
        if options.radius is None:
            self.unit = survey.worth @ survey.quantity / survey.quantity[self.free]
        self.radius, self.doublings = options.radius or _RADIUS, 0
        self.default_rounds = 2000 + 40 * len(self.free) ** 2
        self.price = np.zeros(len(least))
        self._restart()
        self._advance()

    def _restart(self) -> None:
        self.centre = np.zeros(len(self.free))
        self.shape = 2 * self.radius * np.eye(len(self.free))
        # A row for each cut: its centre, e, d / |B'e|, and |B'e|.
        self.cuts: list[Floats] = []
        self.productive: list[int] = []
        self.weights, self.residual, self.overload = np.zeros(0), math.inf, math.inf
        self._due = len(self.free) ** 2

    def _cut(self, e: Floats) -> None:
        q, m = e @ self.shape, len(e)
        length = math.sqrt(q @ q)
        if not length > 1e-15 * (np.abs(e) @ np.abs(self.centre)) + 1e-150:
            self.ended = "the ellipsoid has shrunk to nothing"
            return
        d = self.shape @ q / length
        self.cuts.append(np.concatenate([self.centre, e, d / length, [length]]))
        self.centre = self.centre - d / (m + 1)
        a = m / math.sqrt(m * m - 1) if m > 1 else 0.5
        self.shape = a * self.shape + np.outer((m / (m + 1) - a) * d, q / length)

    def _outside(self) -> Floats | None:
        """The cut that a centre outside the domain of the prices calls for."""
        signed = np.where(self.sign != 0, self.sign * self.centre, np.inf)
        if signed.min(initial=np.inf) <= 0:
            return -self.sign * (np.arange(len(signed)) == signed.argmin())
        length = math.sqrt(self.centre @ self.centre)
        return self.centre / length if length >= 2 * self.radius else None

    def _advance(self) -> None:
        """Cut until the centre is a price to post. A round that runs out of work posts the last."""
        self._posted = False
        for _ in range(max(1, int(_ROUND_WORK / (2e4 + 5 * self.shape.size)))):
            if self.ended:
                return
            if (e := self._outside()) is None:
                self.price, self._posted = np.zeros(len(self.price)), True
                self.price[self.free] = self.centre * self.unit
                return
            self._cut(e)

    def _certify(self) -> None:
        m, cuts = len(self.free), np.array(self.cuts)
        centres, normals, moves = cuts[:, :m], cuts[:, m : 2 * m], cuts[:, 2 * m : 3 * m]
        thinnest, weights = np.linalg.svd(self.shape)[0][:, -1], np.zeros(len(cuts))
        for g in (thinnest.copy(), -thinnest):
            for t in reversed(range(len(cuts))):
                if (mu := g @ moves[t]) > 0:
                    g -= mu * normals[t]
                    weights[t] += mu
        if not (total := weights[self.productive].sum()) > 0:
            return
        weights /= total
        self.weights = weights[self.productive]
        self.residual = float(weights @ (normals * centres).sum(axis=1))
        self.residual += 2 * self.radius * float(np.linalg.norm(weights @ normals))
        excess = -self.weights @ normals[self.productive]
        self.overload = float(np.linalg.norm(np.where(self.sign * excess < 0, 0.0, excess)))
        self._rounding = 1e-12 * float(
            np.linalg.norm(self.weights @ np.abs(normals[self.productive]))
        )
        self.mid_round = True

    def broadcast(self) -> Message:
        if self.mid_round:
            return {"weights": self.weights}
        # Until there is a certificate, the latest response stands in for the average.
        place, certified = len(self.productive), bool(len(self.weights))
        return {"price": self.price, "keep": (place, certified)}

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        return {"x": x, "average": x, "start": x, "responses": np.zeros((len(x), 64))}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        responses = state["responses"]
        if "weights" in message:
            return state | {"average": responses[:, : len(message["weights"])] @ message["weights"]}
        # From the start, since a search that followed unbounded responses would run away.
        x, (place, certified) = agents.respond(message["price"], state["start"]), message["keep"]
        if place == responses.shape[1]:
            responses = np.hstack([responses, np.zeros_like(responses)])
        # In place, but only in a column that holds nothing of use yet.
        responses[:, place] = x
        return state | {
            "x": x,
            "average": state["average"] if certified else x,
            "responses": responses,
        }

    @staticmethod
    def reply(agents: Agents, state: State, message: Message) -> Message:
        return {"load": agents.load(state["x"])} if "price" in message else {}

    def provider_step(self, reply: Message) -> None:
        if self.mid_round:
            self.mid_round = False
            self._judge_certificate()
        elif self._posted:
            self._cut_by_demand(reply["load"])
        if not self.mid_round:
            self._advance()

    def _cut_by_demand(self, load: Floats) -> None:
        e, before = (self.provider.supply(self.price, load) - load)[self.free], len(self.cuts)
        if not e.any():
            self.weights = np.r_[np.zeros(len(self.productive)), 1.0]
            self.residual = self.overload = self._rounding = 0.0
            self.ended, self.mid_round = "demand met supply exactly", True
            return
        self._cut(e * self.unit)
        self.productive += [before] * (len(self.cuts) - before)
        if self.productive and (len(self.cuts) >= self._due or self.ended or self.rounds_left == 1):
            self._due = len(self.cuts) + max(len(e) ** 2, len(self.cuts) // 8)
            self._certify()

    def _judge_certificate(self) -> None:
        """If R is large enough, the overload is at most the residual over R."""
        too_small = self.overload > max(self.residual, 0.0) / self.radius + self._rounding
        if too_small and self.doublings < _MOST_DOUBLINGS:
            self.radius, self.doublings, self.ended = 2 * self.radius, self.doublings + 1, None
            self._restart()
        elif too_small:
            self.ended = "no price is high enough to clear the overload"
        elif self.residual <= (self.options.epsilon or -math.inf):
            self.ended = f"its certificate's residual fell to {self.residual:.2g}"
