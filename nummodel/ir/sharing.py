"""The sharing form: the agents hold x, the provider holds y = A x, and prices sit on y."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from nummodel.arrays import Floats, Ints, product_range
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Program, renumbered


@dataclass(frozen=True, eq=False)
class SharingForm:
    """`agents` is a program over x, and `provider` one over y and then its own variables.

    The provider's rows and layers are the shared program's, one for one. With `selector`, y is
    x itself and the provider keeps the whole cost. Otherwise y holds the distinct linear forms
    that the shared program reads, and the cost's linear part is `linear_cost` to the agents.
    """

    agents: Program
    provider: Program
    matrix: sp.csr_array
    agent_vars: Ints  # the agents' variables among all
    provider_vars: Ints  # the provider's
    linear_cost: Floats
    selector: bool
    source: Ints  # for each entry of y, the first shared row or function argument that reads it

    def agents_part(self, values: NDArray[Any]) -> NDArray[Any]:
        """The agents' entries of an array over all variables. Not a copy, where that can be."""
        return values[self.agent_vars] if len(self.provider_vars) else values


def split(compiled: Compiled, selector: bool | None = None) -> SharingForm:
    """With no preference, y is x wherever that is no longer than the forms of a coupled cost."""
    if selector is None:
        forms = split(compiled, False)
        selector = bool(compiled.shared.layers) and len(forms.source) >= len(forms.agent_vars)
    return compiled.memo(("split", selector), partial(_split, compiled, selector))


def _split(compiled: Compiled, selector: bool) -> SharingForm:
    shared = compiled.shared
    provider_vars = np.flatnonzero(~compiled.is_agent_var)
    agent_vars = (
        np.flatnonzero(compiled.is_agent_var)
        if len(provider_vars)
        else np.arange(shared.count, dtype=np.int32)
    )
    lower, upper = compiled.box
    agents = replace(compiled.private, lower=lower, upper=upper)
    if len(provider_vars):
        agents = agents.part(agents.cost, np.arange(len(agents.limit)), agent_vars).program
    rest = np.r_[provider_vars, shared.count : shared.width]
    if selector:
        provider = replace(shared, lower=lower, upper=upper)
        if len(provider_vars):
            order = np.r_[agent_vars, provider_vars]
            provider = shared.moved(np.argsort(np.r_[agent_vars, rest]), lower[order], upper[order])
        identity = sp.eye_array(len(agent_vars), format="csr")
        return SharingForm(
            agents,
            provider,
            identity,
            agent_vars,
            provider_vars,
            np.zeros(len(agent_vars)),
            True,
            agent_vars,
        )

    boxed = replace(shared, lower=lower, upper=upper)
    matrix, provider, source = over_forms(boxed, agent_vars, provider_vars)
    linear_cost = shared.cost[agent_vars] if len(provider_vars) else shared.cost[: len(agent_vars)]
    if linear_cost.any():
        agents = replace(
            agents, cost=agents.cost + np.r_[linear_cost, np.zeros(agents.width - len(agent_vars))]
        )
    return SharingForm(
        agents, provider, matrix, agent_vars, provider_vars, linear_cost, False, source
    )


def over_forms(
    shared: Program, agent_vars: Ints, provider_vars: Ints
) -> tuple[sp.csr_array, Program, Ints]:
    """The distinct forms of the agents' variables, the program over them, and their sources."""
    rest = np.r_[provider_vars, shared.count : shared.width]
    matrices = [shared.rows, *(layer.matrix for layer in shared.layers)]
    stacked = sp.vstack(matrices, format="csr") if shared.layers else shared.rows
    place = None
    if len(provider_vars) or shared.layers:
        place = np.full(shared.width, -1)
        place[agent_vars] = np.arange(len(agent_vars))
    matrix, source, index, factor = _distinct(renumbered(stacked, place, len(agent_vars)))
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
    theirs = agent_vars if len(provider_vars) else slice(None)
    least, most = product_range(matrix, shared.lower[theirs], shared.upper[theirs])
    provider = Program(
        np.r_[least, shared.lower[provider_vars]],
        np.r_[most, shared.upper[provider_vars]],
        layers,
        np.r_[np.zeros(count), shared.cost[rest]],
        stacked_y[: ends[0]] if layers else stacked_y,
        shared.limit,
        shared.equal,
    )
    return matrix, provider, source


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
