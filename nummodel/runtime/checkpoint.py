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

from nummodel.algorithms import registry
from nummodel.arrays import Floats, Ints
from nummodel.errors import InputError
from nummodel.files.archive import Content, damage_reported, loaded, open_archive, write_archive
from nummodel.files.keyed import Keyed, pack_keyed, pick_keyed
from nummodel.files.text import notes
from nummodel.files.writing import check_writable
from nummodel.ir.layout import EDITION
from nummodel.model.declaration import Declaration
from nummodel.runtime.fingerprint import fingerprint
from nummodel.runtime.request import Request
from nummodel.runtime.trace import Recorder

Tables = Mapping[str, Keyed]

# Saving takes at most this share of the time. It is also no more frequent than it takes to lose
# a tenth of the run so far, or a minute.
_SHARE, _LOSS, _MOST_LOST = 0.05, 0.1, 60.0
_KIND, _PART = "checkpoint", "checkpoint part"
_PART_NAME = re.compile(r"[0-9a-f]{16}-\d+\.npz")


class NotSavedError(InputError):
    """A saving failed, and left the last one whole. The run can go on."""


def attempted(write: Callable[[], object]) -> list[str]:
    """Why a file was not written, if so. It is a reply, as one MPI rank may not raise alone."""
    try:
        write()
    except InputError as error:
        return [str(error)]
    return []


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

    def discard_parts(self) -> None:
        """Of a saving that failed. They take room that the next one needs."""
        for index in range(self.parts):
            with suppress(OSError):
                self.part_path(index).unlink()

    def pick(self, table: str, keys: Ints) -> dict[str, Floats]:
        """A table's arrays at these keys, whoever wrote them. No other entries are held."""
        with understood(self.path):
            return pick_keyed((each[table] for each in self._contents()), keys)

    def _contents(self) -> Iterator[Content]:
        paths = [self.part_path(index) for index in range(self.parts)]
        for path in paths or [self.path]:
            with open_archive(path, _PART if paths else _KIND, lazy=True) as content:
                if content["token"] != self.token:
                    raise InputError(f"{path}: it was replaced by another run while being read")
                yield content["tables"]


class Checkpoint:
    """The file of one run. `identity` names what must be the same for another run to resume it."""

    def __init__(self, path: object, edition: int = EDITION, **identity: object) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}")
        # Absolute, as a worker may have another working directory.
        self.path, self._edition = Path(os.path.abspath(path)), edition
        if not self.path.parent.is_dir():
            raise InputError(f"{self.path}: cannot be written: its folder does not exist")
        check_writable(self.path, "checkpoint")
        self._identity = {
            name: value if isinstance(value, str) else fingerprint(value)
            for name, value in identity.items()
        }

    def read(self) -> tuple[Content, Generation] | None:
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

    def commit(self, generation: Generation, common: Content) -> None:
        self._write(generation, common, {})

    def write(self, common: Content, tables: Tables) -> Generation:
        """Save a run that lives in one process, as one file."""
        generation = self.begin(0)
        if failures := attempted(lambda: self._write(generation, common, tables)):
            raise NotSavedError(failures[0])
        return generation

    def _write(self, generation: Generation, common: Content, tables: Tables) -> None:
        about = {"identity": self._identity, "token": generation.token, "parts": generation.parts}
        about["edition"] = self._edition
        write_archive(self.path, _KIND, about | {"common": common, "tables": _packed(tables)})
        # What earlier savings left, whole or killed in mid-write.
        with suppress(OSError):
            for each in _folder(self.path).iterdir():
                ours = _PART_NAME.fullmatch(each.name) or each.match(".nummodel-*.tmp")
                if ours and not each.name.startswith(generation.token):
                    each.unlink()
            _folder(self.path).rmdir()


def edition_for(path: object) -> int:
    """The edition of the compiler that wrote a checkpoint, or else the present one."""
    if not (isinstance(path, str | os.PathLike) and os.path.isfile(path)):
        return EDITION
    with open_archive(path, _KIND, lazy=True) as content:
        if (edition := int(content.get("edition", 1))) not in range(1, EDITION + 1):
            raise InputError(f"{path}: a later release wrote this checkpoint; upgrade nummodel")
        return edition


def how_to_resume(path: str | os.PathLike[str] | None) -> str:
    if path is None:
        return "with a checkpoint, such a run could be resumed"
    if not os.path.exists(path):
        return f"nothing had been saved to the checkpoint {path} yet"
    return f"run it again to resume from the checkpoint {path}"


def _folder(path: Path) -> Path:
    return path.with_name(path.name + ".parts")


def _packed(tables: Tables) -> Content:
    return {name: pack_keyed(table) for name, table in tables.items()}


def understood(path: Path) -> AbstractContextManager[None]:
    """Reports a failure to make sense of what a checkpoint holds as a fault of that file."""
    return damage_reported(path, _KIND)


class Checkpointer:
    """Decides when a run is saved. `model` is what the checkpoint knows the model by."""

    def __init__(
        self, request: Request, model: Declaration | str, edition: int, recorder: Recorder
    ) -> None:
        # The limits and the engine may change between calls. All that shapes the iterates may not.
        same = "algorithm", "options", "network", "seed", "start", "record"
        settings = {name: request.arguments()[name] for name in same}
        self._checkpoint = Checkpoint(request.checkpoint, edition, model=model, **settings)
        self._recorder, self._due = recorder, 0.0
        self.failure: str | None = None  # of the latest saving

    def read(self) -> tuple[Content, Generation] | None:
        if found := self._checkpoint.read():
            with understood(self._checkpoint.path):
                if found[0]["algorithm"] not in registry.ALGORITHMS:
                    raise ValueError("it names no algorithm")
        return found

    def save_if_due(self, ending: bool, save: Callable[[Checkpoint], None]) -> None:
        """The next is due after max(t_save / _SHARE, min(_LOSS * t_run, _MOST_LOST)) seconds."""
        if (began := self._recorder.seconds) >= self._due or ending:
            try:
                save(self._checkpoint)
                self.failure = None
            except NotSavedError as error:
                if not (self._due or ending):  # the first: no work is lost by refusing the path
                    raise
                if self.failure is None:
                    notes.warning("%s; the run goes on without this saving", error)
                self.failure = str(error)
            now = self._recorder.seconds
            self._due = now + max((now - began) / _SHARE, min(_LOSS * now, _MOST_LOST))
