import csv
import json
import os
import select
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from nummodel.spec import bundled

ROOT = Path(__file__).parents[2]
LONG = 1 - 1 / np.sqrt(3)
RATES = [LONG, 1 - LONG, 2 - LONG]
PRICES = [1 / (1 - LONG), 1 / (2 - LONG)]
CROWD = """
format = 1
[data]
count = 100000
[agents.users]
count = "count"
variables.x = { lower = 0 }
utility = "(1 + arange(count)) * log(x)"
[shared]
constraints.pool = "sum(x) <= 1"
"""


def two_links_with(more):
    Path("spec.toml").write_text(bundled.path("two-links").read_text() + more)


def test_the_tables_name_agents_prices_and_binding_rows(command):
    outcome = command("solve two-links --algorithm reference")
    rows = {words[0]: words[1:] for line in outcome.stdout.splitlines() if (words := line.split())}
    assert [float(rows[name][0]) for name in ("long", "left", "right")] == pytest.approx(
        RATES, 1e-5
    )
    assert rows["links[0]"] == ["1.73205", "binding"]
    assert outcome.stderr == ""


def test_a_slack_row_is_not_called_binding(command):
    text = command("solve two-links --set routes=[[1,1,1],[1,1,1]]").stdout
    assert text.count("binding") == 1
    assert text.split()[-1] == "50%"


def test_json_has_the_fields_of_a_result(record):
    found = record("solve two-links --algorithm admm --tol 1e-8")
    assert (found["format"], found["status"], found["algorithm"]) == (1, "optimal", "admm")
    assert found["value"] == pytest.approx(np.log(RATES).sum(), abs=1e-7)
    assert found["values"]["rate"] == pytest.approx(RATES, rel=1e-3)
    assert found["prices"]["links"] == pytest.approx(PRICES, rel=1e-3)
    assert found["labels"]["values"]["rate"] == [["long", "left", "right"]]
    assert found["trace"]["round"][-1] == found["rounds"]


def test_out_writes_csv_and_json(command):
    command("solve two-links --algorithm reference --out a.csv")
    command("solve two-links --algorithm reference --out a.json")
    header, *rows = csv.reader(Path("a.csv").read_text().splitlines())
    assert header == ["name", "row", "column", "value"]
    assert [row[:2] for row in rows[2:4]] == [["rate", "right"], ["price:links", "0"]]
    assert [float(row[3]) for row in rows] == pytest.approx(RATES + PRICES)
    assert json.loads(Path("a.json").read_text())["values"]["rate"] == pytest.approx(RATES)


def test_an_infeasible_model_exits_1_with_no_allocation(command, record):
    found = record("solve two-links --set capacity=[0,2]", exits=1)
    assert (found["status"], found["value"], found["values"]) == ("infeasible", None, {})
    assert "links[0]" in command("solve two-links --set capacity=[0,2]", exits=1).stdout


def test_flags_win_over_the_settings_of_a_spec(record):
    two_links_with('[solve]\nalgorithm = "admm"\nmax_rounds = 2\noptions = { rho = 1e-6 }\n')
    found = record("solve spec.toml", exits=1)
    assert (found["status"], found["algorithm"], found["rounds"]) == ("limit", "admm", 2)
    assert record("solve spec.toml --max-rounds 60", exits=1)["rounds"] == 60
    assert record("solve spec.toml --max-rounds 60 --option rho=3")["status"] == "optimal"
    assert record("solve spec.toml --max-rounds 900 --algorithm dual-decomposition")["gap"] <= 1e-4


def test_faults_are_seeded_and_merge_with_those_of_the_spec(record):
    two_links_with("[solve]\nnetwork = { drop = 0.3 }\n")

    def values(line):
        return record(f"solve {line} --algorithm admm --max-rounds 4", exits=1)["trace"]["value"]

    faulty = values("two-links --drop 0.3 --active 0.9 --seed 1")
    assert values("spec.toml --active 0.9 --seed 1") == faulty
    assert values("spec.toml --active 0.9 --seed 2") != faulty
    assert values("spec.toml --drop 0") == values("two-links") != faulty


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve two-link", "did you mean 'two-links'"),
        ("solve absent.toml", "absent.toml: no such file"),
        ("solve two-links --algorithm adm", "did you mean 'admm'"),
        ("solve two-links --algorithm pricing", "cannot see the constraint 'links'"),
        ("solve two-links --set capacty=1", "did you mean 'capacity'"),
        ("solve two-links --set weight=1 --set weight=2", "'weight' twice"),
        ("solve two-links --tol nan", "tol must be"),
        ("solve two-links --tol small", "--tol"),
        ("solve two-links --drop 2", "drop must be from 0 to 1"),
        ("solve two-links --option rho", "NAME=VALUE"),
        ("solve two-links --algorithm admm --option tol=1", "unknown option 'tol'"),
        ("solve two-links --algorithm reference --drop 0.1", "--drop is for a run"),
        ("solve two-links --algorithm reference --option rho=1", "unknown option 'rho'"),
        ("solve two-links --engine abacus", "abacus"),
        ("solve two-links --out a.txt", ".csv or .json"),
        ("solve two-links --out absent/a.csv", "no folder"),
        ("compare two-links --option rho=1", "--algorithm"),
        ("verify two-links --iterates a.csv --algorithm admm", "runs no method"),
        ("problems two-link", "did you mean 'two-links'"),
    ],
)
def test_bad_input_exits_2_with_a_message(command, line, words):
    outcome = command(line, exits=2)
    assert words in outcome.stderr
    assert outcome.stdout == ""


def test_names_stay_text(command):
    names = r'["[bold]a[/x]", "=1+1", "\u001b[2Jc"]'
    text = bundled.path("two-links").read_text().replace('["long", "left", "right"]', names)
    Path("spec.toml").write_text(text)
    shown = command("solve spec.toml --out a.csv").stdout
    assert "[bold]a[/x]" in shown
    assert "\\x1b[2Jc" in shown
    assert ",'=1+1," in Path("a.csv").read_text()


def test_a_hundred_thousand_agents_fit_a_screen(command):
    Path("crowd.toml").write_text(CROWD)
    text = command("solve crowd.toml").stdout
    assert len(text.splitlines()) < 25
    assert "the 10 largest of 100,000 rows" in text


def test_help_imports_nothing_heavy():
    script = (
        "import sys, atexit; from nummodel.cli import main;"
        "atexit.register(lambda: print({'numpy', 'scipy', 'cvxpy'} & set(sys.modules)));"
        "main(['solve', '--help'])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0
    assert "--algorithm" in done.stdout
    assert done.stdout.splitlines()[-1] == "set()"


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_ctrl_c_returns_the_best_point_so_far():
    line = "solve two-links --algorithm admm --option rho=1e-9 --max-rounds 100000000 --json"
    screen, terminal = os.openpty()
    process = subprocess.Popen(
        [sys.executable, "-m", "nummodel.cli", *line.split()],
        stdout=subprocess.PIPE,
        stderr=terminal,
        cwd=ROOT,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "100"},
        # A test run in the background would hand down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        shown = b""
        while b"admm, round" not in shown:
            assert select.select([screen], [], [], 120)[0], shown
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        found = json.loads(process.communicate(timeout=120)[0])
    finally:
        process.kill()
        process.communicate()
        os.close(screen)
        os.close(terminal)
    assert (process.returncode, found["status"]) == (1, "stopped")
    assert found["message"].startswith("interrupted")
    assert found["violation"] <= 1e-9
    assert found["value"] <= np.log(RATES).sum() <= found["bound"]


def test_an_input_is_never_written_over(command, tmp_path):
    (tmp_path / "w.csv").write_text("weight\n1\n2\n3\n")
    refused = command("solve two-links --set weight=w.csv --out w.csv", exits=2)
    assert "is an input" in refused.stderr
    assert (tmp_path / "w.csv").read_text() == "weight\n1\n2\n3\n"
    command("solve two-links --set weight=w.csv")
