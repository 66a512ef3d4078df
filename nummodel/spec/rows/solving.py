"""The driver of a run in which no process holds all agents."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.algorithms import registry
from nummodel.algorithms.protocol import Algorithm, Message
from nummodel.api import solving
from nummodel.api.spread.coupling import Unfit, checked_ranges, ends_of
from nummodel.api.spread.solving import SpreadSolving
from nummodel.api.starting import Start
from nummodel.compiler.compiled import Compiled, compile_model
from nummodel.compiler.split import Split, split
from nummodel.errors import InputError, NotApplicableError, NummodelError
from nummodel.model.declaration import FamilyRecord
from nummodel.result import Result
from nummodel.runtime import crews
from nummodel.runtime.crews.crew import Call, Crew
from nummodel.runtime.fingerprint import fingerprint
from nummodel.runtime.pieces import standalone
from nummodel.runtime.sides import Sides
from nummodel.spec.identity import identity
from nummodel.spec.rows.building import RowsBuilder
from nummodel.spec.rows.concluding import conclude_apart
from nummodel.spec.rows.scope import RowsScope, Source
from nummodel.spec.rows.worker import RowsShard
from nummodel.verifier.sharded.hub import Hub
from nummodel.verifier.sharded.judge import ShardedJudge

# The driver learns the shared formulas from this many agents, and a worker gets no fewer.
_SAMPLE = 97
_NONE = np.zeros(0, dtype=np.int64)


def solve(source: Source, request: solving.Request) -> Result | str:
    """The result, or why the spec must be read whole."""
    if request.start is not None or request.record:
        return "a start, or a record of the iterates, has every agent in it"
    if request.network and (np.ndim(request.network.drop) or np.ndim(request.network.active)):
        return "the faults are given agent by agent"
    if request.algorithm != "auto":
        if reason := solving.unspreadable(request):
            raise NotApplicableError(reason)
        if registry.find(request.algorithm).selector:
            return f"the provider of {request.algorithm} sees every agent"
    with crews.assembled(request.engine) as crew:
        try:
            return _Apart(source, request, crew).solve()
        except Unfit as reason:
            return str(reason)


def _fit(reply: dict[str, Any]) -> dict[str, Any]:
    if "unfit" in reply:
        raise Unfit(reply["unfit"][0])
    return reply


class _Apart(SpreadSolving):
    """Its `compiled` is a model over the forms y, which has the provider's side alone."""

    holds_all = False

    def __init__(self, source: Source, request: solving.Request, crew: Crew) -> None:
        self._source, self.shards = source, min(crew.size, source.agents // _SAMPLE)
        if not crew.alike(fingerprint(source.raw, source.agents, solving.settings_of(request))):
            raise InputError("the ranks were given different specs or settings")
        crew.hire(self._recipe)
        totals: dict[str, Any] = {}
        while "needed" in (found := _fit(crew.ask("read", totals))):
            totals = totals | found["needed"]
        self._sums = {text: (c, 1.0 * (used > 0)) for text, (c, used) in found["sums"].items()}
        self._builder, shared = self._shared_model(totals)
        compiled, hub = self._couple(crew, shared)
        super().__init__(compiled, request, Start(hub.compiled.middle), crew)
        self.judge = ShardedJudge(
            hub, compiled.objective, request.tol, np.zeros(0), compiled.central.entries
        )

    def _recipe(self, index: int) -> Call | None:
        first, last = (self._source.agents * each // self.shards for each in (index, index + 1))
        return (RowsShard, self._source, index, range(first, last)) if index < self.shards else None

    def _shared_model(self, totals: dict[str, Any]) -> tuple[RowsBuilder, Compiled]:
        scope = RowsScope(self._source, range(_SAMPLE), totals, {})
        builder = RowsBuilder(self._source, scope, self._sums)
        try:
            builder.build()
            shared = compile_model(builder.shared._declared)
        except NummodelError as error:
            raise Unfit(str(error)) from None
        if shared.infeasible or shared.has_helpers or len(shared.priceless):
            raise Unfit("its shared formulas need the presolve of the whole model")
        return builder, shared

    def _couple(self, crew: Crew, shared: Compiled) -> tuple[Compiled, Hub]:
        of_sums, places = (
            split(shared, False),
            shared.layout.arrays(np.arange(shared.count, dtype=float)),
        )
        read = [places[each.variable.name()].ravel() for each in self._builder.shared_sums]
        if not (count := of_sums.matrix.shape[0]):
            raise Unfit("it has no shared constraint or curved cost")
        columns = np.concatenate(read).astype(int)
        found = _fit(crew.ask("couple", of_sums.matrix[:, columns], of_sums.posted[columns]))
        if not found["used"].all():
            raise Unfit("the terms of a shared formula cancel")
        lower, upper = ends_of(*found["reach"])
        provider = replace(of_sums.provider, lower=lower, upper=upper)
        allowed = checked_ranges(provider).bounds[:, :count]
        found = _fit(crew.ask("settle", provider, allowed, found))
        crew.founded()
        lower, upper = ends_of(*found["reach"])
        provider = replace(provider, lower=lower, upper=upper)
        hub = Hub(crew, shared, provider, _NONE)
        compiled = standalone(
            hub.compiled,
            hub.compiled.private,
            provider,
            None,
            box=(lower, upper),
            constant=shared.constant + found["constant"],
            families=[FamilyRecord("", self._source.agents, None, 0)],
        )
        held, same = np.arange(count), sp.eye_array(count, format="csr")
        plain = Split(compiled.private, provider, same, held, _NONE, np.zeros(count), False, held)
        known: dict[Any, Any] = {("split", False): plain, ("split", None): plain}
        # The methods that ask for this have a provider who sees every agent.
        known["fact", "no shared constraints"] = "cannot run on a spec that is read in rows"
        vars(compiled.central)["entries"] = found["entries"]
        compiled = replace(compiled, cache=_Facts(crew, known))
        vars(compiled)["middle"] = hub.compiled.middle
        return compiled, hub

    def solve(self) -> Result:
        if reason := solving.refusal(self.compiled, self.request):
            raise NotApplicableError(reason)
        otherwise = self.shortfall(self.play_all())
        if self.judge.best is None:
            self.judge.consider(self.judge.offers((None,), np.zeros(0)))
        return conclude_apart(self, self._source, self._builder, self._sums, otherwise)

    def _model(self) -> str:
        return identity(self._source.raw, self.crew.ask_once("checksums", self.shards))

    def _sides(self, name: str, kind: type[Algorithm]) -> tuple[Sides, Start, Message | None]:
        if kind.selector:
            raise Unfit(f"its checkpoint is of {name}, whose provider sees every agent")
        sides, start, census = super()._sides(name, kind)
        sides.coupling_norm = partial(_coupling_norm, self.crew)
        return sides, start, census


class _Facts(dict[Any, Any]):
    """A compiled model's cache, in which a fact holds if it does on every shard."""

    def __init__(self, crew: Crew, known: dict[Any, Any]) -> None:
        super().__init__(known)
        self._crew = crew

    def __contains__(self, key: Any) -> bool:
        return key[0] == "fact" or super().__contains__(key)

    def __missing__(self, key: tuple[str, str]) -> str | None:
        return self.setdefault(key, next(iter(self._crew.ask_once("why_not", key[1])), None))


def _coupling_norm(crew: Crew) -> float:
    return float(np.sqrt(np.linalg.eigvalsh(crew.ask("gram").toarray()).max()))
