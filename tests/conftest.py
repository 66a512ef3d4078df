import pickle
from contextlib import contextmanager
from functools import reduce
from pathlib import Path

import pytest

from nummodel.runtime import crews
from nummodel.runtime.crews.crew import Crew, merged, perform


class InProcess(Crew):
    """Shards in this process, reached through bytes as on a cluster. It keeps what travelled."""

    def __init__(self, size):
        super().__init__()
        self.size, self.traffic = size, []

    def _carried(self, content):
        packed = pickle.dumps(content)
        assert b"cvxpy" not in packed
        return pickle.loads(packed)

    def hire(self, recipe):
        calls = [self._carried(recipe(index)) for index in range(self.size)]
        self.shards = [call and call[0](*call[1:]) for call in calls]

    def _exchange(self, calls):
        replies = [self._carried(perform(shard, self._carried(calls))) for shard in self.shards]
        self.traffic.append(([call[0] for call in calls], len(pickle.dumps((calls, replies[0])))))
        return reduce(merged, replies)


@pytest.fixture
def shards(monkeypatch):
    """`engine=shards(3)` runs three shards in this process. `shards.crew` is the latest crew."""

    def engine(size):
        @contextmanager
        def assembled(_):
            engine.crew = InProcess(size)
            yield engine.crew

        monkeypatch.setattr(crews, "assembled", assembled)
        return "mpi"

    monkeypatch.setattr(crews, "kind_of", lambda name: "local" if name == "local" else "shards")
    return engine


@pytest.fixture
def shared_data():
    """The folder of measured data beside the checkout. It is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured data sets are not beside this checkout")
    return folder
