"""What `newton` keeps inside each side, keyed so that it does not depend on the sharding.

Only the iterate is kept. Its factors come back with a step of length zero.
"""

from collections.abc import Callable, Iterator

import numpy as np

from nummodel.arrays import Floats, Ints, run_of
from nummodel.files.keyed import Keyed
from nummodel.subproblems.interior import Interior

# A key is that of a block's first variable, followed by this many bits for the place in it.
_PLACE_BITS = 24


def _tables(interior: Interior, keys: Ints) -> Iterator[tuple[str, Keyed]]:
    """The live arrays, which are in tile order."""
    tiles, iterate = interior._tiles, interior._iterate
    lanes, tile = np.diff(tiles.agents), run_of(tiles.agents)
    firsts = tiles.variables[tile] + np.arange(len(tile)) - tiles.agents[tile]
    blocks = keys[interior._order[firsts]].astype(np.int64)

    def spread(starts: Ints) -> Ints:
        tile = run_of(starts)
        place, lane = np.divmod(np.arange(len(tile)) - starts[tile], lanes[tile])
        return (blocks[tiles.agents[tile] + lane] << _PLACE_BITS) + place

    # A side of the box that no variable of this shard has is left out.
    bounds = {"below": iterate.below.multiplier, "above": iterate.above.multiplier}
    arrays = {"x": iterate.x, "floor": iterate.floor} | {n: a for n, a in bounds.items() if len(a)}
    yield "interior blocks", Keyed(blocks, {"barrier": iterate.barrier})
    yield "interior variables", Keyed(spread(tiles.variables), arrays)
    yield "interior forms", Keyed(spread(tiles.forms), {"u": iterate.u, "nu": iterate.nu})


def capture_interior(interior: Interior, keys: Ints) -> dict[str, Keyed]:
    """`keys` has one for each of the side's variables."""
    return dict(_tables(interior, keys))


def restore_interior(
    interior: Interior, keys: Ints, pick: Callable[[str, Ints], dict[str, Floats]]
) -> None:
    for name, table in _tables(interior, keys):
        saved = pick(name, table.keys)
        for field, array in table.arrays.items():
            array[:] = saved[field]
