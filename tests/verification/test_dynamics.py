"""The verdicts on sequences that end short of the optimum."""

import numpy as np
import pytest

import nummodel as nm

LONG = 1 - 1 / np.sqrt(3)
RATES = np.array([LONG, 1 - LONG, 2 - LONG])
ROUTES, CAPACITY = np.array([[1, 1, 0], [1, 0, 1]]), np.array([1, 2])
PHASES = np.arange(3)

# Each gives the iterates as multiples of the optimum, from the rounds k and the share t gone by.
SHAPES = {
    "converging": {
        "geometric": lambda k, t: 1 - 0.8 * 0.02**t,
        "slow": lambda k, t: 1 - 0.8 * 0.7**t,
        "from outside": lambda k, t: 1 + 3 * 0.02**t,
        "as a root": lambda k, t: 1 - 0.8 / np.sqrt(k + 1),
        "alternating": lambda k, t: 1 + 0.5 * (-1) ** k * 0.05**t,
        "spiral": lambda k, t: 1 + 0.5 * 0.02**t * np.cos(1.3 * k + PHASES),
    },
    "stalled": {
        "constant": lambda k, t: 0.7 + 0 * k,
        "infeasible": lambda k, t: 1.4 + 0 * k,
        "at zero": lambda k, t: 0.0 * k,
        "wrong limit": lambda k, t: 0.8 - 0.5 * 1e-3**t,
        "wrong limit, moving away": lambda k, t: 0.5 + 0.5 * 1e-3**t,
        "wrong limit, damped": lambda k, t: 0.7 + 0.2 * (-1) ** k * 1e-4**t,
        "rounding noise": lambda k, t: 0.7 + 1e-6 * np.sin(k**2 + PHASES),
    },
    "oscillating": {
        "two points": lambda k, t: 1 + 0.3 * (-1) ** k,
        "three points": lambda k, t: 0.7 + 0.1 * (k % 3),
        "wave": lambda k, t: 1 + 0.3 * np.sin(1.1 * k + PHASES),
        "noise": lambda k, t: 1 + 0.1 * np.sin(k**2 + PHASES),
        "all or nothing": lambda k, t: 2.0 * (k % 2),
        "after a transient": lambda k, t: 1 + 0.05 * (-1) ** k + 1e-6**t,
        "growing into a cycle": lambda k, t: 1 + 0.4 * (-1) ** k * (1 - 1e-4**t),
    },
    "diverged": {
        "geometric": lambda k, t: 1e6**t,
        "slow": lambda k, t: 1 + 0.1 * 8**t,
        "linear": lambda k, t: 1.0 - k,
        "alternating": lambda k, t: 1 + 0.01 * (-1) ** k * 1e4**t,
        "at the very end": lambda k, t: np.where(k < k.max() - 1, 0.99, 1e4),
        "overflowing": lambda k, t: 1e300**t,
    },
}


@pytest.fixture(scope="module")
def model():
    return nm.load("two-links")


@pytest.mark.parametrize(("verdict", "shape"), [(v, s) for v in SHAPES for s in SHAPES[v]])
def test_constructed_sequences(model, verdict, shape):
    for length in (12, 40, 150):
        k = np.arange(length)[:, None]
        iterates = RATES * SHAPES[verdict][shape](k, k / length)
        assert nm.verify(model, iterates, tol=1e-6).verdict == verdict, length


def test_a_short_sequence_is_judged_as_its_last_point(model):
    assert nm.verify(model, [RATES / 3, RATES / 2]).verdict == "suboptimal"


@pytest.mark.parametrize(
    ("verdict", "step", "weight"),
    [
        ("converging", lambda k: 0.002, 1),
        ("converging", lambda k: 0.5 / (k + 1), 1),
        ("stalled", lambda k: 0.1 * 0.5**k, 1),
        ("stalled", lambda k: 0.3, np.array([2, 1, 1])),
        ("oscillating", lambda k: 1.2, 1),
        ("diverged", lambda k: -0.1, 1),
    ],
)
def test_dual_decomposition(model, verdict, step, weight):
    price, iterates = np.ones(2), []
    for k in range(200):
        iterates.append(np.minimum(weight / np.maximum(ROUTES.T @ price, 1e-9), 10))
        price = np.maximum(price + step(k) * (ROUTES @ iterates[-1] - CAPACITY), 0)
    assert nm.verify(model, iterates, tol=1e-6).verdict == verdict


@pytest.mark.parametrize("record", [False, True])
@pytest.mark.parametrize(("verdict", "step"), [("converging", 0.01), ("oscillating", 1.2)])
def test_a_run_is_judged_with_or_without_its_iterates(model, record, verdict, step):
    run = model.solve("dual-decomposition", step=step, max_rounds=60, tol=1e-7, record=record)
    assert nm.verify(model, run, tol=1e-7).verdict == verdict
