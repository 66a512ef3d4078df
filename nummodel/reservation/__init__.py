"""The bandwidth reservation market: forecast demand, price guarantees, and trade.

The names in ``__all__`` are the public interface.
"""

from nummodel.reservation.demand import Demand, synthetic_demand
from nummodel.reservation.forecasting import Forecast, forecast
from nummodel.reservation.ledger import Ledger
from nummodel.reservation.market import Deal, Market
from nummodel.reservation.outlook import Outlook
from nummodel.reservation.reading import read_demand
from nummodel.reservation.tenants import read_tenants
from nummodel.reservation.trading import trade

__all__ = [
    "Deal",
    "Demand",
    "Forecast",
    "Ledger",
    "Market",
    "Outlook",
    "forecast",
    "read_demand",
    "read_tenants",
    "synthetic_demand",
    "trade",
]
