"""Variables and prices as tables that fit a screen, however many agents there are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.model.declaration import entry_name
from nummodel.report.grid import Table
from nummodel.report.usage import Usage
from nummodel.result import Result
from nummodel.result.named import Labels

# An array with more rows than this shows only its largest few.
_ALL_ROWS, _FEW_ROWS = 25, 10
_MOST_COLUMNS = 6
_MOST_TABLES = 20
_LONGEST_NAME = 60


def variable_tables(
    result: Result, paths: Mapping[str, list[list[str]]], most_columns: int = _MOST_COLUMNS
) -> list[Table]:
    values = result.values
    tables = [
        _variable(name, values[name], values.labels(name), paths.get(name), most_columns)
        for name in list(values)[:_MOST_TABLES]
    ]
    return _counted(tables, len(values), "variables")


def price_tables(
    result: Result, tol: float, usage: Mapping[str, Usage] | None = None
) -> list[Table]:
    """Where there are too many constraints for a table each, the dearest are shown."""
    # A row that binds at the optimum is left this slack by a point that is good to `tol`.
    prices, binding = result.prices, min(20 * tol, 0.01)
    names = list(prices)
    if len(names) > _MOST_TABLES:
        names.sort(key=lambda name: -np.abs(prices[name]).max(initial=0.0))
    tables = [
        _prices(
            name,
            prices[name],
            prices.labels(name),
            result.slack.get(name),
            binding,
            (usage or {}).get(name),
        )
        for name in names[:_MOST_TABLES]
    ]
    return _counted(tables, len(names), "constraints")


def _counted(tables: list[Table], count: int, kind: str) -> list[Table]:
    if count > len(tables):
        notes = filter(
            None, [tables[-1].caption, f"{count - len(tables):,} more {kind} are not shown"]
        )
        tables[-1] = replace(tables[-1], caption="; ".join(notes))
    return tables


def figure(number: float) -> str:
    return f"{number + 0.0:.6g}"


def _name(names: Sequence[str] | None, index: int) -> str:
    name = str(names[index] if names else index)
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."


def _shown(sizes: Floats) -> Ints:
    if len(sizes) <= _ALL_ROWS:
        return np.arange(len(sizes))
    return np.argsort(-sizes, kind="stable")[:_FEW_ROWS]


def _spread(values: Floats) -> str:
    with np.errstate(all="ignore"):
        figures = values.min(), np.median(values), values.max(), values.sum()
    return "least {:.4g}, median {:.4g}, most {:.4g}, total {:.6g}".format(*figures)


def _variable(
    name: str, values: Floats, labels: Labels, paths: list[list[str]] | None, most_columns: int
) -> Table:
    """A row for each agent. `paths` names each entry of a matrix of path rates."""
    if values.ndim == 0:
        return Table(["", name], [["", figure(float(values))]])
    matrix = values.reshape(len(values), -1)
    rows, wide = _shown(np.abs(matrix).sum(axis=1)), matrix.shape[1] > most_columns
    columns = labels[1] if values.ndim == 2 else None
    if paths is not None or wide:
        header = [name, "largest entries", "total"]
        cells = [
            [_largest(matrix[row], paths[row] if paths else columns), figure(matrix[row].sum())]
            for row in rows
        ]
    else:
        titles = [_name(columns, column) for column in range(matrix.shape[1])]
        header = ["", name] if values.ndim == 1 else [name, *titles]
        brief = "{:.4g}".format if matrix.shape[1] > _MOST_COLUMNS else figure
        cells = [list(map(brief, matrix[row] + 0.0)) for row in rows]
    body = [[_name(labels[0], row), *each] for row, each in zip(rows, cells, strict=True)]
    caption = ""
    if len(rows) < len(matrix):
        caption = f"the {len(rows)} largest of {len(matrix):,} rows; {_spread(matrix.sum(axis=1))}"
    return Table(header, body, 2 if paths is not None or wide else 1, caption)


def _largest(row: Floats, names: Sequence[str] | None) -> str:
    sizes = np.abs(row)
    used = np.flatnonzero(sizes > 1e-4 * sizes.max())
    top = used[np.argsort(-sizes[used], kind="stable")[:3]]
    rest = [f"{len(used) - len(top):,} more"] if len(used) > len(top) else []
    return ", ".join([f"{_name(names, column)}: {row[column]:.4g}" for column in top] + rest)


def _prices(
    name: str,
    values: Floats,
    labels: Labels,
    slack: Floats | None,
    binding: float,
    usage: Usage | None,
) -> Table:
    """A row for each row of a constraint. One whose slack is at most `binding` binds."""
    flat, rows = values.ravel(), _shown(np.abs(values.ravel()))
    body = [[entry_name(name, values.shape, labels, row), figure(flat[row])] for row in rows]
    caption = f"the {len(rows)} dearest of {len(flat):,} rows" if len(rows) < len(flat) else ""
    if slack is None:
        return Table(["coupled cost", "marginal price"], body, caption=caption)
    unused = slack.ravel()
    for cells, row in zip(body, rows, strict=True):
        cells += [figure(each.flat[row]) for each in (usage.use, usage.limit)] if usage else []
        cells.append("binding" if abs(unused[row]) <= binding else f"{100 * unused[row]:.3g}%")
    if caption:
        caption += f"; {np.count_nonzero(unused <= binding):,} bind"
    return Table(
        ["constraint", "price", *(["use", "limit"] if usage else []), "slack"],
        body,
        caption=caption,
    )
