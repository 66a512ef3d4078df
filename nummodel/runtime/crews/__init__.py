"""The engines beyond one process. Each is imported only when it is asked for."""

import atexit
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from nummodel.errors import InputError, unknown

if TYPE_CHECKING:
    from nummodel.runtime.crews.crew import Crew

_PACKAGES = {"mpi": "mpi4py", "dask": "distributed"}


def kind_of(engine: Any) -> str:
    """One of "local", "mpi" and "dask", if what that takes is installed. It starts MPI."""
    if isinstance(engine, getattr(sys.modules.get("distributed"), "Client", ())):
        return "dask"
    if not isinstance(engine, str):
        raise InputError(f"engine must be a name or a Dask Client, not a {type(engine).__name__}")
    if engine != "local" and engine not in _PACKAGES:
        raise InputError(unknown("engine", engine, ["local", *_PACKAGES]))
    if engine in _PACKAGES and find_spec(_PACKAGES[engine]) is None:
        raise InputError(
            f"the {engine} engine needs {_PACKAGES[engine]}: install nummodel[{engine}], "
            f'as in pip install ".[{engine}]" from its folder'
        )
    if engine == "mpi":
        from nummodel.runtime.crews import mpi

        mpi.world()  # from here on, a rank that exits tells the others
    return engine


@atexit.register
def abort_after_a_lone_error() -> None:
    """An MPI rank that dies of an uncaught error would wait for the others, and they for it."""
    library, error = sys.modules.get("mpi4py.MPI"), getattr(sys, "last_value", None)
    if library is None or error is None or getattr(error, "on_every_rank", False):
        return
    if library.Is_initialized() and not library.Is_finalized() and library.COMM_WORLD.size > 1:
        sys.stdout.flush()
        library.COMM_WORLD.Abort(1)


def together(engine: Any) -> AbstractContextManager[Any]:
    """A block in which an error on one MPI rank is raised on all."""
    if engine != "mpi" or kind_of(engine) != "mpi":
        return nullcontext()
    from nummodel.runtime.crews import mpi

    return mpi.together()


@contextmanager
def assembled(engine: Any) -> Iterator["Crew"]:
    if kind_of(engine) == "mpi":
        from nummodel.runtime.crews import mpi

        with mpi.assembled() as ranks:
            yield ranks
        return
    from nummodel.runtime.crews import cluster, dask

    connection = cluster.connected() if isinstance(engine, str) else nullcontext(engine)
    with connection as client, dask.assembled(client) as workers:
        yield workers
        if workers.stays and isinstance(engine, str):
            workers.spill()
