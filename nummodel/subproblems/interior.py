"""One side's part in the interior-point method: its blocks, tied by prices on `matrix @ x`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, pointers, run_of
from nummodel.files.keyed import Keyed, Pick
from nummodel.ir.program import Dual, Program
from nummodel.kernels import interior as kernels
from nummodel.kernels import tiles as tiling
from nummodel.kernels.blocks import Blocks
from nummodel.kernels.jit import parallel_for
from nummodel.subproblems.forms import pack
from nummodel.subproblems.parts import cut_out

Reply = dict[str, Any]

# Past this many resources the sensitivity is kept sparse.
DENSE_RESOURCES = 2500
_HUGE = 4_000_000
# A key is that of a block's first variable, followed by this many bits for the place in it.
PLACE_BITS = 24
_BY_FORM = "du", "dnu", "primal_residual", "inverse_curvature", "extra", "push", "wanted"
_SUMS = "gap", "weight", "residual", "by_primal", "by_dual", "by_both"


def _tiled(blocks: Blocks) -> tuple[tiling.Tiles, Ints]:
    """Tiles of agents of equal shape, and the agents in that order."""
    shapes = np.diff(blocks.variables), np.diff(blocks.forms), blocks.wide
    order = np.arange(len(blocks.wide))
    changes = np.zeros(0, dtype=np.int64)
    if any(np.ptp(shape) for shape in shapes):
        order = np.lexsort(shapes)
        changes = np.flatnonzero(np.any([np.diff(shape[order]) for shape in shapes], axis=0)) + 1
    ends = np.r_[0, changes, len(order)]
    firsts = np.concatenate([np.arange(a, b, tiling.LANES) for a, b in pairwise(ends)])
    agents = np.r_[firsts, len(order)]
    lanes, (n, forms, wide) = np.diff(agents), (shape[order[firsts]] for shape in shapes)
    variables, forms, dense, schur = (pointers(lanes * k) for k in (n, forms, wide * n, wide**2))
    return tiling.Tiles(agents, variables, forms, dense, schur, wide), order


def beyond(values: Floats, marks: Floats) -> Ints:
    """How many values exceed each of some geometric marks. Single precision is enough."""
    ratio = marks[1] / marks[0]
    scaled = (np.fmin(values, ratio * marks[-1]) * (ratio / marks[0])).astype(np.float32)
    passed = np.log(np.maximum(scaled, 1)) * np.float32(1 / np.log(ratio))
    counts = np.bincount(passed.astype(np.intp), minlength=len(marks) + 2)
    return np.cumsum(counts[::-1])[::-1][1 : len(marks) + 1]


class Interior:
    def __init__(
        self, program: Program, blocks: Ints, matrix: sp.csr_array, size: Floats, start: Floats
    ) -> None:
        self._whole, self._part = program, None
        # A function of constants, such as the cost of an unused link, is a block with no variable.
        varying = np.arange(blocks.max() + 1) <= blocks[: program.count].max()
        if not varying.all():
            self._part, blocks = cut_out(program, blocks, varying)
            program = self._part.program
        self._program, self._start, self._matrix = program, start, matrix
        packed = pack(program, blocks, start, size)
        self._largest = packed.largest
        self._tiles, agents = _tiled(packed.blocks)
        order, self._forms, coefficients = tiling.arrange(packed.blocks, agents, self._tiles)
        by_form = (array[self._forms] for array in packed.blocks[5:])
        self._blocks = Blocks(*packed.blocks[:4], coefficients, *by_form)
        self._size = packed.size[order]
        self._cost = packed.cost[order] if packed.cost.any() else np.zeros(len(order))
        # From tile order to the smoothed program's.
        self._order = order if packed.order is None else packed.order[order].astype(np.uint32)
        self._sparse = matrix.shape[0] > DENSE_RESOURCES
        self._x = np.zeros(len(order))
        # Only the way back to the program's multipliers is kept.
        self._packed = replace(packed, blocks=self._blocks, size=self._size, cost=self._cost)

    @cached_property
    def _coupling(self) -> tiling.Coupling:
        place, matrix = np.empty(len(self._order), dtype=np.uint32), self._matrix
        place[self._order] = np.arange(len(place), dtype=np.uint32)
        return tiling.couple(self._tiles, place, matrix.indptr, matrix.indices, matrix.data)

    def _bound(self, sign: float, at: Floats) -> kernels.Bound:
        count = len(self._order) * bool(np.isfinite(at).any())
        padded = np.r_[at, np.full(count - len(at), -sign * np.inf)] if count > len(at) else at
        return kernels.Bound(
            sign,
            padded[self._order[:count]] if padded.any() else np.zeros(count),
            np.zeros(count),
            np.zeros(count),
        )

    def begin(self, worth: Floats, share: float, typical: float, depth: float) -> None:
        """`worth` is each price's typical size, and `typical` the stake of a block with none."""
        program, tiles, count = self._program, self._tiles, len(self._order)
        self._iterate = kernels.Iterate(
            below=self._bound(1.0, program.lower),
            above=self._bound(-1.0, program.upper),
            cost=self._cost,
            floor=self._size,  # which `centre` turns into the floor
            x=self._packed.smooth.lift(self._start)[self._order],
            barrier=np.full(tiles.agents[-1], typical),
            inverse_primal_step=np.zeros(tiles.agents[-1]),
            inverse_dual_step=np.zeros(tiles.agents[-1]),
            u=np.zeros(tiles.forms[-1]),
            nu=np.zeros(tiles.forms[-1]),
            **self._blank_factors(),
        )
        data = tiles, self._blocks, self._coupling, self._iterate, worth, share, depth
        parallel_for(kernels.centre, len(tiles.wide), count, *data)

    def _blank_factors(self) -> dict[str, Any]:
        """All that a step of length zero works out again. Zeros take no memory until written."""
        tiles = self._tiles
        lengths = dict.fromkeys(("dx", "dual_residual", "inverse"), len(self._order))
        lengths |= dict.fromkeys(_BY_FORM, tiles.forms[-1])
        lengths |= {"schur": tiles.schur[-1], "spread": tiles.dense[-1] * self._sparse}
        return {name: np.zeros(length) for name, length in lengths.items()}

    def make_room(self) -> None:
        """Between rounds, give up a huge model's factors: a certificate may now end the run."""
        if len(self._order) >= _HUGE:
            it = self._iterate
            below, above = (b._replace(wanted=np.zeros(len(b.at))) for b in (it.below, it.above))
            self._iterate = it._replace(below=below, above=above, **self._blank_factors())
            self._factored = False
            vars(self).pop("_coupling", None)

    def _sweep(
        self, stage: int, price: Floats, mu: float = 0.0, steps: tuple[float, float] = (0.0, 0.0)
    ) -> Reply:
        factors, arguments = (
            stage == kernels.ADVANCE,
            (stage, price, mu, *steps, self._order, self._x),
        )
        resources, (variables, _, wide) = self._matrix.shape[0], self._largest
        lanes, matrix = tiling.LANES, resources**2 * (factors and not self._sparse)
        lengths = len(_SUMS) * lanes, resources, resources, matrix, variables * lanes, wide * lanes
        room = max(wide, 1) * variables * lanes, max(resources, 3 * lanes)

        coupling = self._coupling

        def run(first: int, last: int) -> kernels.Tally:
            tally = kernels.Tally(*map(np.zeros, (*lengths, *room)))
            kernels.sweep(
                first,
                last,
                self._tiles,
                self._blocks,
                coupling,
                self._iterate,
                tally,
                *arguments,
            )
            return tally

        first, *others = parallel_for(
            run, len(self._tiles.wide), self._matrix.nnz + len(self._order)
        )
        for other in others:
            for total, part in zip(first[:4], other[:4], strict=True):
                total += part
        reply: Reply = dict(zip(_SUMS, first.sums.reshape(-1, lanes).sum(axis=1), strict=True))
        return {
            **reply,
            "load": first.load,
            "change": first.change,
            "sensitivity": first.sensitivity,
        }

    def take_step(self, price: Floats, primal: float, dual: float) -> Reply:
        """Take a step. Gives the load, its predicted change, and the lower half of its slope."""
        reply = self._sweep(kernels.ADVANCE, price, steps=(primal, dual))
        self._price, self._factored = price, True
        found = {key: reply[key] for key in ("gap", "weight", "residual", "load", "change")}
        if self._sparse:
            return found | {"sensitivity": self._sparse_sensitivity()}
        return found | {"sensitivity": reply["sensitivity"].reshape(len(price), len(price))}

    def correct(self, mu: float) -> Reply:
        return {"change": self._sweep(kernels.CORRECT, self._x[:0], mu)["change"]}

    def solve_direction(self, change: Floats, corrected: bool, marks: Floats) -> Reply:
        """Gives the worst reach, and how many agents reach beyond each of the geometric `marks`."""
        if not self._factored:
            self.take_step(self._price, 0.0, 0.0)
        reply = self._sweep(kernels.AIM if corrected else kernels.PREDICT, change)
        reaches = self._iterate.inverse_primal_step, self._iterate.inverse_dual_step
        counts = np.array([beyond(reach, marks) for reach in reaches])
        found = {"worst": np.array([reach.max() for reach in reaches]), "beyond": counts}
        return found | {key: reply[key] for key in _SUMS[3:]}

    def _sparse_sensitivity(self) -> sp.csr_array:
        tiles, coupling, it = self._tiles, self._coupling, self._iterate
        parts = (
            coupling.weight,
            coupling.resource.astype(np.int64),
            coupling.starts.astype(np.int64),
        )
        columns = sp.csc_array(parts, shape=(self._matrix.shape[0], len(self._order)))
        total = columns @ sp.diags_array(it.inverse) @ columns.T
        if len(it.spread):
            tile = run_of(tiles.dense)
            lanes, entries = np.diff(tiles.agents)[tile], np.diff(tiles.variables)[tile]
            form, variable = np.divmod(np.arange(len(tile)) - tiles.dense[tile], entries)
            places = (
                tiles.variables[tile] + variable,
                tiles.forms[tile] + form * lanes + variable % lanes,
            )
            shifted = columns @ sp.csc_array(
                (it.spread, places), (len(self._order), tiles.forms[-1])
            )
            total = total - shifted @ shifted.T
        return sp.tril(total, format="csr")

    @property
    def x(self) -> Floats:
        """Changes with the next step."""
        return self._x[: self._program.count]

    def dual(self) -> Dual:
        nu = np.empty(len(self._forms))
        nu[self._forms] = self._iterate.nu
        if self._part is None:
            return self._packed.dual(nu)
        dual = self._whole.tangent(self._whole.at(self.x))
        self._part.scatter(self._packed.dual(nu), dual)
        return dual

    def capture(self, keys: Ints) -> dict[str, Keyed]:
        """The iterate, keyed alike under any sharding. A step of zero brings back its factors."""
        return dict(self._tables(keys))

    def restore(self, keys: Ints, pick: Pick) -> None:
        for name, table in self._tables(keys):
            saved = pick(name, table.keys)
            for field, array in table.arrays.items():
                array[:] = saved[field]

    def _tables(self, keys: Ints) -> Iterator[tuple[str, Keyed]]:
        """The live arrays, which are in tile order."""
        tiles, iterate = self._tiles, self._iterate
        lanes, tile = np.diff(tiles.agents), run_of(tiles.agents)
        firsts = tiles.variables[tile] + np.arange(len(tile)) - tiles.agents[tile]
        blocks = keys[self._order[firsts]].astype(np.int64)

        def keyed(starts: Ints) -> Ints:
            tile = run_of(starts)
            place, lane = np.divmod(np.arange(len(tile)) - starts[tile], lanes[tile])
            return (blocks[tiles.agents[tile] + lane] << PLACE_BITS) + place

        # A side of the box that no variable of this shard has is left out.
        bounds = {"below": iterate.below.multiplier, "above": iterate.above.multiplier}
        arrays = {"x": iterate.x, "floor": iterate.floor} | {
            n: a for n, a in bounds.items() if len(a)
        }
        yield "interior blocks", Keyed(blocks, {"barrier": iterate.barrier})
        yield "interior variables", Keyed(keyed(tiles.variables), arrays)
        yield "interior forms", Keyed(keyed(tiles.forms), {"u": iterate.u, "nu": iterate.nu})
