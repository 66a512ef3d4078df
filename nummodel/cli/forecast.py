"""`nummodel forecast`."""

from nummodel.cli import demand, flags


def forecast(
    source: demand.Source = None,
    train: demand.Train = None,
    periods: demand.Periods = None,
    method: demand.Method = "factors",
    risk: demand.Risk = 0.01,
    season: demand.Season = None,
    seed: demand.Seed = None,
    as_json: flags.Json = False,
    out: demand.Out = None,
    report: flags.Report = None,
) -> None:
    """Forecast each period's demand, and the reserve that covers it."""
    from nummodel import reservation
    from nummodel.cli import market_pages

    demand.check_targets(out, report)
    with demand.counting():
        name, table, train = demand.read(source, train, periods, season, seed)
        found = reservation.forecast(table, train, periods=periods, method=method, risk=risk)
    page = market_pages.of_forecast(name, found)
    demand.deliver(found, found.summary(), page, as_json, out, report)
