import gzip
import json
import random
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
import scipy.sparse as sp

from nummodel import NummodelError
from nummodel.files.layout import Layout
from nummodel.files.reading import read_array, read_numbers, read_table
from nummodel.files.text import read_bytes

CLEAN = "name,rate\nZürich,1234.5\nOslo,-2\n"
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "stray byte": b"Caf\xe9\n" + CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": "name;rate\nZürich;1234,5\nOslo;-2\n",
    "german": "sep=;\nname;rate\nZürich;1.234,50\nOslo;-2,00\n",
    "french": "name;rate\nZürich;1\u202f234,5\nOslo;\u22122\n",
    "swiss": "name;rate\nZürich;1'234.5\nOslo;-2\n",
    "thousands": 'name,rate\nZürich,"1,234.5"\nOslo,-2\n',
    "spaces": ' Name , RATE \n "Zürich" , 1234.5 \nOslo,-2E0\n',
    "empty rows": "\n\nname,rate\n\nZürich,1234.5\n,\nOslo,-2\n\n",
    "title": "Rates\nin Mbit/s,\nname,rate\nZürich,1234.5\nOslo,-2\n",
    "title with a comma": "Rates, March\n\n" + CLEAN,
    "margins": ",Rates,,\n,name,rate,\n,Zürich,1234.5,\n,Oslo,-2,\n",
    "totals": CLEAN + "Total,1232.5\n",
}


def saved(tmp_path, content, name="t.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


def assert_clean(table):
    assert table.names([0]) == ("Zürich", "Oslo")
    assert table.numbers(table.position("rate")).tolist() == [1234.5, -2]


@pytest.mark.parametrize("way", SAVED)
def test_a_table_as_people_save_it(tmp_path, way):
    assert_clean(read_table(saved(tmp_path, SAVED[way])))


@pytest.mark.parametrize(
    "value",
    [
        [{"name": "Zürich", "rate": 1234.5}, {"rate": -2, "name": "Oslo"}],
        {"name": ["Zürich", "Oslo"], "rate": [1234.5, -2]},
        {"Zürich": {"rate": 1234.5}, "Oslo": {"rate": -2}},
        {"rate": {"Zürich": 1234.5, "Oslo": -2}},
        {"columns": ["rate"], "index": ["Zürich", "Oslo"], "data": [[1234.5], [-2]]},
        [["name", "rate"], ["Zürich", 1234.5], ["Oslo", -2]],
    ],
)
def test_json(tmp_path, value):
    assert_clean(read_table(saved(tmp_path, json.dumps(value), "t.json"), Layout(wanted=("rate",))))


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("March")
    for row in (["Rates"], [], ["name", "rate"], ["Zürich", 1234.5], ["Oslo", "-2"]):
        sheet.append(row)
    book.save(path)
    assert_clean(read_table(path))
    for row in (["a", "b"], [1.234, "=A2*2"]):
        (book["April"] if "April" in book else book.create_sheet("April")).append(row)
    book.save(path)
    with pytest.raises(NummodelError, match="'March', 'April' all hold data"):
        read_table(path)
    april = read_table(path, Layout(sheet="april"))
    assert april.numbers(0).tolist() == [1.234]
    with pytest.raises(NummodelError, match=r"sheet 'April', row 2, column 'b': .* never calc"):
        april.numbers(1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a\n1,5\n2,25", [[1.5], [2.25]]),
        ("a,b\n1.234,2", [[1.234, 2]]),
        ("a;b\n1.234;2,5", [[1234, 2.5]]),
        ("a;b\n1.234;2.5", [[1.234, 2.5]]),
        ('a,b\n"9,920",1', [[9920, 1]]),
        ('a,b\n"12,34,567",inf', [[1234567, np.inf]]),
    ],
)
def test_what_a_separator_means(tmp_path, text, expected):
    assert read_numbers(saved(tmp_path, text))[1].tolist() == expected


def test_the_user_settles_what_is_ambiguous(tmp_path):
    path = saved(tmp_path, "a;b\n1.234;1")
    assert read_table(path, Layout(decimal=",")).numbers(0).tolist() == [1234]
    assert read_table(path, Layout(decimal=".")).numbers(0).tolist() == [1.234]
    cities = ("Київ", "Луцьк")
    path = saved(tmp_path, f"{cities[0]},1\n{cities[1]},2".encode("cp1251"))
    assert read_table(path, Layout(encoding="cp1251", header=False)).names([0]) == cities


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1;2\n1.234;1", r"t.csv, row 3, column 'a': '1.234' could mean 1.234 or 1234"),
        ("a\n1,234\n2", "could mean 1234 or 1.234"),
        ("a;b\n1,5;1\n2.5;1", "row 3, column 'a': '2.5' is not a number with ','"),
        ("a,b\n\n1,2\n3,", "row 4, column 'b': the cell is empty"),
        ("a,b\n1\n3,4", "row 2, column 'b': the cell is empty"),
        ("a,b\n1,nan", "the cell holds 'nan'"),
        ("a,b\n1,1_000\n1,2", "'1_000' is not a number"),
        ("a,b\n1,2\n1,2\n1,1,000", "row 4: 3 cells under a header of 2"),
        ("a,b\n1,1,000\n2,2,000", "cells under a header of 2"),
        ("a\nabout 3\n1\n2", "'about 3' is not a number"),
        ('a,b\n1,"2\n3,4', "check the quotation marks"),
        ("x,1\ny,2", "could be a header or data"),
        ("a,b\n", "a header and no rows"),
        ("", "holds no table"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-6], "damaged or cut short"),
        (b"PK\x03\x04 cut", "not a readable xlsx"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(NummodelError, match=message):
        read_numbers(saved(tmp_path, text))


def test_size_limits_hold_packed_and_unpacked(tmp_path):
    with pytest.raises(NummodelError, match="unpacks to more than"):
        read_bytes(saved(tmp_path, gzip.compress(bytes(100_000))), most=1000)
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**30)
    with pytest.raises(NummodelError, match="past the limit"):
        read_table(tmp_path / "huge.csv")
    with pytest.raises(NummodelError, match="not a regular file"):
        read_table(tmp_path)


def test_numpy_files(tmp_path):
    np.savez(tmp_path / "a.npz", p=[1], q=[2])
    assert read_array(tmp_path / "a.npz", "q").tolist() == [2]
    with pytest.raises(NummodelError, match="it holds p, q"):
        read_array(tmp_path / "a.npz")
    sp.save_npz(tmp_path / "s.npz", sp.eye_array(3, format="csc"))
    assert read_array(tmp_path / "s.npz").toarray().tolist() == np.eye(3).tolist()


def test_numpy_files_that_are_not_plain_numbers(tmp_path):
    np.save(tmp_path / "pickled.npy", np.array([{}], dtype=object))
    np.savez(tmp_path / "pickled.npz", a=np.array([{}], dtype=object))
    with open(tmp_path / "claims.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "claims.npz", "w") as archive:
        archive.write(tmp_path / "claims.npy", "a.npy")
    parts = {"format": "csr", "shape": [1, 2], "data": [1.0], "indices": [99], "indptr": [0, 1]}
    np.savez(tmp_path / "outside.npz", **parts)
    for path in tmp_path.iterdir():
        with pytest.raises(NummodelError, match="not a readable NumPy file"):
            read_array(path)


def test_any_text_gives_a_table_or_a_message(tmp_path):
    rng, tables = random.Random(0), []
    pieces = [*'ab12,,;\t"\n\n .-[]{}:', "a,b\n", "1,2\n", '"a":', "[1]"]
    for _ in range(3000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 8)))
        with suppress(NummodelError):
            tables.append(read_numbers(saved(tmp_path, text, rng.choice(["t.csv", "t.json"]))))
    assert tables
    for header, numbers in tables:
        assert numbers.shape[1] == len(header)
        assert not np.isnan(numbers).any()
