"""What is known of one period's demand before it comes."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Mask
from nummodel.errors import InputError


def margin(risk: float) -> float:
    """The standard deviations by which a Gaussian exceeds its mean with this probability."""
    return -NormalDist().inv_cdf(risk)


def exceeds(demand: Floats, reserve: Floats) -> Mask:
    """Whether there is an outage. Rounding alone makes none of a constant demand."""
    return demand > reserve * (1 + 1e-12)


@dataclass(frozen=True, eq=False)
class Outlook:
    """A mean, and the covariance `loadings @ loadings.T + diag(residual)`."""

    mean: Floats
    loadings: Floats
    residual: Floats

    def __post_init__(self) -> None:
        for name, axes in (("mean", 1), ("loadings", 2), ("residual", 1)):
            try:
                array = np.asarray(getattr(self, name), dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"{name} must be numbers") from None
            object.__setattr__(self, name, array)
            if array.ndim != axes or not 0 < len(array) == len(self.mean):
                entry = "a number" if axes == 1 else "a row"
                raise InputError(f"{name} has shape {array.shape}; give each tenant {entry}")
            if not np.isfinite(array).all() or (axes == 1 and array.min() < 0):
                raise InputError(f"{name} must be finite" + " and from 0 up" * (axes == 1))

    @cached_property
    def sigma(self) -> Floats:
        return np.sqrt(np.sum(self.loadings**2, axis=1) + self.residual)


def widened(outlook: Outlook, factor: Floats) -> Outlook:
    """With each tenant's deviation multiplied by its factor."""
    return Outlook(outlook.mean, outlook.loadings * factor[:, None], outlook.residual * factor**2)


class Pools:
    """The tenants that share each reservation. `of` gives each tenant's pool, counting from 0."""

    def __init__(self, labels: Any) -> None:
        self.of = of = np.unique(labels, return_inverse=True)[1]
        self.count = int(of.max()) + 1
        self.members = sp.csr_array((np.ones(len(of)), (of, np.arange(len(of)))))

    def total(self, values: Floats) -> Floats:
        """For each pool, the sum of its tenants' rows."""
        return self.members @ values

    def deviation(self, outlook: Outlook, portion: Floats) -> Floats:
        """For each pool, the standard deviation of its guaranteed demand."""
        common = self.total(outlook.loadings * portion[:, None])
        return np.sqrt(np.sum(common**2, axis=1) + self.total(outlook.residual * portion**2))
