import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from nummodel import NummodelError

COLUMN = 'w = { file = "t.csv", column = "w" }'
WHOLE = 'w = { file = "t.csv" }'
PQ = '["p", "q"]'


@pytest.mark.parametrize(
    "table",
    [
        "name,w\nc,3\na,1\nb,2",
        "w,name\n3,c\n1,a\n2,b",
        "region,name,w\nx,C,3\ny, a ,1\nz,B,2",
        ",name,w\n0,c,3\n1,a,1\n2,b,2",
        ",w\n0,1\n1,2\n2,3",
        "w\n1\n2\n3",
    ],
)
@pytest.mark.parametrize("entry", [COLUMN, WHOLE])
def test_rows_go_to_agents_by_name(seen, entry, table):
    assert seen(entry, t=table) == [1, 2, 3]


def test_numbers_can_be_names(seen):
    assert seen(COLUMN, "names = [10, 20, 30]", t="w,k\n3,30\n1,10\n2,20") == [1, 2, 3]
    with pytest.raises(NummodelError, match="'40'"):
        seen(COLUMN, "names = [10, 20, 30]", t="w,k\n3,40\n1,10\n2,20")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,w\na,1\nb,2\nd,3", "t.csv have 'd'; only the agents users have 'c'"),
        ("name,w\na,1\nb,2\nc,3\nd,4", "t.csv have 'd'"),
        ("name,w\na,1\nb,2\nb,2.5", "'b' repeats"),
        ("name,w\nx,1\ny,2\nz,3", "index = false takes file order"),
        ("w\n1", "t.csv number 1, but the agents users number 3"),
        ("name,w\na,1\nb,\nc,3", "data.w: .*t.csv, row 3, column 'w': the cell is empty"),
    ],
)
def test_rows_that_do_not_fit_the_agents(seen, table, message):
    with pytest.raises(NummodelError, match=message):
        seen(COLUMN, t=table)


def test_counted_agents_take_file_order(seen):
    table = "name,w\nz,3\nx,1\ny,2"
    assert seen(COLUMN, "count = 3", t=table) == [3, 1, 2]
    assert seen(COLUMN.replace("}", ", index = false }"), t=table) == [3, 1, 2]


def test_counted_agents_refuse_two_files_in_different_orders(seen):
    entries = COLUMN + '\nv = { file = "u.csv" }'
    with pytest.raises(NummodelError, match="same names in different orders"):
        seen(entries, 'count = 2\nutility = "v * x"', t="n,w\na,1\nb,2", u="n,v\nb,1\na,2")


def test_a_list_follows_the_agents_even_when_it_meets_a_file_first(seen):
    entries = 'f = { file = "t.csv" }\nw = "f * [1, 10, 100]"'
    assert seen(entries, t="name,f\nc,3\na,1\nb,2") == [1, 20, 300]


def test_agents_named_by_several_columns(spec):
    jobs = "job,gpus,speed\nA,1,5\nA,2,9\nB,1,7"
    read = spec(
        '[data]\nids = { file = "t.csv", columns = ["job", "gpus"] }\n'
        '[agents.jobs]\nnames = "ids"\nvariables.x = {}\n'
        '[solve]\nstart.x = { file = "u.csv", column = "y" }',
        t=jobs,
        u="gpus,y,job\n1,3,B\n2,2,A\n1,1,A",
    )
    assert read.model._declared.families[0].names == ("A/1", "A/2", "B/1")
    assert read.settings.start["x"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "table",
    [
        "user,q,p\nc,6,5\na,2,1\nb,4,3",
        ",P,Q,remarks\na,1,2,fine\nb,3,4,\nc,5,6,checked",
        "1,2\n3,4\n5,6",
        ",q,p\n0,2,1\n1,4,3\n2,6,5",
    ],
)
def test_a_matrix_is_matched_along_both_axes(seen, table):
    assert seen(WHOLE, size=PQ, t=table) == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize("cell", ["5 ms", "5k", "5$%"])
def test_a_column_with_units_is_not_dropped(seen, cell):
    with pytest.raises(NummodelError, match=r"row 2, column 'p': .* is not a number"):
        seen(WHOLE, "count = 2", '"columns(w)"', t=f"n,p,q,r\na,{cell},1,2\nb,{cell},1,2")


def test_a_square_matrix_with_numbered_nodes(seen):
    table = "rtt,7,3\n3,1,0\n7,0,2"
    assert seen(WHOLE, 'names = "rows(w)"', '["3", "7"]', t=table) == [[0, 1], [2, 0]]


def test_names_settle_the_axis_of_a_square_matrix(seen):
    entries = 'm = { file = "t.csv" }\nv = { b = 10, a = 1 }\nw = "m * v"'
    table = "n,p,q\na,1,2\nb,3,4"
    assert seen(entries, 'names = ["a", "b"]', PQ, t=table) == [[1, 2], [30, 40]]


def test_selecting_by_name(seen):
    entries = "m = { file = 't.csv' }\nw = \"m[users, 'q']\""
    assert seen(entries, t="n,p,q\nd,0,4\nc,0,3\nb,0,2\na,0,1") == [1, 2, 3]


def test_a_sparse_matrix_as_entries(seen):
    entry = 'w = { file = "t.csv", entries = ["i", "j", "v"] }'
    expected = [[0, 2], [0, 0], [5, 0]]
    assert seen(entry, size=PQ, t="j,i,v\np,c,5\nq,a,2") == expected
    assert seen(entry, "count = 3", 2, t="j,i,v\n0,2,5\n1,0,2") == expected
    with pytest.raises(NummodelError, match="row 3, column 'i': this entry is listed twice"):
        seen(entry, size=PQ, t="j,i,v\np,c,5\np,c,2")
    with pytest.raises(NummodelError, match="row 2, column 'i': unknown name 'd'"):
        seen(entry.replace("}", ', shape = ["users", 2] }'), size=2, t="j,i,v\n0,d,5")


def test_constraint_labels_order_the_rows_of_a_file(spec):
    model = spec(
        '[data]\ncapacity = { file = "t.csv" }\n[agents.a]\ncount = 2\nvariables.x = {}\n'
        'utility = "[1, 10] * x"\n[shared.constraints.links]\n'
        'formula = "eye(2) @ x <= capacity"\nlabels = ["east", "west"]',
        t="link,capacity\nwest,2\neast,1",
    ).model
    assert model.to_cvxpy().solve(solver="CLARABEL") == pytest.approx(21)
    assert model._declared.constraints[0].labels == (("east", "west"),)


def test_python_objects(seen):
    series = pd.Series({"c": 3, "a": 1, "b": 2})
    for value in (
        series,
        series.to_dict(),
        series.rename_axis("name").reset_index(name="w"),
        pd.Series([1, 2, 3]),
        np.arange(1, 4),
    ):
        assert seen("w = 0", data={"w": value}) == [1, 2, 3]
    frame = pd.DataFrame({"q": [6, 2, 4], "p": [5, 1, 3]}, index=["c", "a", "b"])
    for value in (frame, sp.csr_matrix([[1, 2], [3, 4], [5, 6]])):
        assert seen("w = 0", size=PQ, data={"w": value}) == [[1, 2], [3, 4], [5, 6]]
    with pytest.raises(NummodelError, match=r"NaN at \[b\]"):
        seen("w = 0", data={"w": series.where(series != 2)})
    with pytest.raises(NummodelError, match="by name"):
        seen("w = 0", data={"w": series.rename({"c": "d"})})


DRAW = 'w = { random = "uniform", low = 2, high = 3, size = "n" }\nn = 4\n'


def test_a_stream_depends_on_the_seed_and_the_name_alone(seen):
    first = seen(DRAW, 'count = "n"')
    assert min(first) >= 2
    assert max(first) <= 3
    assert seen('a = { random = "normal", size = 9 }\n' + DRAW, 'count = "n"') == first
    assert seen(DRAW, 'count = "n"', data={"n": 1000})[:4] == first
    assert seen(DRAW, 'count = "n"', data={"seed": 1}) != first


@pytest.mark.parametrize(
    ("draw", "mean", "deviation"),
    [
        ('"normal", mean = 3, sigma = 2', 3, 2),
        ('"lognormal", sigma = 0.5', np.exp(0.125), np.sqrt(np.exp(0.5) - np.exp(0.25))),
        ('"exponential", mean = 2', 2, 2),
        ('"integers", low = 1, high = 3', 2, np.sqrt(2 / 3)),
        ('"bernoulli", p = 0.2', 0.2, 0.4),
    ],
)
def test_distributions(seen, draw, mean, deviation):
    values = seen(f'w = {{ random = {draw}, size = "users" }}', "count = 20000")
    assert (np.mean(values), np.std(values)) == pytest.approx((mean, deviation), rel=0.05)


def test_incidence_is_uniform_with_distinct_rows(seen):
    entry = 'w = { random = "incidence", size = [4, 4000], per_column = 3 }'
    matrix = np.array(seen(entry, "count = 4", 4000))
    assert set(matrix.ravel()) == {0, 1}
    assert (matrix.sum(axis=0) == 3).all()
    assert matrix.mean(axis=1) == pytest.approx([0.75] * 4, abs=0.03)
