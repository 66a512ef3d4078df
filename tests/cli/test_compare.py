import csv
from pathlib import Path

import pytest


def test_json_holds_the_reference_the_runs_and_the_skipped(record):
    found = record("compare two-links --algorithm admm,pricing --algorithm auto")
    assert found["reference"]["value"] == pytest.approx(-0.9547712524)
    assert list(found["runs"]) == ["admm", "auto"]
    assert found["runs"]["admm"]["verdict"] == "optimal"
    assert "links" in found["skipped"]["pricing"]


def test_it_exits_1_unless_a_run_is_certified(command):
    command("compare two-links --algorithm admm,pricing --max-rounds 1 --out a.csv", exits=1)
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["optimal", "limit", "skipped"]
    assert "infeasible" in command("compare two-links --set capacity=[0,1]", exits=1).stdout


def test_a_run_out_of_time_is_marked(command):
    text = command("compare two-links --algorithm admm --time-limit 0", exits=1).stdout
    assert "limit*" in text
    assert "* cut short" in text
    assert "*" not in command("compare two-links --algorithm admm --max-rounds 1", exits=1).stdout


def test_an_option_goes_to_the_methods_that_take_it(record, command):
    found = record(
        "compare two-links --algorithm admm,dual-decomposition --option step=1e-9 --max-rounds 20"
    )
    assert [run["status"] for run in found["runs"].values()] == ["optimal", "limit"]
    command("compare two-links --algorithm admm,dual-decomposition --option stpe=1", exits=2)
