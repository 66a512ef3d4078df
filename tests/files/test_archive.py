"""The archive format, and results and traces saved in it."""

import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest

import nummodel as nm
from nummodel.files import archive
from nummodel.files.archive import open_archive, write_archive
from nummodel.result.trace import Trace
from tests import models

STORED = Path(__file__).parents[1] / "stored"


def read(path, kind="test"):
    with open_archive(path, kind) as content:
        return content


def rewritten(path, name, change):
    with zipfile.ZipFile(path) as old:
        members = {each: old.read(each) for each in old.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as new:
        for each, content in members.items():
            new.writestr(each, content)


def as_npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


@pytest.fixture(scope="module")
def model():
    return models.line((1, 1))


@pytest.fixture(scope="module")
def run(model):
    return model.solve("admm", record=True, tol=1e-8)


@pytest.fixture
def path(tmp_path, run):
    run.save(tmp_path / "run.npz")
    return tmp_path / "run.npz"


def test_any_tree_comes_back_as_it_was(tmp_path):
    content = {
        "numbers": [0.1, -np.inf, np.nan, 2**100, True, None, "naïve \ud800"],
        "arrays": [np.array(2.0), np.zeros((0, 3)), np.arange(6).reshape(2, 3).T, np.ones(2, bool)],
        "rows": [[np.arange(3.0)[::-1], np.ones(3)], [np.array(1.0), np.array(2.0)]],
        "../$array": {"$array": 0},
        "swapped": np.arange(3, dtype=">f8"),
    }
    write_archive(tmp_path / "a", "test", content)
    found = read(tmp_path / "a")
    np.testing.assert_equal(found, content)
    assert [(a.shape, a.dtype) for a in found["arrays"]] == [
        (a.shape, a.dtype) for a in content["arrays"]
    ]


def test_a_loaded_result_is_the_saved_one(run, path, model):
    loaded = nm.Result.load(path)
    assert (str(loaded), loaded.bound, loaded.numbers) == (str(run), run.bound, run.numbers)
    for part in ("values", "prices", "slack"):
        np.testing.assert_equal(dict(getattr(loaded, part)), dict(getattr(run, part)))
    assert loaded.to_frame().equals(run.to_frame())
    assert loaded.trace.to_frame().equals(run.trace.to_frame())
    np.testing.assert_equal(
        list(map(dict, loaded.trace.iterates)), list(map(dict, run.trace.iterates))
    )
    assert loaded[model.to_cvxpy().variables()[0]] is loaded["rate"]
    loaded.save(again := path.with_name("again"))
    assert again.read_bytes() == path.read_bytes()


def test_a_trace_is_saved_alone(run, tmp_path):
    for trace in (run.trace, Trace()):
        trace.save(tmp_path / "trace")
        loaded = Trace.load(tmp_path / "trace")
        assert loaded.to_frame().equals(trace.to_frame())
        np.testing.assert_equal(loaded.prices, list(trace.prices))


def test_a_loaded_result_warm_starts_like_the_original(run, path):
    changed = models.line((1, 1.1))
    warm, loaded = (changed.solve("admm", start=each) for each in (run, nm.Result.load(path)))
    np.testing.assert_array_equal(loaded.trace.value, warm.trace.value)
    assert models.line((1, 1)).solve("admm", start=nm.Result.load(path)).rounds == 1


def test_verify_judges_a_saved_result_afresh(run, path):
    assert len(nm.verify(models.line((1, 1)), nm.Result.load(path)).lines) == run.rounds
    assert nm.verify(models.line((1, 1)), path).verdict == "optimal"
    assert not nm.verify(models.line((1, 2)), path).passed


def test_a_saved_exchange_keeps_its_endowment(tmp_path):
    nm.load("quota-exchange").solve("exchange").save(tmp_path / "a")
    assert nm.verify(nm.load("quota-exchange"), tmp_path / "a").verdict == "pareto"


def test_an_infeasible_result_is_saved_too(tmp_path):
    (hopeless := models.line((-1, 1)).solve()).save(tmp_path / "a")
    loaded = nm.Result.load(tmp_path / "a")
    assert (loaded.status, loaded.value, loaded.message) == (
        "infeasible",
        -np.inf,
        hopeless.message,
    )


@pytest.mark.parametrize("folder", sorted(STORED.glob("format-*")), ids=lambda path: path.name)
def test_frozen_samples_still_open(folder):
    result, trace = nm.Result.load(folder / "result.npz"), Trace.load(folder / "trace.npz")
    np.testing.assert_allclose(result["rate"], [1 / 3, 2 / 3, 2 / 3], atol=1e-3)
    np.testing.assert_allclose(result.prices["links"], [1.5, 1.5], atol=1e-3)
    np.testing.assert_allclose(trace.iterates[-1]["rate"], result["rate"], atol=1e-3)
    assert list(result.to_frame().index) == ["long", "left", "right"]
    assert models.line((1, 1)).solve("admm", start=result).rounds == 1


def test_a_file_cut_anywhere_is_refused_and_left(path):
    whole = path.read_bytes()
    for length in [*range(0, len(whole), 97), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(nm.NummodelError, match="cut short" if length else "empty"):
            nm.Result.load(path)
        assert path.read_bytes() == whole[:length]


def test_a_changed_byte_is_refused_or_changes_nothing(path):
    whole, again = path.read_bytes(), path.with_name("again")
    for place in range(0, len(whole), 53):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            nm.Result.load(path).save(again)
        except nm.NummodelError as error:
            assert path.name in str(error)
        else:
            assert again.read_bytes() == whole


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("nummodel.json", lambda text: text.replace(b'"format":1', b'"format":99'), "upgrade"),
        ("nummodel.json", lambda text: text.replace(b'"result"', b'"trace"'), "holds a trace"),
        ("nummodel.json", lambda text: text.replace(b'"gap"', b'"gup"'), "lacks 'gap'"),
        ("nummodel.json", lambda text: b"[" * 100_000, "damaged"),
        ("0.npy", lambda _: as_npy(np.array([{}, {}, {}])), "plain numbers"),
        (
            "0.npy",
            lambda old: old.replace(b"(3,), }" + b" " * 12, b"(3000000000000,), }"),
            "as long",
        ),
        ("0.npy", lambda _: as_npy(np.zeros(2)), "labels of rate"),
    ],
)
def test_other_content_is_refused(path, name, change, words):
    rewritten(path, name, change)
    with pytest.raises(nm.NummodelError, match=words):
        nm.Result.load(path)


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", rate=np.ones(3))
    (tmp_path / "a.json").write_text(json.dumps({"rate": [1]}))
    cases = {"a.npz": "not a result", "a.json": "not a result", "b": "no such", ".": "regular"}
    for name, words in cases.items():
        with pytest.raises(nm.NummodelError, match=words):
            nm.Result.load(tmp_path / name)


def test_the_size_limit_holds_both_ways(run, path, monkeypatch):
    monkeypatch.setattr(archive, "MOST_ARCHIVE_BYTES", 1000)
    with pytest.raises(nm.NummodelError, match="past the limit"):
        nm.Result.load(path)
    with pytest.raises(nm.NummodelError, match="too large"):
        run.save(path)


def test_a_failed_saving_leaves_the_old_file(run, path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(nm.NummodelError, match="No space left"):
        run.trace.save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])
