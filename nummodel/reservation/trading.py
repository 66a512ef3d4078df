"""The trading loop: forecast, negotiate, certify, and settle against the demand that came."""

from collections.abc import Callable

import numpy as np

from nummodel.errors import InputError
from nummodel.reservation.filters import ratio
from nummodel.reservation.forecasting import Forecast
from nummodel.reservation.ledger import Ledger
from nummodel.reservation.market import Desk, Market
from nummodel.reservation.negotiation import interrupted
from nummodel.reservation.outlook import exceeds, widened
from nummodel.reservation.prediction import Prediction, split
from nummodel.reservation.reading import as_demand


def trade(
    demand: object,
    train: int | None = None,
    *,
    periods: int | None = None,
    market: Market | None = None,
    method: str = "factors",
    algorithm: str = "auto",
    callback: Callable[[int, int], object] | None = None,
    **options: object,
) -> Ledger:
    """Trade each of the `periods` after the first `train`, starting from the last one's prices.

    `callback` is told how many periods are done, and of how many. `options`, such as `tol` and
    `max_rounds`, go to `Model.solve`.
    """
    market = Market() if market is None else market
    if not isinstance(market, Market):
        raise InputError("market must be a Market")
    if "start" in options:
        raise InputError("trade takes no start; each period starts from the one before")
    demand = as_demand(demand)
    train, periods = split(demand, train, periods)
    if not periods:
        raise InputError(f"train takes all {train:,} periods, and leaves none to trade")
    desk = Desk(market, len(demand.tenants))
    pools = desk.pools
    prediction = Prediction(demand, train, periods, method)
    calibration = prediction.calibration(pools, market.risk)
    ledger = Ledger(Forecast(prediction, market.risk), algorithm, pools.count)
    deal = None
    for period, row in enumerate(range(train, train + periods)):
        outlook = widened(prediction.outlook(row), calibration.factor()[pools.of])
        deal = desk.negotiate(outlook, algorithm, deal, options)
        # A solve answers Ctrl-C with its best point, but here it should end every period.
        if interrupted(deal.result):
            raise KeyboardInterrupt
        came = demand.values[row]
        asked = deal.portion * np.where(np.isnan(came), outlook.mean, came)
        load = pools.total(asked)
        short = exceeds(load, deal.reservation)
        # In an outage the pool's reservation is shared in proportion to the guaranteed demands.
        usage = asked * np.where(short, ratio(deal.reservation, load), 1.0)[pools.of]
        bill = deal.price * deal.portion + desk.usage_price * usage
        cost = market.unit_cost * deal.reservation.sum() + market.usage_cost * usage.sum()
        ledger._enter(period, deal, asked, usage, bill, short, cost)
        prediction.record(calibration, pools, row, deal.portion)
        if callback is not None:
            callback(period + 1, periods)
    return ledger
