"""The checkpoint of an `exchange`, which has no provider and runs in one process."""

from typing import Any

from nummodel.algorithms.networks.exchange import Deal
from nummodel.api.keeping import Keeper, next_saving
from nummodel.compiler.program import Dual
from nummodel.runtime import checkpoint, snapshot
from nummodel.runtime.peers import PeerRun
from nummodel.verifier.judge import bound_of
from nummodel.verifier.umpire import Umpire


class TradeKeeper(Keeper):
    def __init__(self, request: Any, run: PeerRun, umpire: Umpire) -> None:
        super().__init__(request, umpire.compiled.layout.declared, run.recorder)
        self._run, self._umpire = run, umpire

    def _given(self) -> tuple[Any, ...]:
        return self._umpire, self._run.recorder, self._run.network, self._run.deals

    def resume(self) -> None:
        if (saved := self.read()) is None:
            return
        common, run, umpire = saved.common, self._run, self._umpire
        with checkpoint.understood(saved.generation.path):
            snapshot.restore(run, common["run"], *self._given())
            checkpoint.restore_recorder(run.recorder, common["recorder"])
            run.deals[:] = [Deal(*deal) for deal in snapshot.from_plain(common["deals"])]
            umpire.dual_bound = bound_of(
                umpire.compiled, Dual(**common["dual"]), common["response"]
            )
            umpire._scale = float(common["scale"])

    def pause(self, outcome: str | None) -> None:
        """Other endings leave a round unfinished, or are reached again from the last saving."""
        run, umpire, began = self._run, self._umpire, self._recorder.seconds
        if outcome != "rounds" and (outcome is not None or began < self._due):
            return
        common = {
            "algorithm": "exchange",
            "run": snapshot.capture(run, *self._given()),
            "recorder": checkpoint.capture_recorder(run.recorder),
            "deals": snapshot.to_plain([(deal.agents, deal.guarantees) for deal in run.deals]),
            "dual": dict(vars(umpire.dual_bound.dual)),
            "response": umpire.dual_bound.response,
            "scale": umpire._scale,
        }
        self._checkpoint.write(common, {})
        self._due = next_saving(began, self._recorder.seconds)
