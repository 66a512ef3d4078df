import pytest

import nummodel as nm
from nummodel.algorithms.registry import ALGORITHMS
from nummodel.testing import Algorithm
from nummodel.verification import comparison


class Endless(Algorithm):
    default_rounds = 10**12

    def provider_step(self, reply):
        pass


class Interrupted(Algorithm):
    def provider_step(self, reply):
        raise KeyboardInterrupt


def test_a_run_that_never_ends_is_cut_short_and_others_still_run(monkeypatch):
    model = nm.load("two-links")
    model.solve("admm")  # so that its kernels are compiled outside the budget
    monkeypatch.setitem(ALGORITHMS, "endless", Endless)
    monkeypatch.setattr(comparison, "_SECONDS", 1.5)
    table = nm.compare(model, ["endless", "admm"])
    assert list(table.cut_short) == ["endless"]
    assert table.runs["admm"].status == "optimal"
    assert "* cut short" in str(table)


def test_ctrl_c_keeps_the_runs_so_far(monkeypatch):
    monkeypatch.setitem(ALGORITHMS, "interrupted", Interrupted)
    table = nm.compare(nm.load("two-links"), ["admm", "interrupted", "auto"], time_limit=600)
    assert [run.status for run in table.runs.values()] == ["optimal", "stopped"]
    assert table.skipped == {"auto": "interrupted"}


def test_every_algorithm_is_run_or_skipped_with_a_reason():
    table = nm.compare(nm.load("two-links"), max_rounds=1, network=nm.Network(drop=0.1))
    assert {*table.runs, *table.skipped} == set(ALGORITHMS)
    assert all(table.skipped.values())


@pytest.mark.parametrize(("algorithms", "words"), [(["adm"], "'admm'"), (3, "list of names")])
def test_bad_names_are_refused(algorithms, words):
    with pytest.raises(nm.NummodelError, match=words):
        nm.compare(nm.load("two-links"), algorithms)
