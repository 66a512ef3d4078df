"""How a sequence that has not reached the optimum is behaving.

Every test compares the sequence with itself, so none depends on units. The first quarter is left
out as a transient, and the rest is cut into blocks, whose peaks are the envelope of any wave.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nummodel.arrays import Floats

_SHORTEST = 4
_BLOCKS = 6
# An error that falls like round ** -rate has all but stopped below the first rate, and is
# plainly still falling above the second, even if it is slowing down.
_CREEPING, _BRISK = 0.003, 0.7
# Shares of the way that is left to the optimum: a swing counts from the first, and a sequence that
# covers the second in its last quarter has not stalled.
_WIDE, _UNDER_WAY = 0.02, 0.1


def classify(errors: Floats, distances: Floats, points: Sequence[Floats]) -> str | None:
    """One of converging, stalled, oscillating and diverged, or None if it is too short to tell.

    `points` are the iterates in units of the optimum, and `distances` how far each is from it.
    """
    if len(errors) < _SHORTEST:
        return None
    # Outside a utility's domain the error is infinite, and only the distance tells anything.
    measure = errors if np.isfinite(errors[len(errors) // 4 :]).all() else distances
    with np.errstate(all="ignore"):
        if _runs_away(distances):
            return "diverged"
        # Where optima are many, only the error need fall. While a gap is traded for a violation,
        # only the distance does.
        if _falls(measure) or _falls(distances):
            return "converging"
        half = len(errors) // 2
        left = min(np.median(distances[half:]), np.sqrt(measure[half:].max()), 1.0)
        late = np.array(points[-max(half, _SHORTEST) :])
        reach = _size(np.ptp(late[-max(len(late) // 2, 2) :], axis=0)) / left
        if reach > _WIDE and _turns_back(late):
            return "oscillating"
        first, _, last = np.reshape(_blocks(measure)[0], (3, -1)).mean(axis=1)
        return "converging" if reach > _UNDER_WAY and last < 0.7 * first else "stalled"


def _size(vectors: Floats) -> Any:
    return np.sqrt(np.mean(vectors**2, axis=-1))


def _blocks(series: Floats) -> tuple[list[Floats], Floats]:
    """Three or six equal blocks that end with the series, and the place where each starts."""
    count = _BLOCKS if len(series) >= 16 else 3
    width = max(3 * len(series) // (4 * count), min(2, len(series) // count))
    starts = len(series) - width * np.arange(count, 0, -1)
    return [series[start : start + width] for start in starts], (starts + 1).astype(float)


def _runs_away(distances: Floats) -> bool:
    if not np.isfinite(distances[-1]):
        return True
    peaks = np.array([block.max() for block in _blocks(distances)[0]])
    recent, before = distances[-2:].max(), distances[: -max(3, len(distances) // 8)]
    if recent > 10 * max(before.max(), 1.0):
        return True
    # It has left, and only a clip of its own holds it.
    if distances[-len(distances) // 4 :].min() > 5 * max(distances[0], 1.0):
        return not _falls(distances)
    # A sequence that settles on a wrong point also moves away, but ever more slowly.
    rises = np.diff(peaks[-4:])
    steady = (rises > 0).all() and rises[-1] > 0.7 * rises[0]
    grown = peaks[-1] > 1.2 * peaks[-len(rises) - 1] and peaks[-1] >= peaks.max()
    # The slow waves of a converging run rise too, but stay below where it began.
    return bool(steady and grown and recent > distances[: len(distances) // 4].max())


def _falls(errors: Floats) -> bool:
    blocks, places = _blocks(np.maximum(errors, 1e-300))
    peaks = np.array([block.max() for block in blocks])
    # The peaks of a steady wave can sink a little by the way that rounds sample it.
    plain = peaks[-1] < 0.85 * peaks[0] or (np.diff(np.concatenate(blocks)) <= 0).all()
    if plain and (np.diff(peaks) < 0).all():
        chosen = slice(1, None, 2) if len(peaks) == _BLOCKS else slice(None)
        early, late = -np.diff(np.log(peaks[chosen])) / np.diff(np.log(places[chosen]))
        # On the way to zero the rate holds or grows. On the way to a wrong limit it dies.
        return bool(late > _BRISK or late > max(0.75 * early, _CREEPING))
    thirds = np.reshape(blocks, (3, -1))
    first, middle, last = thirds.mean(axis=1)
    if thirds.shape[1] < 2 or thirds[2].max() >= thirds[:2].max():
        return False
    # Chance alone moves the mean of a noisy stretch by about this share.
    noise = np.median(thirds.std(axis=1) / thirds.mean(axis=1)) * np.sqrt(2 / thirds.shape[1])
    overall, lately = np.log(first / last), np.log(middle / last)
    return bool(overall > max(0.2, 2.5 * noise) and lately > 0.1 * min(overall, 2.0))


def _turns_back(points: Floats) -> bool:
    """Whether the path is far longer than the way it gets, in steps that do not die out."""
    steps = _size(np.diff(points, axis=0))
    half = len(steps) // 2
    lasting = steps[half:].mean() > 0.3 * steps[:half].mean()
    return bool(lasting and steps.sum() > 2 * _size(points[-1] - points[0]))
