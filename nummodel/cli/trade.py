"""`nummodel trade`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from nummodel.cli import demand, flags
from nummodel.errors import InputError

UnitCost = Annotated[float, Option("--unit-cost", help="The provider's cost of a unit reserved.")]
UsageCost = Annotated[float, Option("--usage-cost", help="The provider's cost of a unit used.")]
UsagePrice = Annotated[
    float | None, Option("--usage-price", help="The price of a unit used; by default its cost.")
]
Aversion = Annotated[
    float | None,
    Option("--aversion", help="How steeply a unit of unserved demand hurts; 0.5 by default."),
]
Pooling = Annotated[
    str | None,
    Option("--pooling", metavar="full|none", help="By default the tenants' groups, or else full."),
]
Tenants = Annotated[
    Path | None,
    Option("--tenants", metavar="FILE", help="Each tenant's revenue, penalty, aversion and group."),
]


def trade(
    source: demand.Source = None,
    train: demand.Train = None,
    periods: demand.Periods = None,
    algorithm: flags.Algorithm = None,
    method: demand.Method = "factors",
    risk: demand.Risk = 0.01,
    unit_cost: UnitCost = 0.5,
    usage_cost: UsageCost = 0.0,
    usage_price: UsagePrice = None,
    aversion: Aversion = None,
    pooling: Pooling = None,
    tenants: Tenants = None,
    season: demand.Season = None,
    seed: demand.Seed = None,
    tol: flags.Tol = None,
    max_rounds: flags.MaxRounds = None,
    options: flags.Options = None,
    force: flags.Force = False,
    as_json: flags.Json = False,
    out: demand.Out = None,
    report: flags.Report = None,
) -> None:
    """Forecast, price and settle bandwidth reservations, period by period."""
    from nummodel import reservation
    from nummodel.cli import market_pages

    demand.check_targets(out, report)
    algorithm = algorithm or "auto"
    settings = _options(algorithm, options or [])
    settings |= _given(tol=tol, max_rounds=max_rounds, force=force or None)
    with demand.counting() as callback:
        name, table, train = demand.read(source, train, periods, season, seed)
        terms = reservation.read_tenants(tenants, table.tenants) if tenants else {}
        terms |= _given(usage_price=usage_price, aversion=aversion, pooling=pooling)
        market = reservation.Market(risk=risk, unit_cost=unit_cost, usage_cost=usage_cost, **terms)
        ledger = reservation.trade(
            table,
            train,
            periods=periods,
            market=market,
            method=method,
            algorithm=algorithm,
            callback=callback,
            **settings,
        )
    page = market_pages.of_trading(name, ledger)
    demand.deliver(
        ledger, ledger.summary(), page, as_json, out, report, bool(ledger.certified.all())
    )


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _options(algorithm: str, texts: list[str]) -> dict[str, Any]:
    """The method's own options, checked before the forecasts take their time."""
    from nummodel.algorithms import registry
    from nummodel.cli.job import parse_options

    options = parse_options(texts)
    if algorithm not in ("auto", "reference"):
        registry.parse_options(algorithm, options)
    elif options:
        raise InputError("--option belongs to one method; name it with --algorithm")
    return options
