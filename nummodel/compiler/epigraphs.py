"""A program with epigraph variables, so that no function reads another, and none has a kink."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask, pointers, run_of
from nummodel.ir.functions import Function, Max, Norm
from nummodel.ir.program import Dual, Layer, Program, absolute, take_rows
from nummodel.kernels.graph import NOBODY, SEVERAL, sole_owner


def is_cone(function: Function) -> bool:
    return isinstance(function, Norm) and bool((function.parameter == 2).all())


@dataclass(frozen=True, eq=False)
class Lifted:
    """The original's variables and rows come first in `program`, and its layers keep their order.

    Then come a row for each argument of a maximum, one for each curved part, and one for each cone.
    """

    original: Program
    program: Program
    parts: sp.csr_array  # each added variable's value, from the original's z

    def lift(self, x: Floats) -> Floats:
        return np.r_[x, self.parts @ self.original.at(x).z] if self.parts.shape[0] else x

    @np.errstate(all="ignore")
    def sizes(self, at: Floats, size: Floats) -> Floats:
        """How far each variable moves, when the original ones move by `size`."""
        if not self.parts.shape[0]:
            return size
        original, point = self.original, self.original.at(at)
        moved = np.r_[size, np.zeros(original.width - original.count)]
        for layer, u in zip(original.layers, point.arguments, strict=True):
            function, step = layer.function, layer.magnitudes @ moved
            if function.smooth and not is_cone(function):
                rise = function.rise(u, point.z[layer.columns], step)
            else:
                rise = function.value(step)
            moved[layer.columns] = np.where(np.isfinite(rise), rise, 0.0)
        added = absolute(self.parts) @ moved
        return np.r_[size, np.where(added > 0, added, 1.0)]

    def restore(self, dual: Dual) -> Dual:
        """A maximum's slopes are the multipliers of its rows, which `conjugate` normalizes."""
        first = len(self.original.limit)
        multipliers, smooth, slopes = dual.multipliers[:first], iter(dual.slopes), []
        for layer in self.original.layers:
            if isinstance(layer.function, Max):
                rows = dual.multipliers[first : (first := first + len(layer.offset))]
                slopes.append(layer.function.conjugate(rows)[0])
            else:
                slopes.append(next(smooth))
        return Dual(multipliers, slopes)


def lifted(program: Program, owners: Ints | None = None) -> Lifted:
    """Each maximum and Euclidean norm becomes a variable, as does an argument's curved part.

    With `owners` for z, norms stay. Instead, an agent's curved part of any form that is not that
    agent's alone becomes a variable.
    """
    count, layers = program.count, program.layers
    kinked = [isinstance(layer.function, Max) for layer in layers]
    cones = [owners is None and is_cone(layer.function) for layer in layers]
    counts = [layer.function.count for layer in layers]
    replaced = np.r_[np.zeros(count, bool), np.repeat(np.logical_or(kinked, cones), counts)] > 0
    if not replaced.any() and owners is None and all(m is None for m in program.monotone):
        return Lifted(program, program, sp.csr_array((0, program.width)))
    forms = sp.vstack([program.rows, *(layer.matrix for layer in layers)], format="csr")
    starts = pointers(np.array([len(program.limit), *(len(layer.offset) for layer in layers)]))
    is_row = np.repeat([True, *kinked], np.diff(starts))
    row, column, data = run_of(forms.indptr), forms.indices, forms.data
    part, form, sign = _curved_parts(program, forms, replaced, is_row, owners)
    named, singles = part >= 0, np.flatnonzero(replaced)

    # The new z: x, then replaced values, then curved parts, then the values of the layers kept.
    added = len(singles) + len(form)
    kept = count + np.flatnonzero(~np.repeat(np.array(kinked, dtype=bool), counts))
    value = np.full(program.width, -1)
    value[kept] = count + added + np.arange(len(kept))
    new = value.copy()
    new[:count], new[singles] = np.arange(count), count + np.arange(len(singles))
    width, t = count + added + len(kept), count + len(singles) + np.arange(len(form))
    size = np.abs(data[named])

    entries = [(data[~named], row[~named], new[column[~named]]), (sign, form, t)]
    entries += [(size, starts[-1] + part[named], new[column[named]])]
    entries += [(-np.ones(len(t)), starts[-1] + np.arange(len(t)), t)]
    height, limits, smooth = starts[-1] + len(t), [program.limit], []
    for index, layer in enumerate(layers):
        own, function = np.arange(layer.first, layer.columns.stop), layer.function
        if kinked[index]:
            arguments = np.arange(*starts[index + 1 : index + 3])
            entries.append((-np.ones(len(arguments)), arguments, function.broadcast(new[own])))
            limits.append(-layer.offset)
        else:
            smooth.append(index)
        if cones[index]:
            tops = height + np.arange(len(own))
            entries += [(np.ones(len(own)), tops, value[own]), (-np.ones(len(own)), tops, new[own])]
            height += len(own)
    values, *places = (np.concatenate(each) for each in zip(*entries, strict=True))
    stacked = sp.csr_array(
        (values, tuple(p.astype(np.int32) for p in places)), shape=(height, width)
    )
    rows = np.r_[np.flatnonzero(is_row), starts[-1] : height]
    cost = np.zeros(width)
    cost[new] = program.cost
    more, free = len(rows) - len(program.limit), np.full(added, np.inf)
    result = Program(
        np.r_[program.lower, -free],
        np.r_[program.upper, free],
        [
            Layer(
                layers[i].function,
                take_rows(stacked, np.arange(*starts[i + 1 : i + 3])),
                layers[i].offset,
                int(value[layers[i].first]),
            )
            for i in smooth
        ],
        cost,
        stacked[rows],
        np.concatenate([*limits, np.zeros(height - starts[-1])]),
        np.r_[program.equal, np.zeros(more, dtype=bool)],
    )
    places_in_z = np.r_[: len(singles), len(singles) + part[named]], np.r_[singles, column[named]]
    parts = sp.csr_array((np.r_[np.ones(len(singles)), size], places_in_z), (added, program.width))
    return Lifted(program, result, parts)


def _curved_parts(
    program: Program, forms: sp.csr_array, replaced: Mask, is_row: Mask, owners: Ints | None
) -> tuple[Ints, Ints, Floats]:
    """Each entry's curved part, or -1; and each part's form, and the sign with which it enters."""
    row, column = run_of(forms.indptr), forms.indices
    chosen, key = (column >= program.count) & ~replaced[column], row * 2 + (forms.data > 0)
    if owners is None:
        chosen &= ~is_row[row]
    else:
        readers = [sole_owner(forms.indptr, column, owners)[: len(program.limit)]]
        for layer in program.layers:
            alone = sole_owner(layer.matrix.indptr, layer.matrix.indices, owners)
            own = layer.function.broadcast(owners[layer.columns])
            readers.append(alone if isinstance(layer.function, Max) else own)
        chosen &= (owners[column] >= 0) & (np.concatenate(readers)[row] < 0)
        key = key * (owners.max() + 1) + owners[column]
    _, first, group = np.unique(key[chosen], return_index=True, return_inverse=True)
    part = np.full(len(column), -1)
    part[chosen] = group
    return part, row[chosen][first], np.sign(forms.data[chosen][first])


def value_owners(program: Program, owner: Ints) -> Ints:
    """The owner of each entry of z. A maximum over several agents is a variable of nobody's."""
    owners = np.r_[owner, np.full(program.width - program.count, NOBODY)]
    for layer in program.layers:
        found = sole_owner(layer.run_starts, layer.matrix.indices, owners)
        otherwise = NOBODY if isinstance(layer.function, Max) else SEVERAL
        owners[layer.columns] = np.where(found >= 0, found, otherwise)
    return owners
