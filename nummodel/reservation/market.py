"""The service agreement of Niu, Feng and Li, "Pricing Cloud Bandwidth Reservations under Demand
Uncertainty", as a model, and the prices and gains that follow from a choice of portions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

import nummodel as nm
from nummodel.arrays import Floats, Mask
from nummodel.errors import InputError, unknown
from nummodel.reservation.filters import ratio
from nummodel.reservation.negotiation import Start, solves
from nummodel.reservation.outlook import Outlook, Pools, margin
from nummodel.reservation.prediction import check_risk
from nummodel.reservation.welfare import Utility, Welfare

TASTES = ("revenue", "penalty", "aversion")
_IDLE = 1e-12  # of the largest tenant's demand


@dataclass(frozen=True, eq=False)
class Deal:
    """One period's agreement. A tenant pays `price * portion`, and the usage price for its traffic.

    `reservation` has an entry for each pool. `surplus`, `profit` and `welfare` are expectations.
    `result` is the solve over the tenants that have any demand, or None if there are none.
    """

    portion: Floats
    price: Floats
    discount: Floats
    reservation: Floats
    surplus: Floats
    profit: float
    welfare: float
    rounds: int
    result: "nm.Result | None"

    @property
    def certified(self) -> bool:
        return self.result is None or self.result.status == "optimal"


@dataclass(frozen=True, eq=False, kw_only=True)
class Market:
    """A tenant that is served q of a demand D gains `revenue q - penalty exp(aversion (D - q))`.

    Those three are one number, or one for each tenant. The provider pays `unit_cost` for each unit
    reserved and `usage_cost` for each unit used, and by default charges just that for usage.
    `pooling` is "full", "none", or the name of each tenant's group.
    """

    risk: float = 0.01
    unit_cost: float = 0.5
    usage_cost: float = 0.0
    usage_price: float | None = None
    revenue: Any = 1.0
    penalty: Any = 1.0
    aversion: Any = 0.5
    pooling: str | Sequence[Any] = "full"

    def __post_init__(self) -> None:
        check_risk(self.risk)
        for name in ("unit_cost", "usage_cost", "usage_price"):
            if (value := getattr(self, name)) is None and name == "usage_price":
                continue
            if not (isinstance(value, Real) and 0 <= float(value) < np.inf):
                raise InputError(f"{name} must be a number from 0 up, not {value!r}")
        for name in TASTES:
            try:
                values = np.array(getattr(self, name), dtype=float)
            except (TypeError, ValueError):
                values = np.array(np.nan)
            if values.ndim > 1 or not (np.isfinite(values) & (values >= 0)).all():
                raise InputError(f"{name} must be a number from 0 up, or one for each tenant")
            object.__setattr__(self, name, values if values.ndim else float(values))
        if isinstance(self.pooling, str) and self.pooling not in ("full", "none"):
            raise InputError(unknown("pooling", self.pooling, ["full", "none"]))

    def model(self, outlook: Outlook) -> "nm.Model":
        """The expected welfare of one period, over the variable "portion"."""
        desk = Desk(self, _tenant_count(outlook))
        return desk.model(outlook, np.ones(len(outlook.mean), dtype=bool))

    def negotiate(
        self,
        outlook: Outlook,
        algorithm: str = "auto",
        *,
        start: Deal | None = None,
        **options: object,
    ) -> Deal:
        """Agree on portions and prices, starting from an earlier deal's. See `Model.solve`."""
        desk = Desk(self, count := _tenant_count(outlook))
        if start is not None and not (isinstance(start, Deal) and len(start.portion) == count):
            raise InputError("start must be an earlier Deal among the same tenants")
        return desk.negotiate(outlook, algorithm, start, options)


class Desk:
    """A market among some number of tenants. It keeps its model from one period to the next."""

    def __init__(self, market: Market, count: int) -> None:
        for name in (*TASTES, "pooling"):
            value = getattr(market, name)
            if not isinstance(value, str | float) and np.shape(value) != (count,):
                raise InputError(f"{name} has {np.size(value):,} entries for {count:,} tenants")
        if isinstance(market.pooling, str):
            self.pools = Pools(np.arange(count) * (market.pooling == "none"))
        else:
            self.pools = Pools(np.array(market.pooling, dtype=str))
        self.usage_price = market.usage_cost if market.usage_price is None else market.usage_price
        self._market, self._theta = market, margin(market.risk)
        self._kept: tuple[tuple[bytes, int], Welfare] | None = None

    def model(self, outlook: Outlook, active: Mask) -> "nm.Model":
        shape = active.tobytes(), outlook.loadings.shape[1]
        if self._kept is None or self._kept[0] != shape:
            pools = Pools(self.pools.of[active])
            self._kept = shape, Welfare(pools, shape[1], self._market.unit_cost, self._theta)
        utility = Utility(*(each[active] for each in self._utility(outlook)))
        theirs = Outlook(outlook.mean[active], outlook.loadings[active], outlook.residual[active])
        return self._kept[1].of(utility, theirs)

    def negotiate(
        self, outlook: Outlook, algorithm: str, earlier: Deal | None, options: Mapping[str, object]
    ) -> Deal:
        size = outlook.mean + outlook.sigma
        # A tenant with no demand has nothing to choose, and its flat utility would bar pricing.
        active = size > _IDLE * size.max()
        portion, runs = np.ones(len(size)), []
        if active.any():
            last = None
            # Without pooling the first marginal cost is already the closed-form price.
            if earlier is not None and self.pools.count < len(size):
                last = Start(earlier.portion[active], earlier.result)
            runs = solves(self.model(outlook, active), algorithm, last, options)
            portion[active] = runs[-1]["portion"].clip(0, 1)
        return self._deal(outlook, portion, runs)

    def _utility(self, outlook: Outlook) -> Utility:
        """Net of the usage cost."""
        market, served = self._market, 1 - self._market.risk
        return Utility(
            gain=served * (market.revenue - market.usage_cost) * outlook.mean,
            weight=served * market.penalty * np.ones(len(outlook.mean)),
            drift=market.aversion * outlook.mean,
            spread=market.aversion * outlook.sigma / np.sqrt(2),
        )

    def _deal(self, outlook: Outlook, portion: Floats, runs: "list[nm.Result]") -> Deal:
        market, pools, mean, theta = self._market, self.pools, outlook.mean, self._theta
        deviation = pools.deviation(outlook, portion)
        common = pools.total(outlook.loadings * portion[:, None])[pools.of]
        covariance = np.sum(outlook.loadings * common, axis=1) + outlook.residual * portion
        # Where a pool reserves no margin, the first tenant to ask would bear its risk alone.
        shared = (deviation > 0)[pools.of]
        added = np.where(shared, ratio(covariance, deviation[pools.of]), outlook.sigma)
        marginal, unpooled = mean + theta * added, mean + theta * outlook.sigma
        reservation = pools.total(mean * portion) + theta * deviation
        # Whatever usage is charged above its cost comes off the reservation price.
        markup = (1 - market.risk) * (self.usage_price - market.usage_cost) * mean
        fees = market.unit_cost * marginal * portion
        surplus = self._utility(outlook).at(portion) - fees
        profit = net(fees.sum(), market.unit_cost * reservation.sum())
        return Deal(
            portion=portion,
            price=market.unit_cost * marginal - markup,
            discount=ratio(unpooled - marginal, unpooled).round(12).clip(0),
            reservation=reservation,
            surplus=surplus,
            profit=profit,
            welfare=float(surplus.sum() + profit),
            rounds=sum(run.rounds for run in runs),
            result=runs[-1] if runs else None,
        )


def net(income: float, cost: float) -> float:
    """Marginal costs add up to the cost, and what rounding leaves of that is no profit."""
    return 0.0 if abs(income - cost) <= 1e-12 * cost else float(income - cost)


def _tenant_count(outlook: Outlook) -> int:
    if not isinstance(outlook, Outlook):
        raise InputError("outlook must be an Outlook, such as forecast(demand).outlook()")
    return len(outlook.mean)
