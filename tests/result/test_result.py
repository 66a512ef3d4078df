import sys

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm


@pytest.fixture(scope="module")
def model():
    model = nm.Model()
    users = model.agents("users", ["a", "b"])
    x, y = users.variable("x", ["east", "west"], lower=0), users.variable("y", lower=0)
    users.utility(cp.sum(cp.multiply(np.array([[1, 2], [3, 4]]), cp.log(x)), axis=1) + cp.log(y))
    model.require(cp.sum(x, axis=0) <= [1, 3], name="sites", labels=["east", "west"])
    model.require(cp.sum(y) <= 4, name="pool")
    return model


def test_frames_carry_the_labels(model):
    result = model.reference()
    assert result.to_frame("x").loc["b", "west"] == pytest.approx(2)
    assert result.to_frame().loc["a"].to_dict() == pytest.approx(
        {"x[east]": 0.25, "x[west]": 1, "y": 2}
    )
    assert result.prices.to_frame("sites").loc["east", "sites"] == pytest.approx(4)
    assert result.prices.to_frame("pool").squeeze() == pytest.approx(0.5)
    with pytest.raises(nm.NummodelError, match="name one of sites, pool"):
        result.prices.to_frame()
    run = model.solve("admm")
    assert run.trace.to_frame().loc[run.rounds, "messages"] == run.messages


def test_frames_go_back_in_by_label(model):
    result = model.reference()
    x, y = result.to_frame("x").iloc[::-1, ::-1], result.to_frame("y").iloc[::-1]
    assert nm.verify(model, {"x": x, "y": y}).passed
    assert nm.verify(model, {"x": x.stack(), "y": y}).passed
    assert nm.verify(model, result.to_frame().iloc[::-1, ::-1]).passed
    with pytest.raises(nm.NummodelError, match="unknown label 'west'"):
        nm.verify(model, {"x": x.T, "y": y})


def test_without_pandas_it_says_what_to_install(model, monkeypatch):
    result = model.reference()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(nm.NummodelError, match="pip install pandas"):
        result.to_frame()
