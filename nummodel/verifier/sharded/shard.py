"""A shard's part of the certificate. Its points and bounds stay here, and are known by name."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from nummodel.algorithms.protocol import Message
from nummodel.arrays import Floats
from nummodel.certificate.dual import Box, DualBound
from nummodel.certificate.primal import Candidate, Links
from nummodel.certificate.terms import Coupling, Measurement, Terms
from nummodel.compiler.program import Dual, absolute, column_maxima
from nummodel.runtime.crews.crew import Most
from nummodel.runtime.loop import is_sane
from nummodel.runtime.network import Network
from nummodel.runtime.pieces import Piece
from nummodel.runtime.shard import Shard
from nummodel.verifier import repair
from nummodel.verifier.judge import agents_dual, no_bound

Name = Hashable


class JudgedShard(Shard):
    def __init__(self, piece: Piece, start: Floats | None = None) -> None:
        super().__init__(piece)
        self.start = self.compiled.middle if start is None else start
        self.points: dict[Name, Candidate] = {}
        self.bounds: dict[Name, DualBound] = {}

    @cached_property
    def _magnitudes(self) -> Any:
        return absolute(self.piece.forms)

    def describe(self) -> dict[str, Any]:
        """What the hub must know of the forms, and of the private programs' kind."""
        forms, compiled, program = self.piece.forms, self.compiled, self.compiled.central
        return {
            "size": self._magnitudes @ compiled.size,
            "least": self._magnitudes @ compiled.least_size,
            "span": self._magnitudes @ compiled.span,
            "summands": np.diff(forms.indptr).astype(float),
            "middle": forms @ compiled.middle,
            "floor": forms @ np.maximum(program.lower, 0.0),
            "unsafe": 1 - repair.packing(forms, program.lower >= 0),
            "equalities": int(program.equal.sum()),
            "unbounded at zero": int(not compiled.bounded_at_zero),
        }

    def begin(
        self, name: str, selector: bool, start: Name, network: Network | None, seed: int
    ) -> Message:
        """Start an algorithm from a known point, or else from the run's start."""
        x = self.start if start is None else self.points[start].x.copy()
        return self._begin(name, selector, x, network, seed)

    def keep(self, names: frozenset[Name]) -> None:
        self.points = {name: each for name, each in self.points.items() if name in names}
        self.bounds = {name: each for name, each in self.bounds.items() if name in names}

    def measure(self, name: Name, key: str | None, own: tuple[float, ...]) -> dict[str, Any]:
        """Take an array of the state, or else the start, as a point."""
        x = self.start if key is None else self.state[key]
        if len((copies := self.piece.copies)[0]):
            x = x.copy()
            x[copies[0]] = np.array(own)[copies[1]]
        return self.adopt(name, x)

    def adopt(self, name: Name, x: Floats) -> dict[str, Any]:
        self.points[name] = candidate = Candidate.at(self.compiled, x)
        forms = self.piece.forms
        load, sane = forms @ x, is_sane(x, self.compiled.size)
        plain = self._magnitudes is forms and x.min() >= 0
        return {
            "value": candidate.value,
            "load": load,
            "amount": load if plain else self._magnitudes @ candidate.amount,
            "wild": int(not sane),
            "infinite": int(not (sane or np.isfinite(x).all())),
        } | self._lengths(candidate)

    def link(self, name: Name, distance: Floats) -> dict[str, Any]:
        """Let the shared rows and functions set a point's lengths too."""
        self.points[name] = replace(self.points[name], links=Links(self.piece.forms, distance))
        return self._lengths(self.points[name])

    def _lengths(self, candidate: Candidate) -> dict[str, Any]:
        return {"length": self._magnitudes @ candidate.length, "violation": candidate.worst}

    def load(self, point: Name) -> Floats:
        return self.agents.load(self.points[point].x)

    def bound(self, name: Name, price: Floats | None, near: Name) -> float:
        """This shard's part of the bound at a price on the forms; with no price, none."""
        return self.bound_near(name, price, self.start if near is None else self.points[near].x)

    def bound_near(
        self, name: Name, price: Floats | None, x: Floats, dual: Dual | None = None
    ) -> float:
        compiled = self.compiled
        if price is None:
            self.bounds[name] = no_bound(compiled, x)
            return -np.inf
        charge = self.piece.forms.T @ price[0], self._magnitudes.T @ price[1]

        @cache
        def charged() -> Box:
            posted = compiled.shared.cost
            return (
                (charge[0] + posted, charge[1] + np.abs(posted)) if self.split.selector else charge
            )

        if dual is None:
            dual, x = agents_dual(self.agents, self.split.agents, charged, x)
        self.bounds[name] = DualBound.of(compiled.central, compiled.box, dual, x, charge)
        return self.bounds[name].value

    def terms(self, point: Name, bound: Name, shared: Coupling) -> tuple[Terms, Floats, Floats]:
        """With the sums that the hub needs for its own terms."""
        forms, found = self.piece.forms, Measurement(self.points[point], self.bounds[bound])
        found.coupling = found.coupling.joined(shared, forms)
        return found.terms(), forms @ found.displacement, self._magnitudes @ found.step()

    def scale_back(self, name: Name, point: Name, on_forms: Floats) -> dict[str, Any]:
        """`on_forms` is the share of each form that the shared rows take back."""
        candidate, floor = self.points[point], np.maximum(self.compiled.central.lower, 0.0)
        cut = repair.cutbacks(candidate, repair.packing_rows(self.compiled), floor)
        column_maxima(self.piece.forms, on_forms, cut)
        found = self.adopt(name, repair.cut_back(candidate.x, floor, cut))
        return found | {"shrunk": int(cut.any())}

    def clearance(self, point: Name, anchor: Name) -> Most:
        return Most(repair.clearance(self.points[point], self.points[anchor]))

    def mix(self, name: Name, point: Name, anchor: Name, share: float) -> dict[str, Any]:
        x = self.points[point].x
        return self.adopt(name, x + share * (self.points[anchor].x - x))

    def sensitivity(self, point: Name, worst: float) -> Floats:
        """How the forms answer a force on each, while this shard's active rows stay as they are."""
        forms = self.piece.forms
        self._response = repair.response_to_forces(self.points[point], worst)
        return np.array([forms @ self._response(forms.T @ unit) for unit in np.eye(forms.shape[0])])

    def project(self, name: Name, point: Name, force: Floats | None) -> dict[str, Any]:
        """Yield to a force on the forms, if any, and return to this shard's own constraints."""
        candidate = self.points[point]
        if force is not None:
            x = candidate.x + vars(self).pop("_response")(self.piece.forms.T @ force)
            candidate = Candidate.at(self.compiled, x, candidate.links)
        return self.adopt(name, (repair.projected(candidate) or candidate).x)
