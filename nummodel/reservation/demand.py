"""A table of demand, with a row for each period and a column for each tenant."""

from collections import Counter
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from scipy.signal import lfilter

from nummodel.errors import InputError

MOST_DEMAND = 1e30  # fourth powers must not overflow


class Demand:
    """Evenly spaced observations. NaN marks a cell that was not measured.

    `times` labels the periods, and `season` is the number of periods in a cycle, if there is one.
    """

    def __init__(
        self,
        values: object,
        tenants: Sequence[str] | None = None,
        times: Sequence[Any] | None = None,
        season: int | None = None,
    ) -> None:
        try:
            self.values = np.array(values, dtype=float, order="C")
        except (TypeError, ValueError):
            raise InputError("demand must be numbers, a column for each tenant") from None
        if self.values.ndim != 2 or not self.values.size:
            shape = self.values.shape
            raise InputError(f"demand must have rows and a column for each tenant, not {shape}")
        periods, count = self.values.shape
        self.tenants = tuple(map(str, range(count) if tenants is None else tenants))
        self.times = tuple(map(str, range(periods) if times is None else times))
        self.season = None if season is None else whole("season", season, least=2)
        if (len(self.times), len(self.tenants)) != (periods, count):
            raise InputError(f"demand needs {periods:,} times and {count:,} tenants' names")
        name, uses = Counter(self.tenants).most_common(1)[0]
        if uses > 1:
            raise InputError(f"{uses} tenants are called {name!r}")
        if (wrong := np.argwhere((self.values < 0) | (self.values > MOST_DEMAND))).size:
            row, column = wrong[0]
            raise InputError(
                f"the demand of {self.tenants[column]!r} at {self.times[row]} is "
                f"{self.values[row, column]:g}; it must be from 0 to {MOST_DEMAND:g}"
            )

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"Demand({len(self):,} periods, {len(self.tenants):,} tenants, season={self.season})"


def whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


def synthetic_demand(tenants: int = 100, days: int = 7, minutes: int = 10, seed: int = 0) -> Demand:
    """A seeded trace with a daily cycle, slow trends and bursts, at 10 Mbit/s a tenant.

    A few tenants are large and most are small, and the small ones are the burstier.
    """
    tenants, days = whole("tenants", tenants, least=1), whole("days", days, least=1)
    season, rest = divmod(24 * 60, whole("minutes", minutes, least=1))
    if rest or season < 2:
        raise InputError(f"minutes must divide a day into two or more periods, not {minutes}")
    random = np.random.default_rng(whole("seed", seed, least=0))
    period = np.arange(days * season)

    def drift(width: int, hours: float) -> Any:
        keep = np.exp(-minutes / (60 * hours))
        shocks = random.normal(size=(len(period), width))
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks, axis=0)

    size = random.lognormal(0, 1.6, tenants)
    peak = random.normal(20 / 24, 0.06, tenants)
    cycle = 1 + 0.5 * np.cos(2 * np.pi * (period[:, None] / season - peak))
    level = 10 * size / size.mean() * cycle
    level *= np.exp(drift(4, hours=12) @ random.normal(0, 0.08, (4, tenants)))
    common = random.normal(size=(len(period), 1)) * np.exp(0.3 * drift(1, hours=3))
    noise = 0.3 * common + 0.95 * random.normal(size=level.shape)
    spread = np.sqrt(np.log1p(random.lognormal(-1.5, 1.0, tenants) / level))
    values = level * np.exp(spread * noise - spread**2 / 2)
    times = np.datetime64("2024-01-01T00:00") + period * np.timedelta64(minutes, "m")
    names = [f"tenant{number}" for number in range(1, tenants + 1)]
    return Demand(values, names, np.char.replace(times.astype(str), "T", " ").tolist(), season)
