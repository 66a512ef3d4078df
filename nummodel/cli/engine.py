"""The engine that the flags ask for."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nummodel.engines import choice
from nummodel.errors import InputError


def dask_setup(worker: object) -> None:
    """Run by Dask in each new worker. On SIGTERM, the command still needs the shards."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


@contextmanager
def opened(name: str | None, scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """What `engine=` takes. A Dask cluster stays up until the block ends."""
    if scheduler is not None and workers is not None:
        raise InputError("--workers starts a cluster here, and so cannot go with --scheduler")
    if scheduler is not None or workers is not None:
        if name not in (None, "dask"):
            flag = "--workers" if scheduler is None else "--scheduler"
            raise InputError(f"{flag} goes with --engine dask, not with {name}")
        name = "dask"
    if workers is not None and not 1 <= workers <= 1024:
        raise InputError(f"--workers must be from 1 to 1,024, not {workers}")
    if choice.kind_of(name or "local") != "dask":
        yield name or "local"
        return
    from nummodel.engines import cluster

    with cluster.connected(scheduler, workers, preload=[__name__]) as client:
        yield client
