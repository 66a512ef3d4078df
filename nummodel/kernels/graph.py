"""Passes over sparse rows: who is linked to whom, and what the rows imply."""

import numpy as np

from nummodel.arrays import EPSILON, Floats, Ints, Mask
from nummodel.kernels.jit import light

NOBODY = -1
SEVERAL = -2
# A row cannot hold if it fails by this many times its rounding.
_CONFLICT = 8


@light
def link(parent: Ints, starts: Ints, columns: Ints, chosen: Mask, heads: Ints) -> None:
    """Union-find: join the columns of each chosen row, and its head where that is not negative."""
    for row in range(len(chosen)):
        if chosen[row] and starts[row] < starts[row + 1]:
            ours = -1
            for entry in range(starts[row] - (heads[row] >= 0), starts[row + 1]):
                theirs = columns[entry] if entry >= starts[row] else heads[row]
                while parent[theirs] != theirs:
                    parent[theirs] = parent[parent[theirs]]
                    theirs = parent[theirs]
                if ours >= 0:
                    parent[max(ours, theirs)] = min(ours, theirs)
                ours = min(ours, theirs) if ours >= 0 else theirs


@light
def mark(starts: Ints, columns: Ints, chosen: Mask, marked: Mask) -> None:
    """Mark the columns of each chosen row."""
    for row in range(len(chosen)):
        if chosen[row]:
            for entry in range(starts[row], starts[row + 1]):
                marked[columns[entry]] = True


@light
def number_groups(parent: Ints) -> Ints:
    """Label the joined groups 0, 1, ... in the order of their first members."""
    label = np.empty(len(parent), np.int64)
    count = 0
    for node in range(len(parent)):
        if parent[node] == node:
            label[node] = count
            count += 1
        else:
            label[node] = label[parent[node]]
    return label


@light
def sole_owner(starts: Ints, columns: Ints, owner: Ints) -> Ints:
    """For each row, the one owner of its columns, or NOBODY, or SEVERAL."""
    found = np.full(len(starts) - 1, NOBODY, np.int64)
    for row in range(len(found)):
        for entry in range(starts[row], starts[row + 1]):
            other = owner[columns[entry]]
            if other != NOBODY and other != found[row]:
                found[row] = other if found[row] == NOBODY else SEVERAL
                if found[row] == SEVERAL:
                    break
    return found


@light
def tighten(
    starts: Ints,
    columns: Ints,
    weights: Floats,
    sign: float,
    limit: Floats,
    first_reason: int,
    bounds: Floats,
    reasons: Ints,
) -> tuple[int, int]:
    """Narrow `bounds` (lower, upper) by each row `sign * weights @ z <= limit`.

    `reasons` notes the row behind each bound, counted from `first_reason`. Returns how many
    bounds shrank a lot, and the first row that cannot hold, or -1.
    """
    shrunk = 0
    for row in range(len(limit)):
        if not limit[row] < np.inf:
            continue
        least, size, open_count, declared = 0.0, abs(limit[row]), 0, True
        for entry in range(starts[row], starts[row + 1]):
            weight = sign * weights[entry]
            near = 0 if weight > 0 else 1
            term = weight * bounds[near, columns[entry]]
            declared &= term == 0 or reasons[near, columns[entry]] == -1
            if term == -np.inf:
                open_count += 1
            else:
                least += term
                size += abs(term)
        room = limit[row] - least
        # The worst rounding of the sum, and of the new bound. It always widens.
        rounding = (starts[row + 1] - starts[row] + 4) * EPSILON * size
        if open_count == 0 and (room < -_CONFLICT * rounding or limit[row] == -np.inf):
            return shrunk, row
        if open_count > 1:
            continue
        alone = starts[row + 1] - starts[row] == 1
        room = max(room, 0.0) if open_count == 0 else room
        # Declared bounds that fill a row exactly pin its variables, with nothing left to round.
        if room != 0 or open_count or not declared:
            room += rounding
        for entry in range(starts[row], starts[row + 1]):
            weight, column = sign * weights[entry], columns[entry]
            near, far = (0, 1) if weight > 0 else (1, 0)
            anchor, old = bounds[near, column], bounds[far, column]
            if open_count == 1 and np.isfinite(anchor):
                continue
            new = room / weight + (anchor if open_count == 0 else 0.0)
            if alone:
                # The row is a bound. Going by way of the other one would only add rounding.
                new = limit[row] / weight
                new = max(new, anchor) if weight > 0 else min(new, anchor)
            if (old - new) * weight > 0:
                shrunk += abs(old - new) > 10 * abs(new) or room == 0
                bounds[far, column] = new
                reasons[far, column] = first_reason + row
    return shrunk, -1


@light
def fair_shares(
    starts: Ints,
    columns: Ints,
    weights: Floats,
    limit: Floats,
    equal: Mask,
    direction: Floats,
    cap: Floats,
    need: Floats,
) -> None:
    """Split each row's constant evenly: `cap` takes the least allowance, `need` the most asked."""
    count = len(direction)
    for row in range(len(limit)):
        along, against = 0, 0
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] < count:
                push = weights[entry] * direction[columns[entry]] * limit[row]
                along += push > 0
                against += push < 0
        caps = against == 0 and (equal[row] or limit[row] > 0)
        needs = equal[row] or limit[row] < 0
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            if column < count and weights[entry] * direction[column] * limit[row] > 0:
                share = abs(limit[row] / weights[entry]) / along
                if caps and share < cap[column]:
                    cap[column] = share
                if needs and share > need[column]:
                    need[column] = share


@light
def raise_by_column(
    starts: Ints, columns: Ints, weights: Floats, values: Floats, per_unit: bool, most: Floats
) -> None:
    """Raise each column's entry to the largest value, or value / abs(weight), of its rows."""
    for row in range(len(values)):
        for entry in range(starts[row], starts[row + 1]):
            value = values[row] / abs(weights[entry]) if per_unit else values[row]
            if value > most[columns[entry]]:
                most[columns[entry]] = value


@light
def relax(
    starts: Ints,
    columns: Ints,
    weights: Floats,
    limit: Floats,
    equal: Mask,
    lower: Floats,
    upper: Floats,
    size: Floats,
    sweeps: int,
    x: Floats,
) -> None:
    """Project x onto each violated row in turn, by the variables that their bounds let move."""
    for _ in range(sweeps):
        for row in range(len(limit)):
            excess, firmness = -limit[row], 0.0
            for entry in range(starts[row], starts[row + 1]):
                excess += weights[entry] * x[columns[entry]]
            if not (excess > 0 or (equal[row] and excess < 0)):
                continue
            for entry in range(starts[row], starts[row + 1]):
                j = columns[entry]
                if x[j] > lower[j] if excess * weights[entry] > 0 else x[j] < upper[j]:
                    firmness += (weights[entry] * size[j]) ** 2
            # Aiming beyond an inequality ends the sweeps sooner.
            step = excess / firmness * (1.0 if equal[row] else 1.2) if firmness > 0 else 0.0
            for entry in range(starts[row], starts[row + 1]):
                j = columns[entry]
                x[j] = min(max(x[j] - step * weights[entry] * size[j] ** 2, lower[j]), upper[j])
