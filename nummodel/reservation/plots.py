"""The plots. Each draws on the axes that it is given, or on new ones, and returns them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nummodel.arrays import Floats, Ints

_PERIOD = "period after the training"


def _axes(ax: Any, title: str, across: str, up: str) -> Any:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    ax.set_title(title, loc="left", parse_math=False)
    ax.set(xlabel=across, ylabel=up)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _percent(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{100 * value:g}%")


def forecast(whose: str, demand: Floats, mean: Floats, reserve: Floats | None, ax: object) -> Any:
    ax = _axes(ax, f"Forecast and demand: {whose}", _PERIOD, "demand")
    ax.plot(demand, color="0.55", linewidth=0.8, label="demand")
    ax.plot(mean, color="C0", linewidth=1.0, label="forecast")
    if reserve is not None:
        ax.plot(reserve, color="C1", linewidth=0.8, label="reserve")
        short = np.flatnonzero(demand > reserve)
        ax.plot(short, demand[short], "x", color="C3", markersize=5, label="outage")
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    ax.legend(framealpha=0, ncols=4, loc="upper left", columnspacing=1, handlelength=1.2)
    return ax


def calibration(risks: Sequence[float], rates: Mapping[str, Sequence[float]], ax: object) -> Any:
    ax = _axes(ax, "Calibration of the pooled reserve", "promised risk", "periods with an outage")
    ax.plot(risks, risks, "--", color="0.55", linewidth=1.0, label="as promised")
    for name, rate in rates.items():
        ax.plot(risks, rate, "o-", markersize=4, label=name, clip_on=False)
    ax.set_xscale("log")
    # Linear near zero, so that a risk with no outage at all still has its point.
    ax.set_yscale("symlog", linthresh=risks[0], linscale=0.3)
    ax.set(xticks=risks, yticks=[0, *risks], ylim=(0, None))
    ax.minorticks_off()
    _percent(ax.xaxis)
    _percent(ax.yaxis)
    ax.legend(framealpha=0)
    return ax


def discounts(discount: Floats, ax: object) -> Any:
    ax = _axes(ax, "Discount on the unpooled price", _PERIOD, "discount")
    low, high = np.quantile(discount, [0.1, 0.9], axis=1)
    ax.fill_between(range(len(low)), low, high, alpha=0.2, linewidth=0, label="80% of tenants")
    ax.plot(discount.mean(axis=1), linewidth=1.0, label="mean")
    ax.set_ylim(0, 1.2 * max(ax.get_ylim()[1], 0.01))
    _percent(ax.yaxis)
    ax.legend(framealpha=0, ncols=2, loc="upper left")
    return ax


def portions(portion: Floats, size: Floats, ax: object) -> Any:
    ax = _axes(ax, "Guaranteed portions", "tenant, from the largest to the smallest", "portion")
    ordered = portion[:, np.argsort(-size, kind="stable")]
    rank = np.arange(1, len(size) + 1)
    ax.vlines(rank, ordered.min(axis=0), ordered.max(axis=0), alpha=0.25, label="range")
    ax.plot(rank, ordered.mean(axis=0), ".", label="mean")
    ax.set(ylim=(-0.03, 1.2), yticks=np.linspace(0, 1, 6))
    ax.locator_params(axis="x", integer=True)
    ax.legend(framealpha=0, ncols=2, loc="upper left")
    return ax


def rounds(counts: Ints, label: str, ax: object) -> Any:
    ax = _axes(ax, "Rounds of negotiation", "rounds", "periods that took no more")
    ax.ecdf(counts, label=label)
    ax.locator_params(axis="x", integer=True)
    ax.set_ylim(0, 1.03)
    _percent(ax.yaxis)
    ax.legend(framealpha=0, loc="lower right")
    return ax
