"""Why an agent got what it got: its part of the KKT conditions, in words.

For each of its entries,  marginal utility = price + the worth of its own limits that bind.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.errors import InputError, listed, unknown
from nummodel.files.text import folded
from nummodel.ir.compiled import Compiled
from nummodel.ir.layout import price_sign
from nummodel.ir.program import Dual, Program

_MOST_ENTRIES, _MOST_LIMITS = 30, 12


def _figure(number: float) -> str:
    return f"{number + 0.0:.4g}"


@dataclass(frozen=True, eq=False)
class Marginals:
    """A result's point and dual. Called with an agent, it gives the text of `Result.why`."""

    compiled: Compiled
    x: Floats
    dual: Dual
    gap: float

    @np.errstate(all="ignore")
    def __call__(self, agent: object) -> str:
        compiled, number = self.compiled, agent_number(self.compiled, agent)
        columns = np.flatnonzero(compiled.owner[: compiled.layout.count] == number)
        name = compiled.agent_name(number)
        if not len(columns):
            return f"{name} has no variable of its own: it takes the common ones as they are."
        held = compiled.central.lower[columns] == compiled.central.upper[columns]
        idle = columns[held & (self.x[columns] == 0) & (len(columns) > 1)]
        columns = np.setdiff1d(columns, idle)
        shown = np.sort(
            columns[np.argsort(-np.abs(self.x[columns]), kind="stable")[:_MOST_ENTRIES]]
        )
        lines, own = [f"{name} gets, at these prices:"], np.zeros(len(compiled.private.limit))
        for column in shown.tolist():
            line, limits = self._entry(column)
            lines.append(f"  {line}")
            own = np.maximum(own, np.abs(limits))
        if len(columns) > len(shown):
            lines.append(f"  and {len(columns) - len(shown):,} smaller entries.")
        if len(idle):
            names = listed([compiled.column_name(each) for each in idle[:4]], 4, len(idle))
            lines.append(f"  Its bounds hold {names} at 0.")
        rows = [f"  {each}" for each in self._own_rows(np.flatnonzero(own))]
        if rows:
            lines += ["Its own constraints that bind:", *rows]
        elif not any("bound" in line for line in lines):
            lines.append("None of its own limits binds, so its marginal utility equals its price.")
        return "\n".join(lines)

    @property
    def _noise(self) -> float:
        """The share of an entry's terms that an answer of this accuracy leaves unsettled."""
        return float(np.clip(np.sqrt(self.gap), 1e-6, 1e-2))

    def _slopes(self, program: Program, dual: Dual, column: int) -> tuple[float, Floats]:
        """Of a program's objective, and of each priced row, with respect to one variable."""
        unit, ours = np.zeros(program.count), program.slopes(program.at(self.x))
        unit[column] = 1.0
        # At a kink the point has many slopes, and the dual's is the marginal one.
        each = zip(program.layers, ours, dual.slopes, strict=True)
        change = program.jvp(unit, [a if layer.function.smooth else b for layer, a, b in each])
        return float(program.cost @ change), dual.multipliers * (program.rows @ change)

    def _entry(self, column: int) -> tuple[str, Floats]:
        """A sentence on one entry, and what each private row adds to its price."""
        compiled, (private, shared) = self.compiled, self.compiled.split_dual(self.dual)
        loss, limits = self._slopes(compiled.private, private, column)
        cost, charges = self._slopes(compiled.shared, shared, column)
        least = self._noise * (abs(loss) + abs(cost) + np.abs(charges).sum() + np.abs(limits).sum())
        price, dear = cost + charges.sum(), np.flatnonzero(np.abs(charges) > least)
        dear = dear[np.argsort(-np.abs(charges[dear]), kind="stable")]
        first = len(compiled.private.limit)
        parts = [f"{_figure(charges[r])} from {compiled.row_name(first + r)}" for r in dear[:6]]
        parts[:0] = [f"{_figure(cost)} from the coupled cost"] * bool(abs(cost) > least)
        made_up = f" ({listed(parts, 7, len(parts) + len(dear[6:]))})" if parts else ""
        line = (
            f"{compiled.column_name(column)} = {self.x[column] + 0.0:.6g}: marginal utility "
            f"{_figure(-loss)}, price {_figure(price if parts else 0.0)}{made_up}."
        )
        left = -loss - price - limits.sum()
        return line + self._bound(column, left, least), limits * (np.abs(limits) > least)

    def _bound(self, column: int, left: float, least: float) -> str:
        """`left` is what one more unit would gain, which only a bound can keep from the agent."""
        compiled, folded_rows = self.compiled, self.compiled.folded
        at = (compiled.central.upper if left > 0 else compiled.central.lower)[column]
        near = 1e-2 * max(compiled.x_scale[column], abs(self.x[column]))
        if not (abs(left) > least and abs(self.x[column] - at) <= near):
            return ""
        sided = folded_rows.equal | (folded_rows.weights * left > 0)
        rows = folded_rows.rows[(folded_rows.columns == column) & folded_rows.tightest & sided]
        source = f" ({compiled.layout.row_name(int(rows[0]))})" if len(rows) else ""
        side, move = ("upper", "more would gain") if left > 0 else ("lower", "costs it")
        return (
            f" Its {side} bound of {at + 0.0:.6g}{source} binds: "
            f"each unit {move} {_figure(abs(left))}."
        )

    def _own_rows(self, rows: Ints) -> Iterator[str]:
        compiled, layout = self.compiled, self.compiled.layout
        rows = rows[compiled.origin[rows] < layout.constraint_starts[-1]]
        for row in rows[:_MOST_LIMITS].tolist():
            holder = np.searchsorted(layout.constraint_starts, compiled.origin[row], side="right")
            record, worth = layout.declared.constraints[holder - 1], self.dual.multipliers[row]
            if record.equal:
                verb = "gain" if worth * price_sign(record) > 0 else "cost"
                effect = f"more would {verb}"
            else:
                effect = "of room would gain"
            yield f"{compiled.row_name(row)}: each unit {effect} {_figure(abs(worth))}."
        if len(rows) > _MOST_LIMITS:
            yield f"and {len(rows) - _MOST_LIMITS:,} more."


def agent_number(compiled: Compiled, agent: object) -> int:
    """From a name, `family[name]` or a position. A name wins over a position."""
    if not isinstance(agent, str | Integral) or isinstance(agent, bool):
        raise InputError(f"an agent is given by its name or its position, not by {agent!r}")
    text, families = str(agent), compiled.families
    if (qualified := re.fullmatch(r"(.+?)\[(.+)\]", text)) and (
        chosen := [family for family in families if family.name == qualified[1]]
    ):
        text, families = qualified[2], chosen
    for spelled in (str, folded):
        found = [
            family.first + index
            for family in families
            for index, name in enumerate(family.names or ())
            if spelled(name) == spelled(text)
        ]
        if len(found) > 1:
            choice = " or ".join(map(compiled.agent_name, found[:3]))
            raise InputError(f"several agents are called {text!r}; ask for {choice}")
        if found:
            return found[0]
    count = sum(family.count for family in families)
    if re.fullmatch(r"[0-9]{1,18}", text) and int(text) < count:
        return families[0].first + int(text)
    if names := [name for family in families for name in family.names or ()]:
        raise InputError(unknown("agent", text, names))
    raise InputError(f"unknown agent {text!r}; they are numbered from 0 to {count - 1:,}")
