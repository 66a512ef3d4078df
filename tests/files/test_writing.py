import csv

import numpy as np
import pytest

from nummodel import NummodelError
from nummodel.files.reading import read_table
from nummodel.files.writing import write_atomic, write_csv


def test_text_cannot_become_a_formula_and_reads_back(tmp_path):
    names = ("=1+1", "+A1", "-A1", "@SUM(A1)", "plain, with a comma")
    write_csv(tmp_path / "t.csv", ["=name", "x"], [(name, np.float64(-0.1)) for name in names])
    with open(tmp_path / "t.csv", newline="") as file:
        rows = list(csv.reader(file))
    assert [row[0][0] for row in rows] == [*"'''''", "p"]
    table = read_table(tmp_path / "t.csv")
    assert (table.header, table.names([0])) == (["=name", "x"], names)
    assert table.numbers(1).tolist() == [-0.1] * 5


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def rows():
        yield [1]
        raise KeyboardInterrupt

    write_atomic(tmp_path / "t.csv", "old")
    with pytest.raises(KeyboardInterrupt):
        write_csv(tmp_path / "t.csv", ["x"], rows())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_path_that_cannot_be_written(tmp_path):
    for path in (tmp_path / "absent" / "t.csv", tmp_path):
        with pytest.raises(NummodelError, match="cannot be written"):
            write_atomic(path, "x")
