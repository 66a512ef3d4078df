"""The sharing form: the agents hold x, the provider holds y = A x, and prices sit on y."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from nummodel.arrays import Floats, Ints, product_range
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.program import Program, renumbered


@dataclass(frozen=True, eq=False)
class Split:
    """`agents` is a program over x, and `provider` one over y and then its own variables.

    The provider's rows and layers are the shared program's, one for one. With `selector`, y is
    x itself and the provider keeps the whole cost. Otherwise y holds the distinct linear forms
    that the shared program reads, and the cost's linear part is `posted` to the agents.
    """

    agents: Program
    provider: Program
    matrix: sp.csr_array
    held: Ints  # the agents' variables among all
    own: Ints  # the provider's
    posted: Floats
    selector: bool
    source: Ints  # for each entry of y, the first shared row or function argument that reads it

    def agents_part(self, values: NDArray[Any]) -> NDArray[Any]:
        """The agents' entries of an array over all variables. Not a copy, where that can be."""
        return values[self.held] if len(self.own) else values


def split(compiled: Compiled, selector: bool | None = None) -> Split:
    """With no preference, y is x wherever that is no longer than the forms of a coupled cost."""
    key = ("split", selector)
    if key not in compiled.cache:
        found = _split(compiled, bool(selector))
        if selector is None and compiled.shared.layers and len(found.source) >= len(found.held):
            found = split(compiled, True)
        compiled.cache[key] = found
    return compiled.cache[key]


def _split(compiled: Compiled, selector: bool) -> Split:
    shared = compiled.shared
    own = np.flatnonzero(~compiled.held)
    held = np.flatnonzero(compiled.held) if len(own) else np.arange(shared.count, dtype=np.int32)
    lower, upper = compiled.box
    agents = replace(compiled.private, lower=lower, upper=upper)
    if len(own):
        agents = agents.part(agents.cost, np.arange(len(agents.limit)), held).program
    rest = np.r_[own, shared.count : shared.width]
    if selector:
        provider = replace(shared, lower=lower, upper=upper)
        if len(own):
            order = np.r_[held, own]
            provider = shared.moved(np.argsort(np.r_[held, rest]), lower[order], upper[order])
        identity = sp.eye_array(len(held), format="csr")
        return Split(agents, provider, identity, held, own, np.zeros(len(held)), True, held)

    matrices = [shared.rows, *(layer.matrix for layer in shared.layers)]
    stacked = sp.vstack(matrices, format="csr") if shared.layers else shared.rows
    place = None
    if len(own) or shared.layers:
        place = np.full(shared.width, -1)
        place[held] = np.arange(len(held))
    matrix, source, index, factor = _distinct(renumbered(stacked, place, len(held)))
    count, width = len(source), len(source) + len(rest)
    reads = factor != 0
    on_y = (factor[reads], index[reads], np.r_[0, np.cumsum(reads)])
    stacked_y = sp.csr_array(on_y, shape=(len(factor), width))
    if place is not None:
        place = np.full(shared.width, -1)
        place[rest] = count + np.arange(len(rest))
        stacked_y = stacked_y + renumbered(stacked, place, width)
    ends = np.cumsum([part.shape[0] for part in matrices])
    layers = [
        replace(layer, matrix=stacked_y[start:stop], first=layer.first + width - shared.width)
        for layer, start, stop in zip(shared.layers, ends[:-1], ends[1:], strict=True)
    ]
    least, most = product_range(matrix, agents.lower, agents.upper)
    provider = Program(
        np.r_[least, lower[own]],
        np.r_[most, upper[own]],
        layers,
        np.r_[np.zeros(count), shared.cost[rest]],
        stacked_y[: ends[0]] if layers else stacked_y,
        shared.limit,
        shared.equal,
    )
    posted = shared.cost[held] if len(own) else shared.cost[: len(held)]
    if posted.any():
        agents = replace(
            agents, cost=agents.cost + np.r_[posted, np.zeros(agents.width - len(held))]
        )
    return Split(agents, provider, matrix, held, own, posted, False, source)


def _distinct(forms: sp.csr_array) -> tuple[sp.csr_array, Ints, Ints, Floats]:
    """Rows that differ by more than a factor: (matrix, their places, each row's index, factor)."""
    filled = np.flatnonzero(np.diff(forms.indptr))
    lead = forms.data[forms.indptr[filled]]
    probe = np.random.default_rng(0).uniform(1, 2, forms.shape[1])
    fingerprint = (forms @ probe)[filled] / lead
    # Dropping the last bits forgives rounding. Equal fingerprints are then compared in full.
    _, first, inverse = np.unique(
        fingerprint.view(np.int64) >> 12, return_index=True, return_inverse=True
    )
    twin = first[inverse]
    if len(again := np.flatnonzero(twin != np.arange(len(filled)))):
        ours = forms[filled[again]]
        theirs = sp.diags_array(lead[again] / lead[twin[again]]) @ forms[filled[twin[again]]]
        differs = (abs(ours - theirs) - 1e-13 * abs(ours)).max(axis=1).toarray() > 0
        twin[again[differs]] = again[differs]
    kept = twin == np.arange(len(filled))
    sign = np.sign(lead)
    matrix = forms if kept.sum() == forms.shape[0] else forms[filled[kept]]
    if (sign[kept] < 0).any():
        matrix = sp.csr_array(sp.diags_array(sign[kept]) @ matrix).sorted_indices()
    index, factor = np.zeros(forms.shape[0], dtype=np.int64), np.zeros(forms.shape[0])
    index[filled], factor[filled] = (np.cumsum(kept) - 1)[twin], lead / np.abs(lead[twin])
    return matrix, filled[kept], index, factor
