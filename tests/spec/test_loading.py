import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nummodel as nm
from nummodel.spec import Settings, parse_override, read_spec

FROZEN = Path(__file__).with_name("format-1.toml")
AGENTS = "[agents.a]\ncount = 3\nvariables.x = { lower = 0 }\n"


def test_the_frozen_sample_of_format_1():
    spec = read_spec(FROZEN)
    problem = spec.model.to_cvxpy()
    assert problem.solve(solver="CLARABEL") == pytest.approx(4 * np.log(1.5), abs=1e-6)
    assert problem.var_dict["rate"].value == pytest.approx(spec.expected.values["rate"], abs=1e-3)
    assert spec.expected.prices["links"] == pytest.approx([2 / 3, 2 / 3])
    assert (spec.model.name, spec.description) == ("Format 1", "Every section of format 1")
    assert spec.settings.start.pop("rate").tolist() == [0.5] * 3
    assert spec.settings == Settings("admm", 1e-5, 500, 10, 7, {"penalty": 2}, {"drop": 0.1})


def test_the_expected_answer_does_not_outlive_its_data():
    assert read_spec(FROZEN, {"toll": 1}).expected is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_spec_as_windows_saves_it(tmp_path, encoding):
    text = f'format\xa0= 1\nname = "Café"\n{AGENTS}'.replace("\n", "\r\n")
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert nm.load(tmp_path / "s.toml").name == "Café"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            AGENTS + 'utilty = "x"',
            "spec.toml: agents.a: unknown key 'utilty'; did you mean 'utility'",
        ),
        (
            AGENTS + "variables.y = { uper = 1 }",
            "agents.a.variables.y: unknown key 'uper'; did you",
        ),
        (AGENTS + '[data]\nw = { file = "f", colum = "w" }', "data.w: .*did you mean 'column'"),
        (AGENTS + '[data]\nw = { random = "normal", sigm = 1 }', "data.w: .*did you mean 'sigma'"),
        (AGENTS + '[data]\nw = { random = "normal", low = 1 }', "data.w: normal takes mean and"),
        (AGENTS + "[share]", "did you mean 'shared'"),
        (AGENTS + "[solve]\ntol = -1", "solve.tol: it should be greater than 0"),
        (AGENTS + "[solve]\nstart.y = 1", "solve.start.y: unknown variable 'y'"),
        (AGENTS + "utility = 3", "agents.a.utility: it should be a valid string"),
        (AGENTS + 'utility = "square(x)"', r"spec.toml: agents.a.utility: the term .* is convex"),
        (AGENTS + 'utility = "wieght * x"\n[data]\nweight = 1', "did you mean 'weight'"),
        (AGENTS + 'utility = "log(sum(x))"', "spec.toml: agents.a.utility: .*reads"),
        (AGENTS + 'constraints = ["x[0] <= x[1]"]', r"agents.a.constraints\[0\]: .*reads"),
        (AGENTS + 'constraints = ["x < 1"]', r"agents.a.constraints\[0\]: .*strict inequality"),
        (AGENTS + 'constraints = ["sum(x) = 1"]', "write == for an equality"),
        (AGENTS + '[shared]\nconstraints.c = "x"', "shared.constraints.c: .* is not a constraint"),
        (AGENTS + '[shared]\nconstraints.c = "1 <= 2"', "reads no variable"),
        (AGENTS + "[data]\nw = [1, nan]", r"data.w: it holds NaN at \[1\]"),
        (AGENTS + "[data]\nw = [[1], [1, 2]]", "data.w: its rows differ in length"),
        (AGENTS + '[data]\nw = [1, "2"]', "data.w: it mixes text and numbers"),
        (AGENTS + '[data]\nv = "w"\nw = "v"', "defined by itself: v -> w -> v"),
        (AGENTS + "[data]\nx = 1", "agents.a.variables.x: the name 'x' is already used"),
        (AGENTS + "[data]\nlambda = 1", "data.lambda: a formula could not use"),
        (AGENTS + "variables.y = { size = [2] }", "size is one whole number"),
        (AGENTS + "variables.y = { size = 100_000_000 }", "past the limit"),
        ("[agents.a]\ncount = 1e12", "agents.a.count: count must be from 1 to 100,000,000"),
        ("[agents.a]\ncount = 2.5", "must be a whole number"),
        ("[agents.a]\ncount = 2", "no variable is declared"),
        ('[agents.a]\nnames = ["p", "p"]', "'p' repeats"),
        ('[agents.a]\nnames = ["p"]\ncount = 2', "it is 2, but there are 1 names"),
        ("name = ?", r"not valid TOML: .*line 2"),
        ("x = " + "[" * 5000, "nested too deeply|not valid TOML"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_names_its_file_and_key(spec, text, message):
    with pytest.raises(nm.NummodelError, match=message) as error:
        spec(text)
    assert str(error.value).count("spec.toml") == 1


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "s.toml").write_text("format = 2\nnovelty = true")
    with pytest.raises(nm.NummodelError, match="reads format 1, not 2"):
        nm.load(tmp_path / "s.toml")


def test_mistyped_problem_and_data_names():
    with pytest.raises(nm.NummodelError, match="did you mean 'two-links'"):
        nm.load("two-link")
    with pytest.raises(nm.NummodelError, match="did you mean 'capacity'"):
        nm.load("two-links", {"capcity": 1})


def test_a_range_gives_two_named_constraints(spec):
    model = spec(AGENTS + '[shared]\nconstraints.total = "4 >= sum(x) >= 1"\ncost = "sum(x)"').model
    problem = model.to_cvxpy()
    assert problem.solve(solver="CLARABEL") == pytest.approx(-1)
    prices = {r.name: float(r.constraint.dual_value) for r in model._declared.constraints}
    assert prices == pytest.approx({"total_lower": 1, "total_upper": 0}, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("n=1000", 1000),
        ("n = 1e3", 1000.0),
        ("n=[1, [2]]", [1, [2]]),
        ('n={ random = "normal" }', {"random": "normal"}),
        ("n=2 * sum(w[:3])", "2 * sum(w[:3])"),
        ("n=.5", ".5"),
        ("n=a.csv", {"file": "a.csv"}),
        ("n=a.csv.gz:rate: peak", {"file": "a.csv.gz", "column": "rate: peak"}),
        ("n=a.xlsx:p, q", {"file": "a.xlsx", "columns": ["p", "q"]}),
        ('n={ file = "a.csv", missing = 0 }', {"file": "a.csv", "missing": 0}),
    ],
)
def test_overrides(text, value):
    if isinstance(value, dict) and "file" in value:
        value = value | {"file": str(Path.cwd() / value["file"])}
    assert parse_override(text) == ("n", value)


@pytest.mark.parametrize("text", ["capacity", "=1", "capacity=", "capacity={a", "capacity=1,000"])
def test_bad_overrides(text):
    with pytest.raises(nm.NummodelError):
        nm.load("two-links", dict([parse_override(text)]))


def test_a_replacing_file_keeps_the_column_and_is_found_from_the_working_directory(
    seen, tmp_path, monkeypatch
):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    Path("new.csv").write_text("name,p,q\nc,1,\nb,2,5\na,3,6\n")
    np.save("new.npy", [7, 8, 9])
    entry = 'w = { file = "old.csv", column = "q", missing = 4, delimiter = ";" }'
    expected = {"new.csv": [6, 5, 4], "new.csv:p": [3, 2, 1], "new.npy": [7, 8, 9]}
    for written, values in expected.items():
        assert seen(entry, data=dict([parse_override(f"w={written}")])) == values
    assert seen(entry, data={"w": {"missing": 0}}, old="name;q\na;\nb;1\nc;2") == [0, 1, 2]


def test_listing_the_bundled_problems_imports_nothing_heavy():
    code = (
        "import sys; from nummodel.spec import bundled;"
        "assert all(map(bundled.description, bundled.names())) and bundled.names();"
        "assert not {'numpy', 'cvxpy', 'pydantic'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])
