"""Iterate files. The texts here are frozen samples: later releases must keep reading them."""

import gzip
import json

import cvxpy as cp
import numpy as np
import openpyxl
import pytest

import nummodel as nm

TABLE = """round,"x[0,0]","x[0,1]","x[1,0]","x[1,1]",price:sites[0],price:sites[1]
0,0.5,0.5,0.5,0.5,,
5,0.25,1.0,0.75,2.0,4,2
"""
LABELLED = """\
"x[b, c,west]",price:sites[west],"X[ a , east ]",Round,"x[a,west]","x[b, c,east]",price:sites[east]
2,2,0.25,5,1,0.75,4
0.5,1,0.5,0,0.5,0.5,1
"""
LINES = """{"format": 1, "round": 0, "x": [[0.5, 0.5], [0.5, 0.5]]}
{"round": 5, "x": [[0.25, 1], [0.75, 2]], "price:sites": [4, 2]}
"""
LISTING = """name,row,column,value
x,a,east,0.25
x,a,west,1.0
x,"b, c",east,0.75
x,"b, c",west,2.0
price:sites,east,,4.0
price:sites,west,,2.0
"""
RESULT = """{"format": 1, "status": "optimal", "value": 0.4, "gap": null,
"values": {"x": [[0.75, 2], [0.25, 1]]}, "prices": {"sites": [2, 4]},
"labels": {"values": {"x": [["b, c", "a"], null]}, "prices": {"sites": [["west", "east"]]}}}
"""
X = np.array([[[0.5, 0.5], [0.5, 0.5]], [[0.25, 1], [0.75, 2]]])


@pytest.fixture(scope="module")
def model():
    """Each site is split in proportion to the weights, at the price total weight / capacity."""
    model = nm.Model()
    users = model.agents("users", ["a", "b, c"])
    x = users.variable("x", ["east", "west"], lower=0)
    users.utility(cp.sum(cp.multiply(np.array([[1, 2], [3, 4]]), cp.log(x)), axis=1))
    model.require(cp.sum(x, axis=0) <= [1, 3], name="sites", labels=["east", "west"])
    return model


@pytest.fixture
def judged(model, tmp_path):
    def judge(text, name="run.csv"):
        if text is not None:
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return nm.verify(model, tmp_path / name, tol=1e-7)

    return judge


def assert_read_whole(report, rounds=(0, 5)):
    assert report.verdict == "optimal"
    assert [line.round for line in report.lines] == list(rounds)
    assert [(check.name, check.status) for check in report.checks] == [("prices", "held")]


TEXTS = {
    "plain.csv": TABLE,
    "labelled.csv": LABELLED,
    "unquoted.csv": TABLE.replace('"', ""),
    "c-style.csv": TABLE.replace("0,0]", "0][0]"),
    "tabs.tsv": TABLE.replace(",", "\t")
    .replace("0\t0]", "0,0]")
    .replace("0\t1]", "0,1]")
    .replace("1\t0]", "1,0]")
    .replace("1\t1]", "1,1]"),
    "pandas.csv": "".join(map(str.__add__, [",", "0,", "1,"], TABLE.splitlines(keepends=True))),
    "logged.csv": "".join(
        map(str.__add__, ["Time,note,", "1,start,", "2,end,"], TABLE.splitlines(keepends=True))
    ),
    "logged.jsonl": LINES.replace('"round"', '"objective": 1, "round"'),
    "windows.csv": ("My run\n\n" + TABLE).replace("\n", "\r\n").encode("utf-16"),
    "packed.csv.gz": gzip.compress(TABLE.encode()),
    "run.jsonl": LINES,
    "nested.jsonl": LINES.replace('"price:sites": [4, 2]', '"prices": {"sites": [4, 2]}'),
    "list.json": json.dumps([json.loads(line) for line in LINES.splitlines()]),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_files(judged, name):
    assert_read_whole(judged(TEXTS[name], name))


@pytest.mark.parametrize(("text", "name"), [(LISTING, "out.csv"), (RESULT, "out.json")])
def test_what_solve_wrote(judged, text, name):
    assert_read_whole(judged(text, name), rounds=())


def test_numpy_files_and_workbooks(judged, tmp_path):
    np.savez(tmp_path / "run.npz", format=1, round=[0, 5], x=X, **{"price:sites": [[1, 1], [4, 2]]})
    assert_read_whole(judged(None, "run.npz"))
    np.save(tmp_path / "run.npy", X)
    assert [line.gap < 1e-7 for line in judged(None, "run.npy").lines] == [False, True]
    book = openpyxl.Workbook()
    book.active.append(["round", "x[0,0]", "x[0,1]", "x[1,0]", "x[1,1]"])
    book.active.append([5, *X[1].flat])
    book.save(tmp_path / "run.xlsx")
    assert judged(None, "run.xlsx").passed
    np.savez(tmp_path / "objects.npz", x=np.array([{}], dtype=object))
    with pytest.raises(nm.NummodelError, match="plain numbers"):
        judged(None, "objects.npz")


@pytest.mark.parametrize("cell", ["nan", "-nan", "NaN", "inf", "-Inf", "1e400"])
def test_a_run_that_blew_up_is_diverged_and_not_bad_input(judged, cell):
    assert judged(TABLE.replace("0.75", cell)).verdict == "diverged"


def test_wrong_prices_in_a_file_fail(judged):
    assert judged(TABLE.replace(",4,2", ",2,4")).verdict == "suboptimal"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("x[1,1]", "y[1,1]", r"column 'y\[1,1\]': unknown variable 'y'"),
        ("x[1,1]", "x[2,1]", r"column 'x\[2,1\]': '2' is not a position from 0 to 1"),
        ("x[1,1]", "x[1,wset]", "did you mean 'west'"),
        ("x[1,1]", "x[1]", r"column 'x\[1\]': x has shape \(2, 2\)"),
        ("x[1,1]", "x[a,east]", r"'x\[a,east\]' is the same entry as 'x\[0,0\]'"),
        ("price:sites[1]", "price:site[1]", "did you mean 'price:sites'"),
        ("round", "step", "the column 'round' is missing"),
        ("0.75", "", r"row 3, column 'x\[1,0\]': the cell is empty"),
        ("0.75", "fast", r"row 3, column 'x\[1,0\]': 'fast' is not a number"),
        (",4,2", ",4", r"row 3, column 'price:sites\[1\]': the cell is empty"),
        ("\n5,", "\n0.5,", "row 3, column 'round' must be a whole number"),
        ("\n0,0.5,0.5,0.5,0.5,,", "\n5,0.5,0.5,0.5,0.5,1,1", "round 5 comes twice"),
    ],
)
def test_a_table_that_does_not_fit_names_the_column(judged, old, new, words):
    with pytest.raises(nm.NummodelError, match=words):
        judged(TABLE.replace(old, new))


def test_a_missing_column_and_a_later_format_are_refused(judged):
    with pytest.raises(nm.NummodelError, match=r"column 'x\[a,west\]' is missing, and so are 2"):
        judged('round,"x[0,0]"\n0,1\n')
    with pytest.raises(nm.NummodelError, match="reads format 1, not 2"):
        judged(RESULT.replace('"format": 1', '"format": 2'), "out.json")


@pytest.mark.parametrize("header", ["x[1],x[2]", "x[0],x[1]"])
def test_labels_that_look_like_positions(tmp_path, header):
    model = nm.Model()
    users = model.agents("users", ["1", "2"])
    x = users.variable("x", lower=0)
    users.utility(cp.multiply(np.array([1, 3]), cp.log(x)))
    model.require(cp.sum(x) <= 4)
    (tmp_path / "run.csv").write_text(f"round,{header}\n0,1,3\n")
    assert nm.verify(model, str(tmp_path / "run.csv")).passed


def test_a_file_written_by_savetxt(tmp_path):
    rows = [[0, 0.1, 0.1, 0.1], [1, 0.42265, 0.57735, 1.57735]]
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="round,rate[0],rate[1],rate[2]")
    assert nm.verify(nm.load("two-links"), tmp_path / "a.csv").verdict == "optimal"
