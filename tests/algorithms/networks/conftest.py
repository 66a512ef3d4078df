import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm


@pytest.fixture
def statuses():
    """The status of each check of a candidate, by name."""
    return lambda *given, **named: {c.name: c.status for c in nm.verify(*given, **named).checks}


@pytest.fixture
def one_link():
    """log x1 + 2 log x2 on a link of capacity 1: x = (1/3, 2/3), at a price of 3 in all."""

    def build(cost=False):
        model = nm.Model()
        flows = model.agents("flows", 2)
        x = flows.variable("x", lower=0)
        flows.utility(cp.multiply(np.array([1, 2]), cp.log(x)))
        model.require(cp.sum(x) <= 1, name="link")
        if cost:
            model.cost(cp.square(cp.sum(x)) / 2)
        return model

    return build
