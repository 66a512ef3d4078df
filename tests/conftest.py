import pickle
from contextlib import contextmanager
from functools import reduce
from importlib.metadata import version
from pathlib import Path

import pytest

from nummodel.engines import choice
from nummodel.engines.engine import Engine, Host, LocalEngine, merged


def pytest_configure(config):
    # These releases find the shape of a sum by adding up uninitialised memory.
    if version("cvxpy") in ("1.9.0", "1.9.1", "1.9.2"):
        for fault in ("invalid value", "overflow"):
            config.addinivalue_line("filterwarnings", f"ignore:{fault} encountered in reduce")


class InProcess(Engine):
    """Shards in this process, reached through bytes as on a cluster. It keeps what travelled."""

    def __init__(self, size):
        super().__init__()
        self.size, self.traffic = size, []

    def _carried(self, content):
        packed = pickle.dumps(content)
        assert b"cvxpy" not in packed
        return pickle.loads(packed)

    def start(self, recipe):
        calls = [self._carried(recipe(index)) for index in range(self.size)]
        self.hosts = [Host(call) for call in calls]

    def _exchange(self, calls):
        replies = [self._carried(host.perform(self._carried(calls))) for host in self.hosts]
        self.traffic.append(
            ([call[0].__name__ for call in calls], len(pickle.dumps((calls, replies[0]))))
        )
        return reduce(merged, replies)


@pytest.fixture
def shards(monkeypatch):
    """`engine=shards(3)` runs three shards in this process. `shards.engine` is the latest one."""

    def engine(size):
        @contextmanager
        def connected_engine(name):
            if name == "local":
                yield LocalEngine()
                return
            engine.engine = InProcess(size)
            yield engine.engine

        monkeypatch.setattr(choice, "connected_engine", connected_engine)
        return "mpi"

    monkeypatch.setattr(choice, "kind_of", lambda name: "local" if name == "local" else "shards")
    return engine


@pytest.fixture
def shared_data():
    """The folder of measured data beside the checkout. It is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured data sets are not beside this checkout")
    return folder
