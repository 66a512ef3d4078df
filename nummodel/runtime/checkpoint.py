"""A run on disk: the provider's file, which names a part file for each group of agents.

The provider's file is replaced last, so at any moment the path holds one whole checkpoint. A run
in one process keeps its only part inside that file.
"""

import os
import re
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.algorithms.fast.linear import solver_for
from nummodel.algorithms.fast.newton import Newton
from nummodel.algorithms.protocol import Algorithm, Message, State
from nummodel.arrays import Floats, Ints
from nummodel.errors import InputError
from nummodel.files.archive import damage_reported, loaded, open_archive, write_archive
from nummodel.files.keyed import Keyed, pack_keyed, pick_keyed
from nummodel.kernels import clock
from nummodel.runtime import snapshot
from nummodel.runtime.fingerprint import fingerprint
from nummodel.runtime.interior_state import capture_interior, restore_interior
from nummodel.runtime.recorder import Recorder

Tables = Mapping[str, Keyed]
# Gives the arrays of a table at some keys.
Pick = Callable[[str, Ints], dict[str, Floats]]

_KIND, _PART = "checkpoint", "checkpoint part"
_PART_NAME = re.compile(r"[0-9a-f]{16}-\d+\.npz")


@dataclass(frozen=True)
class Generation:
    """One saving of a checkpoint. It is small, and can be sent to the workers."""

    path: Path
    token: str
    parts: int  # 0: the one part is inside the provider's file

    def part_path(self, index: int) -> Path:
        return _folder(self.path) / f"{self.token}-{index}.npz"

    def write_part(self, index: int, tables: Tables) -> None:
        with suppress(OSError):  # writing into it reports the cause
            _folder(self.path).mkdir(exist_ok=True)
        write_archive(
            self.part_path(index), _PART, {"token": self.token, "tables": _packed(tables)}
        )

    def pick(self, table: str, keys: Ints) -> dict[str, Floats]:
        """A table's arrays at these keys, whoever wrote them. No other entries are held."""
        with understood(self.path):
            return pick_keyed((each[table] for each in self._contents()), keys)

    def _contents(self) -> Iterator[dict[str, Any]]:
        paths = [self.part_path(index) for index in range(self.parts)]
        for path in paths or [self.path]:
            with open_archive(path, _PART if paths else _KIND, lazy=True) as content:
                if content["token"] != self.token:
                    raise InputError(f"{path}: it was replaced by another run while being read")
                yield content["tables"]


class Checkpoint:
    """The file of one run. `identity` names what must be the same for another run to resume it."""

    def __init__(self, path: Any, **identity: Any) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}")
        # Absolute, as a worker may have another working directory.
        self.path = Path(os.path.abspath(path))
        if not self.path.parent.is_dir():
            raise InputError(f"{self.path}: cannot be written: its folder does not exist")
        self._identity = {
            name: value if isinstance(value, str) else fingerprint(value)
            for name, value in identity.items()
        }

    def read(self) -> tuple[dict[str, Any], Generation] | None:
        """What was saved, and where the agents' tables are. None if there is no file yet."""
        if not os.path.exists(self.path):
            return None
        with open_archive(self.path, _KIND, lazy=True) as content:
            for name, ours in self._identity.items():
                if (theirs := content["identity"].get(name, ours)) != ours:
                    which = f" ({theirs}, not {ours})" if name == "algorithm" else ""
                    raise InputError(
                        f"{self.path}: this checkpoint is of another run, which differs in its "
                        f"{name}{which}; give another path, or delete it to start afresh"
                    )
            saved = Generation(self.path, content["token"], int(content["parts"]))
            if not _PART_NAME.fullmatch(f"{saved.token}-{saved.parts}.npz"):
                raise ValueError("its parts are misnamed")
            return loaded(content["common"]), saved

    def begin(self, parts: int) -> Generation:
        """Each of so many workers then calls `write_part`, and the provider `commit`."""
        return Generation(self.path, secrets.token_hex(8), parts)

    def commit(self, generation: Generation, common: Mapping[str, Any]) -> None:
        self._write(generation, common, {})

    def write(self, common: Mapping[str, Any], tables: Tables) -> Generation:
        """Save a run that lives in one process, as one file."""
        generation = self.begin(0)
        self._write(generation, common, tables)
        return generation

    def _write(self, generation: Generation, common: Mapping[str, Any], tables: Tables) -> None:
        about = {"identity": self._identity, "token": generation.token, "parts": generation.parts}
        write_archive(self.path, _KIND, about | {"common": common, "tables": _packed(tables)})
        # What earlier savings left, whole or killed in mid-write.
        with suppress(OSError):
            for each in _folder(self.path).iterdir():
                ours = _PART_NAME.fullmatch(each.name) or each.match(".nummodel-*.tmp")
                if ours and not each.name.startswith(generation.token):
                    each.unlink()
            _folder(self.path).rmdir()


def _folder(path: Path) -> Path:
    return path.with_name(path.name + ".parts")


def _packed(tables: Tables) -> dict[str, Any]:
    return {name: pack_keyed(table) for name, table in tables.items()}


def understood(path: Path) -> AbstractContextManager[None]:
    """Reports a failure to make sense of what a checkpoint holds as a fault of that file."""
    return damage_reported(path, _KIND)


def capture_agents(agents: Any, state: State, keys: Ints) -> dict[str, Keyed]:
    """`keys` numbers the entries of these agents' x, in the same way under every sharding."""
    interior = getattr(agents, "_interior", None)
    inner = {} if interior is None else capture_interior(interior, keys)
    return {"state": Keyed(keys, state), **inner}


def restore_agents(agents: Any, keys: Ints, pick: Pick) -> State:
    if hasattr(agents, "_interior"):
        agents.begin(np.ones(agents.matrix.shape[0]), 1.0, agents.size, 1.0)
        restore_interior(agents.interior, keys, pick)
    return pick("state", keys)


def capture_provider(algorithm: Algorithm) -> dict[str, Any]:
    """The algorithm's own state and the provider's, between two rounds."""
    provider: Any = algorithm.provider
    side: Any = algorithm.side if isinstance(algorithm, Newton) else None
    saved = {"algorithm": snapshot.capture(algorithm, *_left_out(algorithm)), "own": provider.own}
    if side is not None:
        tables = capture_interior(side, np.arange(len(side.x)))
        saved["interior"] = {name: dict(table.arrays) for name, table in tables.items()}
    return saved


def restore_provider(
    algorithm: Algorithm, saved: Mapping[str, Any], exchange: Callable[[Message], Message]
) -> None:
    """Into a freshly built algorithm, once the agents are restored.

    `exchange` gives all agents' summed reply to a message. It counts as no round.
    """
    provider: Any = algorithm.provider
    shape = algorithm.price.shape
    snapshot.restore(algorithm, saved["algorithm"], *_left_out(algorithm))
    if (algorithm.price.shape, saved["own"].shape) != (shape, provider.own.shape):
        raise ValueError("its prices are not those of this model")
    if not isinstance(algorithm, Newton):
        provider.own, provider._latest = saved["own"], None
        return
    side: Any = algorithm.side
    restore_interior(side, np.arange(len(side.x)), lambda name, _: saved["interior"][name])
    reply = exchange({"stage": "advance", "price": algorithm.price, "primal": 0.0, "dual": 0.0})
    own = side.advance(algorithm.price, 0.0, 0.0)["sensitivity"]
    own += reply["sensitivity"]
    algorithm.solve = solver_for(own)


def _left_out(algorithm: Algorithm) -> tuple[Any, ...]:
    return algorithm.provider, *([algorithm.side] if isinstance(algorithm, Newton) else [])


def capture_recorder(recorder: Recorder) -> dict[str, Any]:
    counts = {name: getattr(recorder, name) for name in ("round", "messages", "numbers", "seconds")}
    rows = np.array(recorder.rows, dtype=float)
    return counts | {"rows": rows, "iterates": recorder.iterates, "prices": recorder.prices}


def restore_recorder(recorder: Recorder, saved: Mapping[str, Any]) -> None:
    """Its clock goes on from the saved time."""
    recorder.round, recorder.messages = int(saved["round"]), int(saved["messages"])
    recorder.numbers, recorder.started = int(saved["numbers"]), clock.now() - saved["seconds"]
    recorder.rows = [tuple(row) for row in saved["rows"].tolist()]
    recorder.iterates, recorder.prices = list(saved["iterates"]), list(saved["prices"])
