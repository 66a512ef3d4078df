import sys

import numpy as np
import pytest
from scipy.stats import norm

import nummodel as nm
from nummodel.reservation import Demand, forecast, read_demand, synthetic_demand


def last_value_rmse(values, train):
    return np.sqrt(np.mean(np.diff(values, axis=0)[train - 1 :] ** 2))


@pytest.mark.parametrize("method", ["factors", "per-tenant", "last"])
def test_nothing_looks_ahead(method):
    """Whatever comes from period 100 on, across a refit, all up to its forecast stays the same."""
    values = synthetic_demand(4, days=7, minutes=60).values
    values[[30, 99], 1] = np.nan
    other = values.copy()
    other[100:] = np.random.default_rng(0).uniform(0, 500, other[100:].shape)
    tables = values, other, values[:100]
    first, *others = (forecast(Demand(each, season=24), 60, method=method) for each in tables)
    for second in others:
        assert second.reserve[:40] == pytest.approx(first.reserve[:40], rel=1e-9)
        for period in range(41):
            for part in ("mean", "loadings", "residual"):
                ours, theirs = (getattr(each.outlook(period), part) for each in (first, second))
                np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12)
    assert not np.allclose(first.mean[41], others[0].mean[41])


def test_the_baseline_repeats_the_last_known_value():
    values = np.arange(80.0).reshape(40, 2)
    values[31, 0] = np.nan
    found = forecast(Demand(values), 30, periods=4, method="last")
    assert found.mean.tolist() == [[58, 59], [60, 61], [60, 63], [64, 65]]
    assert found.outlook().mean.tolist() == [66, 67]
    assert found.summary()["rmse"] == pytest.approx(np.sqrt((6 * 4 + 16) / 7))


def test_a_noisy_cycle_is_forecast_nearly_to_its_noise():
    cycle = 100 + 40 * np.sin(2 * np.pi * np.arange(480) / 12)[:, None] * [1, 0.5, -1]
    values = cycle + np.random.default_rng(0).normal(size=cycle.shape)
    assert last_value_rmse(values, 240) > 12
    assert forecast(Demand(values, season=12), 240).summary()["rmse"] < 1.5


@pytest.mark.parametrize("kind", ["walk", "steps", "spikes", "change of regime"])
def test_no_worse_than_the_last_value_where_that_is_hard_to_beat(kind):
    random = np.random.default_rng(1)
    noise, rare = random.normal(size=(500, 4)), random.random((500, 4)) < 0.01
    walk = 200 + noise.cumsum(axis=0)
    values = {
        "walk": walk,
        "steps": 200 + (20 * noise * rare).cumsum(axis=0),
        "spikes": walk * np.where(rare, 50, 1),
        "change of regime": np.vstack([200 + noise[:300], walk[300:]]),
    }[kind]
    found = forecast(Demand(values, season=24), 250)
    assert np.sqrt(np.mean((found.mean - values[250:]) ** 2)) <= 1.01 * last_value_rmse(values, 250)


def test_the_covariance_finds_a_common_shock():
    random = np.random.default_rng(2)
    steps = 2 * random.normal(size=(600, 1)) + random.normal(size=(600, 6))
    found = forecast(Demand(1000 + steps.cumsum(axis=0)), 400)
    outlooks = [found.outlook(period) for period in range(200)]
    mean = np.mean(
        [each.loadings @ each.loadings.T + np.diag(each.residual) for each in outlooks], 0
    )
    correlation = mean / np.sqrt(np.outer(*[np.diag(mean)] * 2))
    assert correlation[np.triu_indices(6, 1)].mean() == pytest.approx(4 / 5, abs=0.08)
    spare = norm.isf(0.01) * np.sqrt(6**2 * 4 + 6)
    assert np.mean(found.reserve - found.mean.sum(axis=1)) == pytest.approx(spare, rel=0.2)


@pytest.mark.parametrize("risk", [0.01, 0.05])
def test_outages_keep_the_promise_under_skewed_errors(risk):
    steps = np.random.default_rng(3).exponential(size=(3500, 1)) - 1
    values = 1000 + steps.cumsum(axis=0)
    found = forecast(Demand(values), 500, method="last", risk=risk)
    assert np.mean(values[500:, 0] > found.reserve) == pytest.approx(risk, rel=0.3)


def test_silent_constant_and_late_tenants():
    values = synthetic_demand(4, days=4, minutes=60).values
    values[:, 0], values[:, 1], values[:70, 2] = 0, 7, np.nan
    outlook = forecast(Demand(values, season=24), 48).outlook()
    assert outlook.mean[:2].tolist() == [0, 7] and not outlook.sigma[:2].any()
    assert (outlook.sigma[2:] > 0).all()
    nothing = forecast(Demand(np.zeros((60, 2))), 30).summary()
    assert (nothing["rmse"], nothing["outages"], nothing["headroom"]) == (0, 0, None)


def test_units_change_nothing():
    values = synthetic_demand(3, days=5, minutes=60).values
    plain, scaled = (forecast(Demand(values * unit, season=24), 72) for unit in (1, 2.0**30))
    assert scaled.reserve / 2.0**30 == pytest.approx(plain.reserve, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"train": 10}, "too short a history: 10"),
        ({"train": 61}, "has only 60"),
        ({"train": 30, "periods": 31}, "only 30 follow"),
        ({"train": 30.5}, "whole number"),
        ({"method": "lst"}, "did you mean 'last'"),
        ({"risk": 0}, "risk must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(nm.NummodelError, match=cause):
        forecast(Demand(np.ones((60, 2))), **arguments)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "arch", None)
    with pytest.raises(nm.NummodelError, match="pip install statsmodels arch"):
        forecast(synthetic_demand(2, days=4, minutes=60), 48)


def test_abilene(shared_data):
    demand = read_demand(shared_data / "demand" / "abilene_5min_mbps.csv.gz")
    found, came = forecast(demand), demand.values[1440:]
    assert (demand.season, len(found)) == (288, 2592)
    assert last_value_rmse(demand.values, 1440) == pytest.approx(8.56, abs=0.005)
    assert np.sqrt(np.mean((found.mean - came) ** 2)) < 8.56
    assert 0.005 <= np.mean(came.sum(axis=1) > found.reserve) <= 0.015
    assert found.reserve.sum() <= 1.1 * came.sum()
