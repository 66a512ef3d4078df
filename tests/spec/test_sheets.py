"""Tables as engineers keep them, each with the answer that is meant."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from pytest import approx

import nummodel as nm
from nummodel.files.reading import read_table
from nummodel.files.writing import write_csv

TABLES = Path(__file__).with_name("tables")
CDN, GPU = TABLES / "long-format" / "cdn.toml", TABLES / "sheets" / "gpu.toml"
FORBIDDEN = {"latency": {"absent": "forbidden"}}


def teams(path):
    return nm.load(GPU, dict.fromkeys(("weight", "least", "most"), path)).solve()


def shares(result):
    return dict(zip(result.values.labels("gpus")[0], result["gpus"], strict=True))


def test_an_unlisted_pair_that_is_used_is_named(caplog):
    result = nm.load(CDN).solve()
    assert result.value == approx(-4003)
    for text in (caplog.text, result.message):
        assert "x[Madrid,IAD], x[Boston,FRA]" in text and "absent" in text


@pytest.mark.parametrize(("absent", "value"), [("forbidden", -6843), (1e3, -6843), (0, -4003)])
def test_absent_settles_it(absent, value, caplog):
    assert nm.load(CDN, {"latency": {"absent": absent}}).solve().value == approx(value)
    assert not caplog.text


@pytest.mark.parametrize(
    "utility",
    [
        "-sum(x * (2 * latency - latency), axis=1)",
        "-sum(latency.T * x.T, axis=0)",
        "-demand * sum(multiply(latency[users, :], x / demand[:, None]), axis=1)",
        "-vec(latency, order='C') @ vec(x, order='C')",
        "-sum(maximum(latency, 0) * pos(x), axis=1)",
    ],
)
def test_a_forbidden_pair_is_followed_through_formulas(utility, tmp_path):
    shutil.copytree(CDN.parent, tmp_path, dirs_exist_ok=True)
    (spec := tmp_path / CDN.name).write_text(
        CDN.read_text().replace("-sum(latency * x, axis=1)", utility)
    )
    assert nm.load(spec, FORBIDDEN).solve().value == approx(-6843)


def test_a_routing_matrix_is_quiet_and_cannot_forbid(spec, caplog):
    text = """
        data.uses = { file = "uses.csv", entries = ["link", "flow", "share"] }
        shared.constraints.links = "uses @ rate <= 1"
        [agents.flows]
        names = ["a", "b"]
        variables.rate = { lower = 0 }
        utility = "log(rate)"
    """
    uses = "link,flow,share\nw,a,1\nw,b,1\ne,b,0.5"
    assert spec(text, uses=uses).model.solve()["rate"] == approx([0.5, 0.5])
    assert not caplog.text
    with pytest.raises(nm.NummodelError, match="has no effect"):
        spec(text, {"uses": {"absent": "forbidden"}}, uses=uses)


@pytest.mark.parametrize(
    "caps",
    [
        "id,cap\n307.0,10\n2.05e2,500\n101,900",
        "team,cap\n307,10\n205,500\n101,900",
        "cap,Nr\n10,307\n500,205\n900,101",
    ],
)
def test_numeric_ids_join_by_name(caps, tmp_path):
    (path := tmp_path / "caps.csv").write_text(caps)
    result = nm.load(TABLES / "numeric-ids" / "ids.toml", {"cap": path}).solve()
    assert shares(result) == approx({"101": 354, "205": 236, "307": 10})


def test_a_wrong_id_is_refused(tmp_path):
    (path := tmp_path / "caps.csv").write_text("team,cap\n308,10\n206,500\n101,900")
    with pytest.raises(nm.NummodelError, match="do not match"):
        nm.load(TABLES / "numeric-ids" / "ids.toml", {"cap": path})


def test_whole_numbers_that_are_no_ids_go_by_position(seen):
    assert seen('w = { file = "t.csv", column = "w" }', t="cores,w\n8,1\n4,5\n16,2") == [1, 5, 2]


@pytest.mark.parametrize("name", ["subtotal", "all-teams", "average", "footnote"])
def test_summary_rows_are_left_out(name, caplog):
    found = shares(teams(GPU.with_name(f"{name}.csv")))
    assert found == approx({"Search": 1280, "Ads": 2560 / 3, "Vision": 1280 / 3})
    assert "left out" in caplog.text


@pytest.mark.parametrize("row", ["Yhteensä,6,48,4100", "Keskiarvo,2,16,1366.67"])
def test_a_summary_in_any_language_is_named(row, tmp_path, caplog):
    rows = GPU.with_name("average.csv").read_text().splitlines()[:-1]
    (path := tmp_path / "t.csv").write_text("\n".join([*rows, row]), encoding="utf-8")
    read_table(path)
    assert f"row 5: {row.split(',')[0]!r} holds the" in caplog.text


@pytest.mark.parametrize("rows", ["a,1,10\nb,2,20\nc,3,30", "a,2,5\nb,2,5\nMean Street,2,5"])
def test_rows_that_add_up_by_chance_stay(rows, tmp_path, caplog):
    (path := tmp_path / "t.csv").write_text("n,p,q\n" + rows)
    assert len(read_table(path)) == 3 and not caplog.text


@pytest.mark.parametrize("name", ["columns-reordered", "units-row"])
def test_the_same_teams_in_another_layout(name):
    assert shares(teams(GPU.with_name(f"{name}.csv"))) == approx(shares(nm.load(GPU).solve()))


def test_of_two_columns_of_names_other_data_picks_one(spec, caplog):
    text = """
        data.w = { file = "t.csv", column = "w" }
        data.cap = 1
        agents.a = { names = "rows(w)", variables.x.upper = "cap", utility = "w * x" }
    """
    table = "town,unit,w\nOslo,p,1\nLima,q,2"
    assert spec(text, t=table).model.solve().values.labels("x") == (("Oslo", "Lima"),)
    assert "column 'town' names the rows" in caplog.text
    assert spec(text, {"cap": {"q": 3, "p": 1}}, t=table).model.solve().value == approx(7)


def test_percentages_and_money():
    assert teams(GPU.with_name("percent.csv")).prices["cluster"] == approx(1 / 2560)
    assert teams(GPU.with_name("currency.csv")).prices["cluster"] == approx(5.5 / 2560)


@pytest.mark.parametrize(
    ("cells", "read"),
    [
        (["12,5 %", "-3%", "0"], [0.125, -0.03, 0]),
        (["$1,200.50", "($3.00)", "-$2"], [1200.5, -3, -2]),
        (["1.200,50 €", "3 €", "4"], [1200.5, 3, 4]),
        (["30%", "25", "45%"], None),
        (["$1", "€2", "$3"], None),
    ],
)
def test_cells_with_a_unit(cells, read, seen):
    table = "n;w\n" + "\n".join(map(";".join, zip("abc", cells, strict=True)))
    if read:
        assert seen('w.file = "t.csv"', t=table) == approx(read)
    else:
        with pytest.raises(nm.NummodelError, match=r"row 3, column 'w'.*one unit"):
            seen('w.file = "t.csv"', t=table)


def test_an_infinite_weight_names_its_cell():
    with pytest.raises(nm.NummodelError, match="row 2, column 'weight': the cell is infinite"):
        teams(GPU.with_name("infinite-weight.csv"))


@pytest.mark.parametrize("saved", ["", "0", "6"])
def test_a_formula_needs_its_saved_value(saved, seen, tmp_path):
    book = openpyxl.Workbook()
    for row in (["n", "w"], ["a", 1], ["b", "=2*3"], ["c", 2]):
        book.active.append(row)
    book.save(tmp_path / "draft.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "draft.xlsx") as old,
        zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            new.writestr(name, text.replace("<v />", f"<v>{saved}</v>"))
    entry = 'w = { file = "t.xlsx", missing = 0 }'
    if saved == "6":
        assert seen(entry) == [1, 6, 2]
    else:
        with pytest.raises(nm.NummodelError, match=r"row 3, column 'w'.*never calculated"):
            seen(entry)


def test_rows_keep_the_names_of_both_axes():
    folder = TABLES / "ev"
    result = nm.load(folder / "ev.toml", {"tariff": folder / "tariff-hours-1-to-24.csv"}).solve()
    assert result.prices.labels("feeders") == (("North", "South"), tuple(map(str, range(1, 25))))
    assert np.argmax(result.prices["feeders"][0]) == 2


def test_names_that_look_guarded_read_back(tmp_path):
    names = ("'=x", "=x", "''-1", "'", "'a")
    write_csv(tmp_path / "t.csv", ["n", "v"], [[name, 7] for name in names])
    assert read_table(tmp_path / "t.csv").names([0]) == names


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ({"w[b]": 7}, [1, 7, 3]),
        ({"w['b']": 7, "w[0]": 5}, [5, 7, 3]),
        ({"w[-1]": "2 * w[-1]"}, [1, 2, 6]),
        ({"w[b]": "w[c] + w[b]"}, [1, 5, 3]),
        ({"w[b]": "2 * w"}, [1, 4, 3]),
        ({"w[a]": 0, "w": "1.5 * w"}, [0, 3, 4.5]),
        ({"w": [4, 5, 6], "w[c]": 0}, [4, 5, 0]),
    ],
)
@pytest.mark.parametrize(
    "entry", ['w.file = "t.csv"', "w = { c = 3, a = 1, b = 2 }", "w = [1, 2, 3]"]
)
def test_what_if(entry, data, expected, seen):
    if "w[c] +" in str(data) and "[" in entry:
        entry = 'v = { a = 1, b = 2, c = 3 }\nw = "v"'
    assert seen(entry, data=data, t="n,w\nc,3\nb,2\na,1") == expected


@pytest.mark.parametrize(
    "key", ["latency", "latency[:,IAD]", "latency[Madrid]", "latency[Madrid,IAD]"]
)
def test_scaling_keeps_a_pair_forbidden(key, tmp_path):
    shutil.copytree(CDN.parent, tmp_path, dirs_exist_ok=True)
    (spec := tmp_path / CDN.name).write_text(
        CDN.read_text().replace('"] }', '"], absent = "forbidden" }')
    )
    for formula in (f"1 * {key}", "1 * latency"):
        assert nm.load(spec, {key: formula}).solve().value == approx(-6843)


def test_ids_in_a_whole_table_are_not_silently_data(seen, caplog):
    seen('w.file = "t.csv"', size='"columns(w)"', t="team,p,q\n101,1,7\n205,3,4\n307,5,6")
    assert "column 'team': this column is read as data" in caplog.text


def test_what_if_on_a_matrix_a_number_and_a_list():
    listed = nm.load(CDN, FORBIDDEN | {"latency[Madrid, IAD]": 0, "latency[Boston,FRA]": 0})
    assert listed.solve().value == approx(-4003)
    result = nm.load(CDN, FORBIDDEN | {"capacity": [60, 50, 100]}).solve()
    assert (result.value, result.prices.labels("sites")) == (
        approx(-6843),
        (("AMS", "FRA", "IAD"),),
    )
    assert nm.load("two-links", {"weight": 2, "weight[long]": 2}).solve().value == approx(
        -1.9095425
    )
    with pytest.raises(nm.NummodelError, match="unknown name 'AMX'; did you mean 'AMS'"):
        nm.load(CDN, {"capacity[AMX]": 1})
