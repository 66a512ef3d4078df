"""Principal components, and when the models built on them are fitted again."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nummodel.arrays import Floats

MOST_FACTORS = 10
_HISTORY = 3000  # periods, or eight seasons if that is more


@dataclass(frozen=True)
class Fit:
    """A model fitted on the rows from `first` to `start`, and used from there to `end`."""

    first: int
    start: int
    end: int

    @property
    def fitted(self) -> int:
        return self.start - self.first


def schedule(train: int, length: int, season: int | None) -> Iterator[Fit]:
    """Fit again whenever the history has grown by half.

    The first fit is halfway through the training, so that trading starts with errors that were
    made on unseen data.
    """
    history = max(_HISTORY, 8 * (season or 0))
    start, end = train // 2, train
    while start < length:
        yield Fit(max(start - history, 0), start, min(end, length))
        start, end = end, end + min(end, history) // 2


def principal_axes(rows: Floats) -> Floats:
    """The directions in which centred rows vary most, as orthonormal columns."""
    _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
    count = min(MOST_FACTORS, (rows.shape[1] + 1) // 2, len(rows) // 10)
    return axes[:count][sizes[:count] > 1e-8 * sizes[0]].T
