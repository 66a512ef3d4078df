from dataclasses import dataclass

import numpy as np
import pytest

import nummodel as nm
from nummodel.algorithms.registry import ALGORITHMS
from nummodel.testing import Algorithm, register


class Tatonnement(Algorithm):
    @dataclass(frozen=True)
    class Options:
        step: float = 0.5

    def provider_step(self, reply):
        supply = self.provider.supply(self.price, reply["load"])
        self.price = self.price * (reply["load"] / supply) ** self.options.step


@pytest.fixture(autouse=True)
def forgetting():
    yield
    ALGORITHMS.pop("mine", None)


def test_it_gets_faults_compare_and_the_checks():
    register("mine", Tatonnement)
    model = nm.load("two-links")
    run = model.solve("mine", step=0.2, network=nm.Network(drop=0.2, delay=2), record=True)
    assert run.status == "optimal"
    assert run["rate"][0] == pytest.approx(1 - 1 / np.sqrt(3), rel=0.02)
    assert ("weak duality", "held") in [(c.name, c.status) for c in nm.verify(model, run).checks]
    assert model.algorithms()["mine"] is None
    assert nm.compare(model, ["mine", "admm"]).reports["mine"].passed


def test_a_broken_one_is_not_called_optimal():
    class Frozen(Algorithm):
        def provider_step(self, reply):
            pass

    register("mine", Tatonnement)
    register("mine", Frozen)
    model = nm.load("two-links")
    run = model.solve("mine", max_rounds=30)
    assert (run.status, nm.verify(model, run).verdict) == ("limit", "stalled")


class Peeking(Tatonnement):
    def agent_step(self, agents, state, message):
        return state


@pytest.mark.parametrize(
    ("name", "algorithm", "words"),
    [
        ("admm", Tatonnement, "built-in"),
        ("auto", Tatonnement, "built-in"),
        ("a,b", Tatonnement, "letters"),
        ("mine", dict, "subclass"),
        ("mine", Algorithm, "provider_step"),
        ("mine", Peeking, "staticmethod"),
    ],
)
def test_what_cannot_run_is_refused(name, algorithm, words):
    before = dict(ALGORITHMS)
    with pytest.raises(nm.NummodelError, match=words):
        register(name, algorithm)
    assert before == ALGORITHMS
