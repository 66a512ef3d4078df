"""What a shard and the hub each work out of their own program, for `measures` and `repair`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nummodel.arrays import Floats, Ints, Mask, reduce_runs
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.conic import argument_sizes
from nummodel.compiler.program import Program
from nummodel.kernels.graph import least_by_column
from nummodel.runtime.crews.crew import Most
from nummodel.verifier import measures
from nummodel.verifier.certificate import Candidate, Support
from nummodel.verifier.measures import modest_point

# As in `measures`: the objective is probed this far away where its gradient vanishes.
PROBE, _MOST_ABOVE_LESSER = 1e-3, 100.0
# A shard with more terms than this tells their sizes by as many samples.
_SAMPLES = 256


def slopes_for(candidate: Candidate | None, support: Support | None) -> Sequence[Floats]:
    """A point's own, or those behind a bound. Given both, the bound's at kinks alone."""
    if candidate is None:
        assert support is not None
        return support.dual.slopes
    program = candidate.compiled.central
    ours = program.slopes(candidate.point)
    if support is None:
        return ours
    pairs = zip(program.layers, ours, support.dual.slopes, strict=True)
    return [own if layer.function.smooth else theirs for layer, own, theirs in pairs]


def layer_gradients(program: Program, slopes: Sequence[Floats]) -> Any:
    """The gradient of each layer's part of the objective, one at a time."""
    for layer in program.layers:
        weights = np.zeros(program.width)
        weights[layer.columns] = program.cost[layer.columns]
        yield program.pull_back(weights, slopes, spare=True)[: program.count]


def weighed(gradient: Floats, amount: Floats) -> float:
    """The sum of `abs(gradient) * amount`, in which nothing is worth nothing at any slope."""
    gradient = np.abs(gradient)
    total = float(gradient @ amount)
    return float(gradient[amount != 0] @ amount[amount != 0]) if np.isnan(total) else total


def nearby(compiled: Compiled, x: Floats, keys: Ints) -> list[tuple[Floats, Floats]]:
    """A point on either side of x, each with the amounts by which it is weighed."""
    program, size = compiled.central, compiled.least_size
    present = np.abs(x) > PROBE * size
    step = np.where(present, PROBE * np.abs(x), size) * np.take([1, 0.5, 0.75], keys % 3)
    sides = (np.clip(x + sign * step, program.lower, program.upper) for sign in (-1, 1))
    return [(side, np.abs(side) * np.where(present, 1.0, PROBE)) for side in sides]


def probed(
    program: Program,
    linear: Floats,
    amount: Floats,
    slopes: Sequence[Floats],
    sides: list[tuple[Floats, Floats]],
) -> dict[str, Any]:
    """What the terms are worth apart, here and nearby."""
    weights = np.r_[linear, program.cost[program.count :]]
    moved = [program.push_forward(each, program.slopes(program.at(side))) for side, each in sides]
    here, near = weights * program.push_forward(amount, slopes), weights * np.maximum(*moved)
    alive = np.count_nonzero((here > 0.1 * near) & (near > 0))
    samples = [] if alive else [_sampled(near[near > 0])]
    return {"here": float(here.sum()), "alive": alive, "near": samples}


def _sampled(sizes: Floats) -> Floats:
    """Two rows: the least size of each of some groups, and how many are in the group."""
    firsts = np.unique(np.arange(_SAMPLES + 1) * len(sizes) // _SAMPLES)
    return np.array([np.sort(sizes)[firsts[:-1]], np.diff(firsts)])


def fallback_worth(probe: dict[str, Any]) -> float:
    """From the merged probes, by the rule of `measures`. Sampling can only make it smaller."""
    if probe["alive"] or not (samples := np.hstack(probe["near"])).size:
        return PROBE * probe["here"]
    sizes, counts = samples[:, np.argsort(samples[0])]
    lesser = sizes[np.argmax(np.cumsum(counts) > int(0.1 * (counts.sum() - 1)))]
    return float(np.minimum(sizes, _MOST_ABOVE_LESSER * lesser) @ counts)


def stake(candidate: Candidate) -> list[float]:
    """Nothing, for a program with no part in the objective."""
    costly = candidate.compiled.central.cost.any()
    return [measures.stake(candidate.compiled, candidate.point)] if costly else []


def typical_terms(compiled: Compiled) -> tuple[Most, int]:
    """Minus the least size of the objective's terms, and their number."""
    sizes = argument_sizes(compiled.central, modest_point(compiled), compiled.least_size)[0]
    terms = np.abs(compiled.central.cost) * sizes
    terms = terms[(terms > 0) & (terms < np.inf)]
    return Most(-terms.min(initial=np.inf)), len(terms)


def packing(matrix: Any, shrinkable: Mask) -> Mask:
    """The rows that are positive sums of shrinkable columns."""
    padded = np.r_[shrinkable, np.zeros(matrix.shape[1] - len(shrinkable), dtype=bool)]
    safe = (matrix.data > 0) & padded[matrix.indices]
    return reduce_runs(np.logical_and, safe, matrix.indptr, True)


def shrinkage(candidate: Candidate, rows: Mask, floor: Floats) -> Floats:
    """For each variable, the share above its floor that the worst of these rows lets it keep."""
    program, factor = candidate.compiled.central, np.ones(candidate.compiled.central.width)
    if (over := rows & (program.limit >= 0) & (candidate.excess > 0)).any():
        room = program.limit - (program.rows[:, : len(floor)] @ floor if floor.any() else 0.0)
        share = np.where(over, room / (room + candidate.excess) * (1 - 1e-15), 1.0)
        least_by_column(program.rows.indptr, program.rows.indices, share, factor)
    return factor[: program.count]


def clearance(candidate: Candidate, anchor: Candidate) -> Most:
    """How far towards the anchor clears every row; -inf if none needs it, NaN if none can tell."""
    excess, slack = candidate.excess, anchor.excess
    over = (excess > 0) & ~candidate.compiled.central.equal & (slack < 0)
    share = (excess[over] / (excess[over] - slack[over])).max(initial=-np.inf)
    return Most(share if np.isfinite(excess).all() else np.nan)
