"""Files that cannot be written, and standard output that is narrow or full."""

import errno
import io
import json
import os
import subprocess
import sys

import pytest

import nummodel as nm
from nummodel.cli import app
from nummodel.spec import bundled
from tests import models

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")

FULL = "error: standard output cannot be written: No space left on device\n"
FORECAST = "--method last --train 300 --periods 1"


def fill_the_disk(monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)


@pytest.mark.parametrize(
    "line",
    [
        "solve two-links --out x.csv",
        "solve two-links --report x.html",
        "solve two-links --checkpoint x.ck",
        "compare two-links --out x.csv",
        "forecast --out x.json",
        "trade --report x.html",
    ],
)
def test_an_unwritable_file_is_refused_before_the_run(line, command, tmp_path):
    *_, flag, name = line.split()
    (tmp_path / name).symlink_to(tmp_path / "missing" / name)  # which stops even root
    refused = command(line, exits=2)
    assert refused.stderr.startswith(f"error: {flag} {name}: cannot be written")
    assert not refused.stdout


def test_an_unwritable_folder_is_refused_before_the_run(command, monkeypatch):
    def denied(**_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", denied)
    assert "--out a/b: cannot be written" in command("forecast --out a/b", exits=2).stderr


def test_the_library_refuses_a_checkpoint_before_the_first_round(tmp_path):
    (tmp_path / "run.ck").symlink_to(tmp_path / "missing" / "run.ck")
    rounds = []
    with pytest.raises(nm.NummodelError, match="cannot be written"):
        models.line().solve(checkpoint=tmp_path / "run.ck", callback=rounds.append)
    assert not rounds


@pytest.mark.parametrize(
    "line",
    [
        "solve two-links --out x.csv",
        "solve two-links --out x.npz",
        "solve two-links --out x.xlsx",
        f"forecast {FORECAST} --out tables",
        f"trade {FORECAST} --out x.json",
    ],
)
def test_a_disk_that_fills_does_not_lose_the_answer(line, command, monkeypatch):
    fill_the_disk(monkeypatch)
    done = command(line, "--json", exits=2)
    assert json.loads(done.stdout)["format"]
    assert done.stderr.count("\n") == 1 and "No space left" in done.stderr


@pytest.mark.parametrize("spread", [False, True])
def test_a_run_outlives_its_checkpoints_disk(spread, shards, tmp_path, monkeypatch, caplog):
    settings = {"checkpoint": tmp_path / "run.ck", "engine": shards(2) if spread else "local"}
    model, rounds = models.line(), []
    with monkeypatch.context() as patch:
        found = model.solve(
            "admm", callback=lambda now: now.round == 2 and fill_the_disk(patch), **settings
        )
    assert found.status == "optimal" and "checkpoint is out of date" in found.message
    assert caplog.text.count("No space left") == 1
    resumed = model.solve("admm", callback=lambda now: rounds.append(now.round), **settings)
    assert (rounds[0], resumed.rounds) == (2, found.rounds)


def run_into(stream, line, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
        patch.setattr(sys, "stdout", stream)
        app(line.split())
    return ended.value.code


@pytest.mark.parametrize("name", ["explain", "solve"])
def test_a_name_that_the_encoding_lacks(name, tmp_path, monkeypatch):
    text = bundled.path("two-links").read_text(encoding="utf-8")
    (tmp_path / "Łódź.toml").write_text(text.replace("Two links", "Łódź"), encoding="utf-8")
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    assert run_into(stream, f"{name} {tmp_path / 'Łódź.toml'}", monkeypatch) == 0
    assert r"\u0141ód\u017a".encode("cp1252") in stream.buffer.getvalue()


@pytest.mark.parametrize("line", ["explain two-links", "solve two-links", "problems"])
def test_a_full_standard_output_is_one_message(line, monkeypatch, capsys):
    with open("/dev/full", "w") as stream:
        assert run_into(stream, line, monkeypatch) == 2
    assert capsys.readouterr().err == FULL


@pytest.mark.parametrize("word", ["--help", "problems"])
def test_and_python_adds_none_as_it_exits(word):
    words = [sys.executable, "-m", "nummodel.cli", word]
    with open("/dev/full", "w") as stream:
        done = subprocess.run(words, stdout=stream, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, FULL)
