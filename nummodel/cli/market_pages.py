"""What `forecast` and `trade` show, as a page and on the screen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.console import RenderableType
from rich.text import Text

from nummodel.arrays import Floats
from nummodel.report import grid
from nummodel.report.grid import Table
from nummodel.report.page import Figure, Page, Section
from nummodel.report.text import printable
from nummodel.reservation import Forecast, Ledger

_LARGEST = 10  # tenants in a table
_MOSTLY = 0.9


def of_forecast(name: str, forecast: Forecast) -> Page:
    figures, outlook = forecast.summary(), forecast.outlook()
    columns = {"next forecast": _amounts(outlook.mean), "deviation": _amounts(outlook.sigma)}
    facts = [*_reserve_facts(figures), *_error_facts(figures)] if len(forecast) else []
    return Page(
        title=f"Forecast of {name}",
        description=_extent(figures),
        message=(
            f"The next period needs a reserve of {_amount(figures['next_reserve'])}, "
            f"for an expected demand of {_amount(outlook.mean.sum())}."
        ),
        facts=facts,
        sections=[
            Section("Forecasts", _forecast_figures(forecast) if len(forecast) else []),
            *_tenants(forecast, outlook.mean, columns),
        ],
    )


def of_trading(name: str, ledger: Ledger) -> Page:
    figures, forecast = ledger.summary(), ledger.forecast
    facts = [
        *_reserve_facts(figures),
        *_error_facts(figures),
        ("mean discount", _percent(figures["mean_discount"])),
        ("mean portion", f"{figures['mean_portion']:.3f}"),
        ("mean rounds", f"{figures['mean_rounds']:.1f}"),
        ("expected surplus", _amount(figures["surplus"])),
        ("expected profit", _amount(figures["profit"])),
        ("expected welfare", _amount(figures["welfare"])),
    ]
    size = forecast.mean.mean(axis=0)
    columns = {
        "forecast": _amounts(size),
        "portion": [f"{each:.3f}" for each in ledger.portion.mean(axis=0)],
        "price": _amounts(ledger.price.mean(axis=0)),
        "discount": [_percent(each) for each in ledger.discount.mean(axis=0)],
        "bill": _amounts(ledger.bill.mean(axis=0)),
    }
    plots = [
        Figure(ledger.plot_discounts, "How far below its price without pooling a tenant pays."),
        Figure(ledger.plot_portions, "The share of its demand that each tenant had guaranteed."),
        Figure(ledger.plot_rounds, "The rounds of prices and answers that a period took."),
    ]
    return Page(
        title=f"Trading on {name}",
        description=_extent(figures),
        verdict="optimal" if ledger.certified.all() else "stopped",
        message=_standing(ledger, figures),
        facts=facts,
        sections=[
            Section("Forecasts", _forecast_figures(forecast)),
            Section("Market", plots),
            *_tenants(forecast, size, columns, "Means over the periods."),
        ],
    )


def on_screen(page: Page) -> list[RenderableType]:
    """All but the figures and the folded sections."""
    verdict = Text(page.verdict, style="green" if page.verdict == "optimal" else "yellow")
    title = Text(printable(page.title), style="bold")
    lead = Text.assemble(verdict, ": ") if page.verdict else ""
    parts: list[RenderableType] = [
        Text.assemble(title, f"\n{page.description}\n", lead, printable(page.message, lines=True))
    ]
    if page.facts:
        facts = grid.grid(("", ""), page.facts, words=2)
        facts.show_header = False
        parts.append(facts)
    held = (part for section in page.sections if not section.folded for part in section.parts)
    return parts + [grid.on_screen(part) for part in held if isinstance(part, Table)]


def _extent(figures: Mapping[str, Any]) -> str:
    cycle = f"a cycle of {figures['season']:,}" if figures["season"] else "no cycle"
    return (
        f"{figures['tenants']:,} tenants; {figures['periods']:,} periods after "
        f"{figures['train']:,} of training, with {cycle}"
    )


def _standing(ledger: Ledger, figures: Mapping[str, Any]) -> str:
    lines = [f"{figures['certified']:,} of {len(ledger):,} periods are certified."]
    if not ledger.certified.all():
        first = int(np.argmin(ledger.certified))
        time, gap = ledger.forecast.times[first], ledger.gap[first]
        lines.append(f"The first that is not is {time}, with a gap of {gap:.2g}.")
    if (whole := figures["whole_portions"]) >= _MOSTLY:
        lines.append(
            f"{_percent(whole)} of the portions are 1: at this cost nearly all demand is worth "
            "guaranteeing. A higher --unit-cost makes the tenants choose."
        )
    elif figures["mean_portion"] < 0.001:
        lines.append("Next to nothing is guaranteed: at this cost it is not worth the price.")
    return "\n".join(lines)


def _reserve_facts(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [
        ("periods with an outage", f"{figures['outages']:,}"),
        ("outage rate of a pool", _percent(figures["outage_rate"], digits=2)),
        ("promised risk", f"{100 * figures['risk']:g}%"),
        ("headroom", _percent(figures["headroom"])),
    ]


def _error_facts(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [
        ("RMSE", _amount(figures["rmse"])),
        ("RMSE of the last value", _amount(figures["last_value_rmse"])),
    ]


def _forecast_figures(forecast: Forecast) -> list[Figure]:
    return [
        Figure(forecast.plot, "All demand, its forecast, and the one reserve that would cover it."),
        Figure(forecast.plot_calibration, "How often that reserve falls short, at other risks."),
    ]


def _tenants(
    forecast: Forecast, size: Floats, columns: Mapping[str, list[str]], caption: str = ""
) -> list[Section]:
    order = np.argsort(-size, kind="stable")
    rows = [[forecast.tenants[i], *(column[i] for column in columns.values())] for i in order]
    header, rest = ["tenant", *columns], rows[_LARGEST:]
    if rest:
        caption += f" The {_LARGEST} largest of {len(size):,} tenants; --out writes them all."
    return [
        Section("Tenants", [Table(header, rows[:_LARGEST], caption=caption.strip())]),
        Section("The other tenants", [Table(header, rest)] if rest else [], folded=True),
    ]


def _amount(value: float | None) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def _amounts(values: Floats) -> list[str]:
    return [_amount(each) for each in values.tolist()]


def _percent(share: float | None, digits: int = 1) -> str:
    return "none" if share is None else f"{share:.{digits}%}"
