"""Checkpoints in parts, snapshots and fingerprints."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import nummodel as nm
from nummodel.files import archive
from nummodel.files.keyed import Keyed
from nummodel.runtime import snapshot
from nummodel.runtime.checkpoint import Checkpoint
from nummodel.runtime.fingerprint import fingerprint
from tests import models


def save(path, shards, shift=0.0, commit=True):
    checkpoint = Checkpoint(path, model="m")
    generation = checkpoint.begin(len(shards))
    for index, keys in enumerate(shards):
        arrays = {"x": keys + shift, "wide": np.outer(keys, [1.0, 2.0])}
        generation.write_part(index, {"state": Keyed(keys, arrays)})
    if commit:
        checkpoint.commit(generation, {"shift": shift})
    return generation


@pytest.mark.parametrize(("writers", "readers"), [(1, 3), (4, 1), (3, 5), (30, 2)])
def test_any_number_of_workers_reads_what_any_other_wrote(tmp_path, writers, readers):
    rng, keys = np.random.default_rng(0), np.r_[0:12, 2**35 : 2**35 + 9]
    save(tmp_path / "run", np.array_split(rng.permutation(keys), writers), 0.5)
    common, generation = Checkpoint(tmp_path / "run", model="m").read()
    assert common == {"shift": 0.5}
    for own in np.array_split(rng.permutation(keys), readers):
        found = generation.pick("state", own)
        np.testing.assert_array_equal(found["x"], own + 0.5)
        np.testing.assert_array_equal(found["wide"], np.c_[own, 2 * own])


def test_a_reader_holds_only_its_own_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_CHUNK", 2**12)
    generation = save(tmp_path / "run", [np.arange(400_000)])
    tracemalloc.start()
    found = generation.pick("state", np.arange(200_000, 201_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found["x"].sum() == 1000 * 200_499.5
    assert peak < 400_000 * 8 / 5


def test_the_parts_switch_together_and_old_ones_are_removed(tmp_path):
    path, halves = tmp_path / "run", [np.arange(3), np.arange(3, 6)]
    save(path, halves, 1.0)
    save(path, halves, 2.0, commit=False)
    common, generation = Checkpoint(path, model="m").read()
    assert (common["shift"], generation.pick("state", np.array([5]))["x"]) == (1.0, [6.0])
    (notes := tmp_path / "run.parts" / "notes.txt").write_text("mine")
    last = save(path, halves, 3.0)
    assert set(notes.parent.iterdir()) == {notes, last.part_path(0), last.part_path(1)}


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda part: part.unlink(), "no such file"),
        (lambda part: part.write_bytes(part.read_bytes()[:200]), "cut short"),
        (lambda part: None, "lacks 1 of the agents' entries"),
    ],
)
def test_missing_entries_are_refused(tmp_path, harm, words):
    generation = save(tmp_path / "run", [np.arange(3), np.arange(3, 6)])
    harm(generation.part_path(1))
    with pytest.raises(nm.NummodelError, match=words):
        generation.pick("state", np.arange(7))


class Inner:
    def __init__(self):
        self.rng, self.log, self.step = np.random.default_rng(3), [], np.float64(0)


class Outer:
    def __init__(self):
        self.inner, self.late = Inner(), None

    def act(self):
        return self.inner.rng.random()


def test_a_snapshot_restores_nested_state_exactly(tmp_path):
    first, second = Outer(), Outer()
    first.inner.log += [(np.ones(2), first.act()), (np.zeros(2), np.inf)]
    first.late = {"object": (1, [2, None]), "dict": {}}
    archive.write_archive(tmp_path / "a", "test", snapshot.capture(first))
    with archive.open_archive(tmp_path / "a", "test") as content:
        snapshot.restore(second, content)
    assert (second.act(), second.late) == (first.act(), first.late)
    np.testing.assert_equal(second.inner.log, first.inner.log)
    assert type(second.inner.step) is np.float64


@pytest.mark.parametrize(
    ("change", "words"),
    [({"late": {"object": {}}}, "no late to restore"), ({"act": 1}, "act is no part")],
)
def test_a_snapshot_can_neither_build_an_object_nor_replace_a_method(change, words):
    with pytest.raises(ValueError, match=words):
        snapshot.restore(Outer(), snapshot.capture(Outer()) | change)


def test_state_that_cannot_be_kept_is_reported_and_not_dropped(tmp_path, monkeypatch):
    class Remembering(nm.testing.Algorithm):
        def provider_step(self, reply):
            self.seen = {1, 2}

    monkeypatch.setitem(nm.algorithms.registry.ALGORITHMS, "remembering", Remembering)
    with pytest.raises(nm.NummodelError, match=r"Remembering\.seen .* set"):
        models.line().solve("remembering", checkpoint=tmp_path / "run")


def test_a_fingerprint_tells_models_apart_by_any_number_but_not_by_their_values():
    def build(power=0.5, entry=1.0, upper=2, first=0, limit=1.0):
        model = nm.Model()
        users = model.agents("users", 3)
        x = users.variable("x", lower=0, upper=upper)
        users.utility(cp.power(x, power))
        uses = sp.csr_array([[1, entry, 0], [0, 1, 1]])
        model.require(uses @ x <= cp.Parameter(value=limit))
        model.cost(cp.sum(x[first : first + 2]))
        return model

    changes = {"power": 0.25, "entry": 1 + 1e-15, "upper": 3, "first": 1, "limit": 2.0}
    variants = [build(), *(build(**{name: value}) for name, value in changes.items())]
    prints = [fingerprint(model._declared) for model in variants]
    assert len(set(prints)) == len(prints)
    (solved := build()).solve()
    assert fingerprint(solved._declared) == prints[0]
