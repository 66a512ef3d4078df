"""Reading each tenant's utility parameters and group from a table."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from nummodel.errors import InputError, listed, unknown
from nummodel.files.layout import Layout
from nummodel.files.reading import read_table
from nummodel.files.text import folded
from nummodel.reservation.market import TASTES, Market

_COLUMNS = ("tenant", *TASTES, "group")


def read_tenants(path: str | os.PathLike[str], tenants: Sequence[str]) -> dict[str, Any]:
    """Arguments for `Market`, in the order of `tenants`, from a table with a row for each.

    Its columns are `tenant` and any of `revenue`, `penalty`, `aversion` and `group`. An empty
    cell takes the default, or leaves the tenant in no group.
    """
    table = read_table(path, Layout(wanted=("tenant",)))
    names = table.names([named := table.position("tenant")])
    for title in table.header or []:
        if title and folded(title) not in _COLUMNS:
            raise InputError(f"{table.source}: {unknown('column', title, _COLUMNS)}")
    rows: dict[str, int] = {}
    expected = set(tenants)
    for row, name in enumerate(names):
        if name not in expected:
            raise InputError(f"{table.place(row, named)}: {unknown('tenant', name, tenants)}")
        if rows.setdefault(name, row) != row:
            raise InputError(f"{table.place(row, named)}: {name!r} has a row already")
    if absent := [repr(name) for name in tenants if name not in rows]:
        raise InputError(f"{table.source}: there is no row for {listed(absent)}")
    order = [rows[name] for name in tenants]
    found: dict[str, Any] = {}
    for taste in TASTES:
        if (column := table.find(taste)) is not None:
            values = table.numbers(column, missing=getattr(Market, taste))
            if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
                raise InputError(f"{table.place(wrong[0], column)}: it must be a number from 0 up")
            found[taste] = values[order]
    if (column := table.find("group")) is not None:
        groups = table.columns[column]
        found["pooling"] = [
            f"group {groups[row]}" if groups[row] else f"row {row}" for row in order
        ]
    return found
