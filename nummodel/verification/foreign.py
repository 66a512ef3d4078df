"""Someone else's run as a `Result`, so that tables and plots take it like one of ours."""

from collections.abc import Mapping, Sequence

import numpy as np

from nummodel.arrays import Floats
from nummodel.certificate.primal import Candidate
from nummodel.ir.compiled import Compiled
from nummodel.ir.layout import price_sign
from nummodel.ir.reading import Iterate, price_slots
from nummodel.ir.sharing import split
from nummodel.ir.slots import PRICE
from nummodel.result import Result, Status
from nummodel.result.named import Named
from nummodel.result.trace import Trace
from nummodel.runtime.results import named_values, row_slack
from nummodel.verification.findings import Report

NAME = "the candidate"
# The iterates are kept up to this many numbers in all.
_MOST_KEPT = 10_000_000


@np.errstate(all="ignore")
def as_result(
    compiled: Compiled, report: Report, rounds: Sequence[Iterate], last: Iterate
) -> Result:
    """It was not timed, and its messages were not counted."""
    figures = {
        name: np.array([getattr(line, name) for line in report.lines])
        for name in ("round", "value", "gap", "violation")
    }
    unknown = np.full(len(report.lines), np.nan)
    kept = rounds if len(rounds) * compiled.count <= _MOST_KEPT else ()
    priced = all(each.prices for each in kept) and not compiled.shared.layers
    trace = Trace(
        **figures,
        **dict.fromkeys(("dual_value", "messages", "numbers", "seconds"), unknown),
        bound=np.full(len(unknown), report.bound),
        iterates=[named_values(compiled, each.x) for each in kept],
        prices=list(_by_resource(compiled, [each.prices for each in kept]))
        if kept and priced
        else (),
    )
    slots = {s.name.removeprefix(PRICE): s for s in price_slots(compiled) if s.name in last.prices}
    prices = {name: last.prices[slot.name] for name, slot in slots.items()}
    return Result(
        report.verdict if report.passed else Status.STOPPED.value,
        report.verdict,
        NAME,
        *(report.value, report.bound, report.gap, report.scale, report.violation),
        named_values(compiled, last.x),
        Named("constraint", prices, {name: slot.labels for name, slot in slots.items()}),
        row_slack(Candidate.at(compiled, last.x)),
        rounds=last.round or 0,
        seconds=np.nan,
        trace=trace,
    )


def _by_resource(compiled: Compiled, prices: Sequence[Mapping[str, Floats]]) -> list[Floats]:
    """From the constraints' prices to those on y, as a method of ours posts them."""
    layout, provider = compiled.layout, split(compiled, False).provider
    count, rows = len(split(compiled, False).source), np.zeros(layout.constraint_starts[-1] + 1)
    origin = np.minimum(compiled.origin[len(compiled.private.limit) :], len(rows) - 1)
    parts, found = (
        list(zip(layout.declared.constraints, layout.constraint_arrays(rows), strict=True)),
        [],
    )
    for given in prices:
        for record, part in parts:
            part[...] = price_sign(record) * given.get(PRICE + record.name, 0.0)
        found.append((provider.rows.T @ rows[origin])[:count])
    return found
