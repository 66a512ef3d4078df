"""Small models whose optima are known, built in any units."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm


@pytest.fixture
def reservation():
    """The market of Niu and Li at its defaults, with one correlation between all tenants."""

    def build(mean, sigma, correlation, penalty=1.0, usage=0.0):
        mean, sigma = np.array(mean, dtype=float), np.array(sigma, dtype=float)
        covariance = np.outer(sigma, sigma) * (correlation + (1 - correlation) * np.eye(len(mean)))
        model = nm.Model()
        tenants = model.agents("tenants", len(mean))
        x = tenants.variable("x", lower=0, upper=1)
        tenants.utility((1 - usage) * cp.multiply(mean, x))
        if penalty:
            exposed = 0.5 * (1 - x)
            risk = cp.square(cp.multiply(sigma, exposed)) / 2
            tenants.utility(-penalty * cp.exp(cp.multiply(mean, exposed) + risk))
        model.cost(0.5 * nm.gaussian_reserve(x, mean, covariance))
        return model

    return build


@pytest.fixture
def quadratic():
    """Utilities `slope @ u - curvature * u**2 / 2` and the cost `u @ hessian @ u / 2`.

    u is x in `unit`s, and all welfare is multiplied by `money`.
    """

    def build(slope, hessian, curvature=1.0, bounds=(0, 1), unit=1.0, money=1.0):
        model = nm.Model()
        users = model.agents("users", len(slope))
        lower, upper = (None, None) if bounds is None else np.multiply(bounds, unit)
        u = users.variable("x", lower=lower, upper=upper) / unit
        bend = cp.multiply(curvature, cp.square(u)) / 2
        users.utility(money * (cp.multiply(np.array(slope), u) - bend))
        model.cost(money * cp.quad_form(u, np.array(hessian)) / 2)
        return model

    return build
