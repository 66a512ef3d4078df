"""A shard's state: into a checkpoint or the driver's memory, and back into a shard of any cut."""

from dataclasses import dataclass
from typing import Any

from nummodel.algorithms.protocol import Message
from nummodel.arrays import Floats, Ints
from nummodel.files.keyed import Keyed
from nummodel.runtime.checkpoint import Generation, Tables, capture_agents, restore_agents
from nummodel.verifier.judge_state import POINTS
from nummodel.verifier.sharded.shard import JudgedShard, Name


@dataclass(frozen=True)
class Moment:
    """What the driver knows of every shard's state between two rounds."""

    beginning: tuple[Any, ...]  # the arguments of `Shard.begin`
    points: dict[str, Name]  # by role
    dual_bound: Name
    price: Floats | None  # the dual bound's
    sent: list[Message]  # the broadcasts that may still arrive late, newest first
    refresh: Message | None = None  # a step that changes nothing, and rebuilds what is not saved


@dataclass(frozen=True)
class Held:
    """A shard's tables in memory, for a shard of the same cut."""

    tables: Tables

    def pick(self, table: str, keys: Ints) -> dict[str, Floats]:
        return dict(self.tables[table].arrays)


def capture(shard: JudgedShard, moment: Moment) -> Held:
    points = {role: shard.points[name].x for role, name in moment.points.items()}
    points["response"] = shard.bounds[moment.dual_bound].response
    keys = shard.piece.keys
    return Held(capture_agents(shard.agents, shard.state, keys) | {POINTS: Keyed(keys, points)})


def write(shard: JudgedShard, moment: Moment, generation: Generation) -> None:
    generation.write_part(shard.piece.index, capture(shard, moment).tables)


def restore(shard: JudgedShard, moment: Moment, source: Held | Generation) -> dict[str, Any]:
    """Gives the shard's measure of each point, and its part of the bound."""
    keys = shard.piece.keys
    if not hasattr(shard, "agents"):
        shard.begin(*moment.beginning)
    shard.state = restore_agents(shard.agents, keys, source.pick)
    if moment.refresh is not None:
        shard.step(moment.refresh, 0)
    shard.carrier.sent.extend(moment.sent)
    points = source.pick(POINTS, keys)
    bound = shard.bound_near(moment.dual_bound, moment.price, points["response"])
    measured = {role: shard.adopt(name, points[role]) for role, name in moment.points.items()}
    return measured | {"bound": bound}
