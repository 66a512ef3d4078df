import csv
from pathlib import Path

import pytest


@pytest.mark.parametrize("name", ["two-links", "backbone", "consensus-fit", "reservation"])
@pytest.mark.parametrize("file", ["a.csv", "a.json"])
def test_what_solve_writes_verifies(command, record, name, file):
    command(f"solve {name} --out {file}")
    found = record(f"verify {name} --iterates {file}")
    assert (found["passed"], found["verdict"]) == (True, "optimal")
    assert [(check["name"], check["status"]) for check in found["checks"]] == [("prices", "held")]


def test_exit_codes_and_lines(command):
    Path("a.csv").write_text("round,rate[0],rate[1],rate[2]\n1,1,1,1\n2,0.5,0.5,1.5\n")
    assert (
        "flows[long] is furthest"
        in command("verify two-links --iterates a.csv --out b.csv", exits=1).stdout
    )
    lines = list(csv.DictReader(Path("b.csv").read_text().splitlines()))
    assert [(line["round"], float(line["violation"])) for line in lines] == [("1", 0.5), ("2", 0)]
    command("verify two-links --iterates a.csv --tol 0.1")
    assert "'rate[0]'" in command("verify scheduling --iterates a.csv", exits=2).stderr


def test_without_a_file_it_runs_a_method(record):
    found = record("verify two-links --algorithm admm")
    assert found["lines"][0]["round"] == 1
    assert {"name": "weak duality", "status": "held"}.items() <= found["checks"][0].items()


def test_the_start_of_a_spec_is_the_endowment(command, record):
    assert record("solve quota-exchange --algorithm exchange --out a.csv")["status"] == "pareto"
    command("verify quota-exchange --iterates a.csv", exits=1)
    assert (
        record("verify quota-exchange --iterates a.csv --algorithm exchange")["verdict"] == "pareto"
    )


def test_an_agent_called_round_is_no_header(command):
    command("problems two-links --out spec.toml")
    Path("spec.toml").write_text(Path("spec.toml").read_text().replace('"left"', '"round"'))
    command("solve spec.toml --out a.csv")
    assert "optimal" in command("verify spec.toml --iterates a.csv").stdout
