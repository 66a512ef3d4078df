"""Arrays whose entries have whole-number keys, so that any reader can pick out its own."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nummodel.arrays import Floats, Ints, pointers
from nummodel.files.archive import loaded


class Keyed(NamedTuple):
    """Arrays with a row for each key. One of another length belongs to all keys together."""

    keys: Ints
    arrays: Mapping[str, Floats]


def _rising(keys: Ints) -> Ints | slice:
    return slice(None) if (keys[1:] > keys[:-1]).all() else np.argsort(keys)


def pack_keyed(table: Keyed) -> dict[str, Any]:
    """As archive content. The keys are kept as runs, of which a shard has only a few."""
    order = _rising(table.keys)
    keys = np.asarray(table.keys[order], dtype=np.int64)
    firsts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 2) != 1)
    arrays = table.arrays.items()
    return {
        "starts": keys[firsts],
        "lengths": np.diff(firsts, append=len(keys)),
        "keyed": {name: each[order] for name, each in arrays if each.shape[:1] == keys.shape},
        "whole": {name: each for name, each in arrays if each.shape[:1] != keys.shape},
    }


def pick_keyed(tables: Iterable[Mapping[str, Any]], keys: Ints) -> dict[str, Floats]:
    """The entries of these keys, out of packed tables in lazy archives."""
    order = np.arange(len(keys))[_rising(keys)]
    wanted, missing = np.asarray(keys[order], dtype=np.int64), np.ones(len(keys), dtype=bool)
    found: dict[str, Floats] = {}
    for table in tables:
        starts, lengths = table["starts"].read(), table["lengths"].read()
        found |= loaded(table["whole"])
        for name in table["keyed"].keys() - found.keys():
            shape, dtype = table["keyed"][name].kind()
            found[name] = np.zeros((len(keys), *shape[1:]), dtype)
        if not len(starts):
            continue
        run = np.searchsorted(starts, wanted, side="right") - 1
        here = np.flatnonzero((run >= 0) & (wanted - starts[run] < lengths[run]))
        if len(here):
            places = (pointers(lengths)[:-1] - starts)[run[here]] + wanted[here]
            for name, stored in table["keyed"].items():
                found[name][order[here]] = stored.take(places)
            missing[here] = False
    if missing.any():
        raise ValueError(f"it lacks {missing.sum():,} of the agents' entries")
    return found


# Gives the arrays of a table at some keys.
Pick = Callable[[str, Ints], dict[str, Floats]]
