"""When a run is saved to its checkpoint, and the provider's part of what is saved."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from nummodel.algorithms import registry
from nummodel.api.choosing import Patience
from nummodel.model.declaration import Declaration
from nummodel.runtime import checkpoint, snapshot
from nummodel.runtime.checkpoint import Checkpoint, Generation
from nummodel.runtime.loop import Run
from nummodel.runtime.recorder import Recorder

# Saving takes at most this share of the time. It is also no more frequent than it takes to lose
# a tenth of the run so far, or a minute.
_SHARE, _LOSS, _MOST_LOST = 0.05, 0.1, 60.0
# After these the algorithm cannot go on, so the last checkpoint is the better one.
_DEAD_ENDS = "diverged", "given up"


# For a model that may also be run without being built: what to know it by instead, if anything.
KNOWN_AS: WeakKeyDictionary[Declaration, Callable[[Declaration], str | None]] = WeakKeyDictionary()


def known_by(declared: Declaration) -> Declaration | str:
    return (KNOWN_AS[declared](declared) if declared in KNOWN_AS else None) or declared


@dataclass(frozen=True)
class Saved:
    name: str  # of the algorithm that was running
    common: dict[str, Any]
    generation: Generation

    def restore(
        self, run: Run, patience: Patience, agents: Callable[[Any, Generation, Run], None]
    ) -> str:
        """Into a fresh run. `agents` restores those and the judge. Gives the result's note."""
        common, recorder = self.common, run.recorder
        with checkpoint.understood(self.generation.path):
            run.carrier.sent.extend(snapshot.from_plain(common["late"]))
            agents(common["judge"], self.generation, run)
            checkpoint.restore_provider(
                run.algorithm, common["provider"], lambda message: run.exchange(message)[0]
            )
            checkpoint.restore_recorder(recorder, common["recorder"])
            recorder.started = recorder.now() - common["recorder"]["seconds"]
            run.round, run.examined = int(common["round"]), int(common["examined"])
            patience._mark = int(common["patience"][0]), float(common["patience"][1])
            return str(common["note"])


class Keeper:
    def __init__(self, request: Any, model: Any, recorder: Recorder) -> None:
        # The limits and the engine may change between calls. All that shapes the iterates may not.
        same = "algorithm", "options", "network", "seed", "start", "record"
        settings = {name: getattr(request, name) for name in same}
        self._checkpoint = Checkpoint(request.checkpoint, model=model, **settings)
        self._recorder, self._due = recorder, 0.0

    def read(self) -> Saved | None:
        if (found := self._checkpoint.read()) is None:
            return None
        with checkpoint.understood(self._checkpoint.path):
            if (name := found[0]["algorithm"]) not in registry.ALGORITHMS:
                raise ValueError("it names no algorithm")
        return Saved(name, *found)

    def consider(
        self,
        outcome: str | None,
        run: Run,
        patience: Patience,
        note: str,
        write: Callable[[Checkpoint, dict[str, Any], Run], None],
    ) -> None:
        """Between two rounds: save if that is due, or the run is ending."""
        began = self._recorder.seconds
        if outcome in _DEAD_ENDS or (outcome is None and began < self._due):
            return
        common = {
            "algorithm": run.name,
            "round": run.round,
            "examined": run.examined,
            "patience": list(patience._mark),
            "note": note,
            "late": snapshot.to_plain(run.carrier.sent),
            "provider": checkpoint.capture_provider(run.algorithm),
            "recorder": checkpoint.capture_recorder(self._recorder),
        }
        write(self._checkpoint, common, run)
        self._due = next_saving(began, self._recorder.seconds)


def next_saving(began: float, now: float) -> float:
    """When to save again after a saving that took from `began` to `now`, in the run's seconds."""
    return now + max((now - began) / _SHARE, min(_LOSS * now, _MOST_LOST))
