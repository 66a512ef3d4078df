"""How a sequence that has not reached the optimum is behaving."""

import numpy as np

from nummodel.arrays import Floats

_SHORTEST = 4


def classify(errors: Floats, moves: Floats | None, drift: float | None) -> str | None:
    """ "converging", "stalled", "oscillating" or "diverged"; None if it is too short to tell.

    `moves` is the relative length of each step, and `drift` the distance covered over the later
    half, where the iterates are known.
    """
    if len(errors) < _SHORTEST:
        return None
    half, quarter = len(errors) // 2, max(len(errors) // 4, 1)
    before, last = errors[-2 * quarter : -quarter], errors[-quarter:]
    late = errors[half:]
    if np.isnan(errors[-1]) or (
        last.min() > 100 * errors[:quarter].max() and last.max() > before.max()
    ):
        return "diverged"
    if (
        np.isfinite(before).all()
        and np.median(last) < 0.97 * np.median(before)
        and last.max() < before.max()
    ):
        return "converging"
    if moves is None or drift is None:
        with np.errstate(invalid="ignore"):
            steps = np.nan_to_num(np.diff(late), posinf=1.0, neginf=-1.0)
        turns = (steps[1:] * steps[:-1] < 0).any() and np.abs(steps).sum() > 0.05 * late.min()
        return "oscillating" if turns else "stalled"
    travelled = moves[half:].sum()
    if travelled > 1e-3 * min(late.min(), 1.0) * len(late) and drift < 0.5 * travelled:
        return "oscillating"
    return "diverged" if last.min() > 2 * before.min() and drift > 1 else "stalled"
