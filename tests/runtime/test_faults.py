"""Lost, late and missing messages."""

import numpy as np
import pytest

import nummodel as nm
from nummodel.algorithms.registry import ALGORITHMS
from tests import models

FAULTS = {"drop": 0.2, "delay": 3, "active": 0.7}
MEANINGLESS = {
    **dict.fromkeys(
        ["cutting-plane", "mirror-descent", "adaptive-mirror-descent", "ellipsoid"], tuple(FAULTS)
    ),
    **dict.fromkeys(["newton", "accelerated-dual"], tuple(FAULTS)),
    **dict.fromkeys(["jacobi", "exchange"], ("delay",)),
    **dict.fromkeys(["tracking-admm", "dual-consensus", "gradient-tracking"], ("delay",)),
}


@pytest.fixture(scope="module")
def homes():
    """For each algorithm, a model to which it applies."""
    pool = [nm.load(name) for name in ("quota-exchange", "counterexample-pricing", "consensus-fit")]
    found = {name: next(m for m in pool if m.algorithms()[name] is None) for name in ALGORITHMS}
    # On the quotas, its first prices are so high that nobody responds to a change of them.
    return found | {"dual-consensus": models.line()}


def path(model, algorithm, network, seed):
    """The first iterates, from a start that is not already the answer."""
    start = {"x": [0.1, 0.9]} if "cycles" in model.name else None
    options = {"max_rounds": 8, "tol": 1e-13, "record": True, "start": start}
    run = model.solve(algorithm, network=network, seed=seed, **options)
    return [np.concatenate([*map(np.ravel, x.values())]).tolist() for x in run.trace.iterates]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_fault_is_repeatable_and_has_an_effect_or_is_refused(homes, algorithm):
    model = homes[algorithm]
    for fault, size in FAULTS.items():
        network = nm.Network(**{fault: size})
        if fault in MEANINGLESS.get(algorithm, ()):
            with pytest.raises(nm.NummodelError, match=f"{algorithm} has no meaning under"):
                model.solve(algorithm, network=network)
            continue
        first = path(model, algorithm, network, 1)
        assert path(model, algorithm, network, 1) == first
        assert any(path(model, algorithm, network, seed) != first for seed in range(2, 9)), fault


def test_a_network_without_faults_changes_nothing():
    model = models.line()
    assert path(model, "admm", nm.Network(), 5) == path(model, "admm", None, 0)


def test_agents_answer_as_often_as_asked():
    model = nm.load("rate-control", {"flows": 200})
    clean, faulty = (
        model.solve("admm", max_rounds=20, tol=1e-13, network=network).messages
        for network in (None, nm.Network(drop=0.2, active=0.5))
    )
    assert clean == 2 * 200 * 20
    assert (faulty - 200 * 20) / (200 * 20) == pytest.approx(0.8 * 0.5, abs=0.03)


@pytest.mark.parametrize("algorithm", ["admm", "admm-reversed", "linearized-admm", "auto"])
@pytest.mark.parametrize("name", ["load-balancing", "backbone", "consensus-fit"])
def test_admm_is_certified_with_a_tenth_of_its_updates_failing(name, algorithm):
    model = nm.load(name)
    run = model.solve(algorithm, network=nm.Network(drop=0.1))
    assert (run.status, "admm" in run.algorithm) == ("optimal", True)
    assert run.value == pytest.approx(model.reference().value, abs=1e-4 * run.scale)


@pytest.mark.parametrize("algorithm", ["admm", "linearized-admm", "consensus-admm", "auto"])
@pytest.mark.parametrize(("name", "delay"), [("two-links", 8), ("quota-exchange", 2)])
def test_admm_is_certified_with_stale_messages(name, delay, algorithm):
    model = nm.load(name)
    run = model.solve(algorithm, network=nm.Network(delay=delay))
    assert (run.status, "admm" in run.algorithm) == ("optimal", True)
    assert run.value == pytest.approx(model.reference().value, abs=1e-4 * run.scale)


@pytest.mark.parametrize("delay", [2, 20])
@pytest.mark.parametrize("name", ["reservation", "counterexample-reservation"])
def test_pricing_is_certified_with_stale_prices(name, delay):
    model = nm.load(name)
    run = model.solve("pricing", network=nm.Network(delay=delay, active=0.8), tol=1e-6)
    assert (run.status, run.rounds > 1) == ("optimal", True)
    assert run.value == pytest.approx(model.reference().value, abs=2e-6 * run.scale)


@pytest.mark.parametrize("silence", [{"drop": [1, 0]}, {"active": [0, 1]}])
@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("admm", {"rho": 1, "stop": 1e-6}),
        ("admm-reversed", {}),
        ("dual-decomposition", {}),
        ("consensus-admm", {}),
        ("auto", {}),
    ],
)
def test_an_agent_that_never_answers_gives_no_false_optimum(silence, algorithm, options):
    # The optimum is (1/3, 2/3). With the first agent stuck, the run settles at (1/2, 1/2).
    model, network = nm.load("counterexample-admm-start"), nm.Network(**silence)
    start = {"x": [0.5, 0.5]}
    run = model.solve(algorithm, network=network, start=start, max_rounds=150, **options)
    best = np.log(1 / 3) + 2 * np.log(2 / 3) - 0.5
    assert run.value <= best + 1e-9 <= run.bound + 2e-9
    # Scaling an overload back can stumble on the optimum, but then it is the true one.
    assert (run.status == "optimal") <= (best - run.value <= 1e-4 * run.scale)
    assert run.trace.value[-1] < best - 0.05 or run.trace.violation[-1] > 0.05


def test_with_nobody_answering_the_start_is_not_called_optimal():
    run = models.line().solve("admm", network=nm.Network(drop=1), max_rounds=50)
    assert (run.status, run.gap > 1e-2) == ("limit", True)


@pytest.mark.parametrize(
    "faults", [{"drop": 1.5}, {"drop": "often"}, {"active": np.nan}, {"delay": 0.5}, {"delay": -1}]
)
def test_impossible_faults_are_refused(faults):
    with pytest.raises(nm.NummodelError, match=next(iter(faults))):
        nm.Network(**faults)


def test_chances_by_agent_must_fit_the_model():
    with pytest.raises(nm.NummodelError, match="one number, or 3"):
        models.line().solve("admm", network=nm.Network(drop=[0.1, 0.2]))
