"""The trading loop, and the two commands."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import nummodel as nm
from nummodel.reservation import Demand, Market, forecast, synthetic_demand, trade

HOSTILE = "=<b>$x_$"


@pytest.fixture
def values():
    return synthetic_demand(4, days=3, minutes=60).values[:58]


@pytest.fixture
def table(command, values):
    rows = [[period, *row] for period, row in enumerate(values.tolist())]
    with open("demand.csv", "w", newline="") as stream:
        csv.writer(stream).writerows([["period", "a", "b", "c", HOSTILE], *rows])


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_an_outage_is_rationed_within_its_own_pool(values):
    values[52, 0] *= 100
    market = Market(pooling=["x", "x", "y", "y"], usage_cost=0.1, usage_price=0.2)
    ledger = trade(Demand(values), 48, market=market, method="last")
    asked = ledger.portion * values[48:]
    load = asked.reshape(-1, 2, 2).sum(axis=2)
    assert ledger.outage.tolist() == (load > ledger.reservation).tolist()
    assert ledger.outage[4].tolist() == [True, False]
    served = np.minimum(ledger.reservation / np.maximum(load, 1e-300), 1).repeat(2, axis=1)
    assert ledger.usage == pytest.approx(asked * served)
    assert ledger.bill == pytest.approx(ledger.price * ledger.portion + 0.2 * asked * served)
    cost = 0.5 * ledger.reservation.sum(axis=1) + 0.1 * (asked * served).sum(axis=1)
    assert ledger.settled_profit == pytest.approx(ledger.bill.sum(axis=1) - cost)


def test_a_deal_does_not_know_the_demand_that_settles_it(values):
    other = values.copy()
    other[53:] *= 9
    first, second = (trade(Demand(each), 48, method="per-tenant") for each in (values, other))
    assert first.price[:6] == pytest.approx(second.price[:6], rel=1e-9)
    assert first.reservation[:6] == pytest.approx(second.reservation[:6], rel=1e-9)
    assert second.outage[5] and second.reservation[6] > 3 * first.reservation[6]


def test_the_kept_model_gives_each_period_the_deal_of_a_fresh_one(values):
    values[:52, 1] = 0
    market = Market(unit_cost=1.2)
    # Its calibration is first looked at again after eight periods.
    ledger = trade(Demand(values), 48, periods=8, market=market)
    assert ledger.certified.all() and ledger.portion.min() < 0.9
    outlooks = forecast(Demand(values), 48, periods=8)
    for period in (0, 3, 7):
        fresh = market.negotiate(outlooks.outlook(period), "reference")
        assert ledger.portion[period] == pytest.approx(fresh.portion, abs=2e-3)


def test_a_period_with_no_demand_or_no_measurement():
    values = np.zeros((34, 2))
    values[31] = np.nan
    figures = trade(Demand(values), 30).summary()
    assert (figures["certified"], figures["outages"], figures["mean_rounds"]) == (4, 0, 0)


def test_an_interrupt_ends_the_whole_run(values, monkeypatch):
    def interrupt(progress):
        raise KeyboardInterrupt

    solve = nm.Model.solve
    monkeypatch.setattr(
        nm.Model, "solve", lambda *given, **named: solve(*given, **named, callback=interrupt)
    )
    with pytest.raises(KeyboardInterrupt):
        trade(Demand(values), 48, method="last", algorithm="admm", tol=1e-12)


def test_trade_prints_figures_that_its_tables_bear_out(table, record, values):
    figures = record("trade demand.csv --train 48 --method last --out tables")
    periods, prices = rows_of("tables/periods.csv"), rows_of("tables/prices.csv")
    assert figures["periods"] == figures["certified"] == len(periods) == 10
    assert figures["rmse"] == pytest.approx(np.sqrt(np.mean(np.diff(values[47:], axis=0) ** 2)))
    short = [float(row["guaranteed"]) > float(row["reservation"]) for row in periods]
    assert figures["outages"] == sum(short)
    for key, column in (("mean_rounds", "rounds"), ("mean_discount", "mean_discount")):
        assert figures[key] == pytest.approx(np.mean([float(row[column]) for row in periods]))
    assert [float(row["demand"]) for row in prices] == values[48:].ravel().tolist()
    assert [row["tenant"] for row in rows_of("tables/tenants.csv")] == [*"abc", "'" + HOSTILE]


def test_the_keys_of_the_first_format_stay(table, record):
    shared = "format periods tenants train season risk rmse last_value_rmse outages outage_rate "
    own = {
        "forecast": "headroom next_reserve next_mean next_sigma",
        "trade": "headroom certified mean_discount mean_portion whole_portions mean_rounds "
        "surplus profit welfare settled_profit",
    }
    for name, keys in own.items():
        figures = record(f"{name} demand.csv --train 56 --method last --out {name}.json")
        assert figures["format"] == 1 and set(figures) >= set((shared + keys).split())
        assert json.loads(Path(f"{name}.json").read_text()) == figures


def test_the_columns_of_the_first_format_stay(table, command):
    headers = {
        "periods": "time,reservation,guaranteed,usage,outage,mean_portion,mean_discount,surplus,"
        "profit,welfare,settled_profit,rounds,gap,certified",
        "tenants": "tenant,mean_portion,mean_price,mean_discount,guaranteed,usage,bill,surplus",
        "prices": "time,tenant,forecast,demand,portion,price,usage,bill",
        "totals": "time,forecast,reserve,demand",
        "forecasts": "time,tenant,forecast,sigma,demand",
    }
    for name in ("forecast", "trade"):
        command(f"{name} demand.csv --train 56 --method last --out tables")
    for name, header in headers.items():
        assert Path(f"tables/{name}.csv").read_text().startswith(header)


def test_trade_without_a_file_says_that_portions_are_whole(command):
    shown = command("trade --periods 2 --method last").stdout
    assert "2 of 2 periods are certified" in shown and "of the portions are 1" in shown


def test_uncertified_periods_exit_with_1(table, record):
    slow = "--algorithm consistency-pricing --option step=1e-9 --max-rounds 1 --unit-cost 1.5"
    assert record(f"trade demand.csv --train 56 --method last {slow}", exits=1)["certified"] == 0


def test_a_table_of_tenants_sets_their_terms(table, command):
    Path("terms.csv").write_text(f"tenant,revenue,penalty\na,0,0\nb,99,\nc,99,\n{HOSTILE},99,\n")
    command("trade demand.csv --train 56 --method last --tenants terms.csv --pooling none --out o")
    portions = [float(row["mean_portion"]) for row in rows_of("o/tenants.csv")]
    assert portions == pytest.approx([0, 1, 1, 1], abs=0.01)


def test_the_page_is_whole_and_keeps_names_as_text(table, command):
    command("trade demand.csv --train 48 --method last --report page.html")
    page = Path("page.html").read_text()
    assert page.count("<svg") == 5 and "=&lt;b&gt;$x_$" in page and HOSTILE not in page
    assert not re.search(r"""(src|href)=["'](?!#|data:)""", page)


def test_forecast_of_the_next_period_alone(table, command, values):
    shown = command("forecast demand.csv --train 58 --method last --out next.csv").stdout
    assert "The next period needs a reserve" in shown
    assert [float(row["forecast"]) for row in rows_of("next.csv")] == values[-1].tolist()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("forecast nowhere.csv", "nowhere.csv"),
        ("forecast demand.csv --train 5", "too short a history"),
        ("forecast demand.csv --seed 1", "synthetic"),
        ("forecast demand.csv --out demand.csv/tables", "give a folder"),
        ("trade demand.csv --train 58", "none to trade"),
        ("trade demand.csv --algorithm prcing", "did you mean 'pricing'"),
        ("trade demand.csv --algorithm pricing --option periods=1", "unknown option"),
        ("trade demand.csv --algorithm exchange --method last", "coupled cost"),
        ("trade demand.csv --report page.pdf", ".html"),
        ("trade --periods 0", "whole number"),
        ("trade --periods 999999999", "follow the training"),
    ],
)
def test_bad_input_exits_with_2(table, command, words, cause):
    assert cause in command(words, exits=2).stderr
