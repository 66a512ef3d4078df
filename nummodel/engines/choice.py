"""The engine that a request names. MPI and Dask are imported only when they are asked for."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.util import find_spec

from nummodel.engines.engine import Engine, LocalEngine
from nummodel.errors import InputError, unknown

_PACKAGES = {"mpi": "mpi4py", "dask": "distributed"}


def kind_of(engine: object) -> str:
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
        from nummodel.engines import mpi

        mpi.world()  # from here on, a rank that exits tells the others
    return engine


def together(engine: object) -> AbstractContextManager[None]:
    """A block in which an error on one MPI rank is raised on all."""
    if engine != "mpi" or kind_of(engine) != "mpi":
        return nullcontext()
    from nummodel.engines import mpi

    return mpi.together()


@contextmanager
def connected_engine(engine: object) -> Iterator[Engine]:
    if engine == "local":
        yield LocalEngine()
        return
    if kind_of(engine) == "mpi":
        from nummodel.engines import mpi

        with mpi.connected_engine() as ranks:
            yield ranks
        return
    from nummodel.engines import cluster, dask

    connection = cluster.connected() if isinstance(engine, str) else nullcontext(engine)
    with connection as client, dask.connected_engine(client) as workers:
        yield workers
        if workers.stays and isinstance(engine, str):
            workers.spill()
