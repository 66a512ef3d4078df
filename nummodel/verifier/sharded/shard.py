"""A shard's terms of the certificate. Its points and bounds stay here, and are known by name."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nummodel.algorithms.protocol import Message
from nummodel.arrays import Floats, Mask
from nummodel.compiler.functions import NegLog
from nummodel.compiler.program import absolute
from nummodel.kernels.graph import least_by_column
from nummodel.runtime.crews.crew import Most
from nummodel.runtime.loop import is_sane
from nummodel.runtime.network import Network
from nummodel.runtime.pieces import Piece
from nummodel.runtime.shard import Shard
from nummodel.verifier.certificate import Candidate, Support, no_support
from nummodel.verifier.sharded import terms

Name = Hashable


class JudgedShard(Shard):
    def __init__(self, piece: Piece, start: Floats | None = None) -> None:
        super().__init__(piece)
        self.start = self.compiled.middle if start is None else start
        self.points: dict[Name, Candidate] = {}
        self.supports: dict[Name, Support] = {}

    @cached_property
    def _magnitudes(self) -> Any:
        return absolute(self.piece.forms)

    @cached_property
    def _packing(self) -> Mask:
        return terms.packing(self.compiled.central.rows, self.compiled.central.lower >= 0)

    @cached_property
    def _linear(self) -> Floats:
        count = self.compiled.count
        return np.abs(self.compiled.private.cost[:count]) + np.abs(self.compiled.shared.cost)

    def describe(self) -> dict[str, Any]:
        """What the hub must know of the forms, and of the private programs' kind."""
        forms, compiled, program = self.piece.forms, self.compiled, self.compiled.central
        return {
            "size": self._magnitudes @ compiled.size,
            "least": self._magnitudes @ compiled.least_size,
            "middle": forms @ compiled.middle,
            "floor": forms @ np.maximum(program.lower, 0.0),
            "unsafe": 1 - terms.packing(forms, program.lower >= 0),
            "equalities": int(program.equal.sum()),
            "kinks": sum(not layer.function.smooth for layer in program.layers),
        }

    def begin(
        self, name: str, selector: bool, start: Name, network: Network | None, seed: int
    ) -> Message:
        """Start an algorithm from a known point, or else from the run's start."""
        x = self.start if start is None else self.points[start].x.copy()
        return self._begin(name, selector, x, network, seed)

    def keep(self, names: frozenset[Name]) -> None:
        self.points = {name: each for name, each in self.points.items() if name in names}
        self.supports = {name: each for name, each in self.supports.items() if name in names}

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
            "violation": Most(candidate.violation),
            "load": load,
            "gross": load if plain else self._magnitudes @ np.abs(x),
            "wild": int(not sane),
            "infinite": int(not (sane or np.isfinite(x).all())),
        }

    def load(self, point: Name) -> Floats:
        return self.agents.load(self.points[point].x)

    def support(self, name: Name, price: Floats | None, near: Name) -> None:
        """A line below the private objective plus `price @ forms @ x`; with no price, none."""
        self.support_near(name, price, self.start if near is None else self.points[near].x)

    def support_near(self, name: Name, price: Floats | None, x: Floats) -> None:
        compiled = self.compiled
        if price is None:
            self.supports[name] = no_support(compiled, x)
            return
        charge = self.piece.forms.T @ price
        if (dual := self.agents.offered_dual()) is None:
            linear = charge + compiled.shared.cost if self.split.selector else charge
            x = self.agents.responder.solve(linear, x).copy()
            dual = self.agents.responder.dual()
        line = Support.of(compiled, dual, x)
        self.supports[name] = replace(line, slope=np.add(charge, line.slope, out=charge))

    def bound(self, support: Name, point: Name) -> tuple[float, float]:
        """This shard's part of the bound, and of what the point gains by its violations."""
        line, candidate = self.supports[support], self.points[point]
        return line.bound(candidate.x), line.gain_from_excess(candidate)

    def sold(self, support: Name) -> float:
        return float(self.supports[support].dual.multipliers @ self.compiled.central.limit)

    def worth(self, point: Name, support: Name, on_forms: list[Floats]) -> dict[str, Any]:
        """Of a point or else of a bound's responses. `on_forms`: the hub's terms' gradients."""
        candidate, line = self.points.get(point), self.supports.get(support)
        x = candidate.x if candidate else self.supports[support].response
        program, forms = self.compiled.central, self.piece.forms
        slopes, amount = terms.slopes_for(candidate, line), x if x.min() >= 0 else np.abs(x)
        total = float(self._linear @ amount)
        total += sum(terms.weighed(each, amount) for each in terms.layer_gradients(program, slopes))
        total += sum(terms.weighed(forms.T @ each, amount) for each in on_forms)
        if not total < np.inf or self._plainly_worth_something(amount):
            return {"total": total, "plain": 1}
        sides = terms.nearby(self.compiled, x, self.piece.keys)
        return {
            "total": total,
            "plain": 0,
            "probe": terms.probed(program, self._linear, amount, slopes, sides),
            "gross": self._magnitudes @ amount,
            "sides": tuple((forms @ side, self._magnitudes @ each) for side, each in sides),
        }

    def _plainly_worth_something(self, amount: Floats) -> bool:
        program, sample = self.compiled.central, slice(None, None, 1 + len(amount) // 10_000)
        present = amount[sample] > terms.PROBE * self.compiled.size[sample]
        logs = (layer for layer in program.layers if isinstance(layer.function, NegLog))
        return bool(present.any()) and (
            bool(self._linear[sample] @ present)
            or any(
                a.matrix.data.min(initial=0) >= 0 and program.cost[a.columns].any() for a in logs
            )
        )

    def stake(self, point: Name) -> list[float]:
        return terms.stake(self.points[point])

    def typical_terms(self) -> tuple[Most, int]:
        return terms.typical_terms(self.compiled)

    def scale_back(self, name: Name, point: Name, on_forms: Floats) -> dict[str, Any]:
        """`on_forms` is the share of each form that the shared rows allow."""
        candidate, forms = self.points[point], self.piece.forms
        floor = np.maximum(self.compiled.central.lower, 0.0)
        factor = terms.shrinkage(candidate, self._packing, floor)
        least_by_column(forms.indptr, forms.indices, on_forms, factor)
        found = self.adopt(name, floor + (candidate.x - floor) * factor)
        return found | {"shrunk": int((factor < 1).any())}

    def clearance(self, point: Name, anchor: Name) -> Most:
        return terms.clearance(self.points[point], self.points[anchor])

    def mix(self, name: Name, point: Name, anchor: Name, share: float) -> dict[str, Any]:
        x = self.points[point].x
        return self.adopt(name, x + share * (self.points[anchor].x - x))
