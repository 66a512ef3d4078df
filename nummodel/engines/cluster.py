"""Reaching a Dask scheduler, or starting a cluster that listens on loopback alone."""

import logging
import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from distributed import Client, LocalCluster

from nummodel.errors import InputError

_CONNECTING_SECONDS = 10
_MOST_BY_DEFAULT = 16


def dask_setup(worker: object) -> None:
    """Run by Dask in each new worker. Ctrl-C is for the client, who then needs the shards."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def local_cluster(workers: int | None = None, preload: Sequence[str] = ()) -> Any:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return LocalCluster(
        n_workers=workers or min(cores or 1, _MOST_BY_DEFAULT),
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        # With no dashboard the scheduler still serves HTTP, by default on every interface.
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        # A shard cannot be spilled, so a limit could only pause or kill its worker.
        memory_limit=0,
        preload=[__name__, *preload],
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def connected(
    address: str | None = None, workers: int | None = None, preload: Sequence[str] = ()
) -> Iterator[Any]:
    """`preload` names modules whose `dask_setup` the workers of a new cluster are to run."""
    if address is None:
        settings = {"set_as_default": False, "direct_to_workers": True}
        with local_cluster(workers, preload) as cluster, Client(cluster, **settings) as client:
            yield client
        return
    try:
        client = Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        yield client
