"""Each experiment runs at its quick size, and shows what the manual says that it shows."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[2] / "docs" / "experiments"


@pytest.fixture
def rerun(tmp_path, monkeypatch, capsys):
    """Run a script as its command does, and return the rows of all the tables that it prints."""

    def run(name):
        monkeypatch.syspath_prepend(FOLDER)
        monkeypatch.setattr(sys, "argv", [name, "--quick", "--out", str(tmp_path)])
        runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
        (figure,) = tmp_path.iterdir()
        assert figure.read_bytes().startswith(b"\x89PNG")
        page = (FOLDER.parent / "explanation" / "experiments.md").read_text()
        assert f"(../figures/{figure.name})" in page and f"experiments/{name}.py" in page
        rows = []
        for block in capsys.readouterr().out.split("\n\n"):
            lines = [line for line in block.splitlines() if line.startswith("|")]
            cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
            rows += [dict(zip(cells[0], row, strict=True)) for row in cells[2:]]
        return rows

    return run


def ends(cell):
    """The least and the greatest number of a cell such as "1,200" or "0.1% to 2%"."""
    numbers = [float(each.strip("%").replace(",", "")) for each in cell.split(" to ")]
    return numbers[0], numbers[-1]


def column(rows, name, **where):
    return [ends(row[name])[1] for row in rows if name in row and where.items() <= row.items()]


def test_pricing_stops_sooner_and_nearer_than_consistency_pricing(rerun):
    rows = rerun("table_one")
    for measure in ("Rounds", "Loss"):
        slow = column(rows, measure, Method="consistency-pricing")
        assert max(column(rows, measure, Method="pricing")) < min(slow)


def test_pricing_suits_concave_utilities_and_bidding_linear_ones(rerun):
    rows = rerun("pricing_against_bidding")
    solved = {(row["Utility"], row["Method"]) for row in rows if row["Certified"] == "1 of 1"}
    assert {("concave", "pricing"), ("linear", "bidding")} <= solved
    assert ("concave", "bidding") not in solved


def test_admm_is_within_a_percent_by_round_50_at_a_good_penalty_only(rerun):
    rows = rerun("admm_size")
    by_size = column([row for row in rows if "Users" in row], "Error at round 50")
    assert len(by_size) == 2 and max(by_size) < 1
    assert column(rows, "Error at round 50", Rho="1e-03")[0] > 10


def test_failures_cost_admm_little_and_only_they_make_its_progress_rise(rerun):
    rows = rerun("admm_failures")
    none, few, many = column(rows, "Largest stray")
    assert 0 == none < few < many <= 1.5
    assert [rises > 0 for rises in column(rows, "Rises of D")] == [False, True, True]


def test_dual_decomposition_overloads_where_admm_does_not(rerun):
    admm, papers_step, *_ = column(rerun("dual_decomposition"), "Overload")
    assert admm < 2 and papers_step > 20


def test_admm_counterexamples_match_their_closed_forms(rerun):
    progress, bound, rate, impossible, optimum = column(rerun("admm_counterexamples"), "Value")
    assert bound == pytest.approx(2 / 36, abs=1e-4) and progress > bound
    assert rate == pytest.approx(0.5, rel=0.05)
    assert [impossible, optimum] == pytest.approx(np.log([8, 1.5**2]), abs=1e-4)


def test_half_the_epsilon_takes_four_times_the_steps_and_the_ellipsoid_ends_nearest(rerun):
    rows = rerun("mirror_against_ellipsoid")
    coarse, fine = column(rows, "Rounds", Method="adaptive-mirror-descent")
    assert fine / coarse == pytest.approx(4, rel=0.2)
    losses = [
        column(rows, "Loss once feasible", Method=method)
        for method in ("ellipsoid", "adaptive-mirror-descent")
    ]
    assert max(losses[0]) < min(losses[1])


def test_the_hub_gains_most_unless_it_is_sated_and_blocks_the_rest(rerun):
    complete, star, sated = rerun("pareto_by_graph")
    assert ends(star["First trader's loss"])[1] < ends(complete["First trader's loss"])[0]
    assert [row["Certified Pareto"] for row in (complete, star, sated)] == [
        "2 of 2",
        "2 of 2",
        "0 of 2",
    ]
