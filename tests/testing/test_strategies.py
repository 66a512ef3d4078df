import sys

import numpy as np
import pytest
from hypothesis import Phase, given

import nummodel as nm
from nummodel.testing import assert_optimal, instances
from nummodel.testing.families import FAMILIES, KINDS


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", KINDS)
def test_every_instance_has_a_certified_optimum(family, kind, seeded):
    @seeded(2)
    @given(instances(family, kind))
    def certified(instance):
        truth = instance.model.reference()
        assert_optimal(instance.model, truth, 1e-6, prices=truth.prices)
        if kind == "slack" and family not in ("reservation", "quota-exchange"):
            assert max(slack.max() for slack in truth.slack.values()) > 0.1

    certified()


def test_a_failure_shrinks_and_is_saved_as_a_spec(tmp_path, seeded):
    path = tmp_path / "failure.toml"

    @seeded(50, phases=[Phase.generate, Phase.shrink])
    @given(instances("rate-control", "plain"))
    def even_split_is_optimal(instance):
        routes, capacity = instance.data["routes"], instance.data["capacity"]
        share = capacity / np.maximum(routes.sum(axis=1), 1)
        rate = np.where(routes > 0, share[:, None], np.inf).min(axis=0)
        with instance.saved_on_failure(path):
            assert_optimal(instance.model, rate)

    with pytest.raises(AssertionError, match="saved as"):
        even_split_is_optimal()
    # The least counterexample is two flows of weights 1 and 2 on one link of capacity 1.
    assert sorted(nm.load(path).reference()["rate"]) == pytest.approx([1 / 3, 2 / 3])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["rate-controls"], "did you mean 'rate-control'"), (["backbone", ["tie"]], "'ties'")],
)
def test_an_unknown_family_or_kind_is_refused(arguments, words):
    with pytest.raises(nm.NummodelError, match=words):
        instances(*arguments)


def test_without_hypothesis_it_says_what_to_install(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "hypothesis", None)
        with pytest.raises(nm.NummodelError, match=r"nummodel\[testing\]"):
            instances("backbone")
