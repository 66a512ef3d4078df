from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import nummodel as nm
from nummodel.reservation import Demand, read_demand

TIMES = [datetime(2024, 3, 1, tzinfo=UTC) + timedelta(hours=6 * step) for step in range(12)]


@pytest.fixture
def read(tmp_path):
    def written(*lines):
        (path := tmp_path / "demand.csv").write_text("\n".join(lines) + "\n")
        return read_demand(path)

    return written


def rows(spell):
    return [f"{spell(time)},{number},{2 * number}" for number, time in enumerate(TIMES)]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d %b %Y %H:%M",
        '"%a, %d %b %Y %H:%M:%S GMT"',
        "%Y%m%d%H%M",
        lambda time: int(time.timestamp()),
        lambda time: int(time.timestamp() * 1000),
        lambda time: time.timestamp() / 86400 + 25569,
        lambda time: (time + timedelta(hours=2)).strftime("%Y-%m-%dT%H:%M+02:00"),
    ],
)
def test_spellings_of_time(read, spelling):
    spell = spelling if callable(spelling) else lambda time: time.strftime(spelling)
    demand = read("time,a,b", *rows(spell))
    assert (demand.tenants, demand.season) == (("a", "b"), 4)
    assert demand.times[5].rstrip("Z") == "2024-03-02 06:00"
    assert demand.values.tolist() == [[number, 2 * number] for number in range(12)]


def test_the_date_and_the_hour_may_stand_apart(read):
    demand = read("day,hour,a,b", *rows(lambda time: f"{time:%Y-%m-%d,%H:%M}"))
    assert (demand.tenants, demand.times[1]) == (("a", "b"), "2024-03-01 06:00")


def test_gaps_repeats_and_disorder(read, caplog):
    lines = rows(lambda time: f"{time:%Y-%m-%d %H:%M}")
    del lines[4]
    demand = read("time,a,b", *reversed(lines), lines[0], "2024-03-01 06:00,3,")
    assert demand.values[:4].tolist() == [[0, 0], [2, 2], [2, 4], [3, 6]]
    assert np.isnan(demand.values[4]).all() and demand.times[4] == "2024-03-02 00:00"
    assert "averaged" in caplog.text and "2 missing values" in caplog.text


@pytest.mark.parametrize(
    ("times", "season"),
    [
        ([f"2024-01-{day:02}" for day in range(1, 9)], 7),
        ([f"2023-{month:02}-01" for month in range(1, 13)], 12),
        ([f"2024-01-01 00:{15 * step:02}:0{step % 2}" for step in range(4)], 96),
        (range(8), None),
    ],
)
def test_the_season_follows_from_the_step(read, times, season):
    assert read("time,a", *(f"{time},1" for time in times)).season == season


def test_totals_and_remarks_are_no_tenants(read, caplog):
    demand = read("t,a,b,Total,notes", "0,1,2,3,", "1,2,2,4,link 3 down", "2,5,1,6,")
    assert demand.tenants == ("a", "b") and caplog.text.count("left out") == 2


def test_a_frame_keeps_its_names_and_times():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"a": np.arange(12) / 7, "b": np.nan}, index=TIMES)
    for each in (frame, frame.rename_axis("when").reset_index()):
        demand = read_demand(each)
        assert (demand.tenants, demand.season) == (("a", "b"), 4)
        np.testing.assert_array_equal(demand.values, frame.to_numpy())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b 5,1 2,7 4,4", "no column holds times"),
        ("time,a 0,1 1,-2", "row 3, column 'a': -2 cannot be a demand"),
        ("time,a 0,1 1,inf", "row 3, column 'a'"),
        ("time,a 0,1 1,2 2,lots", "row 4, column 'a': 'lots' is not a number"),
        ("time,who,a 0,x,1 0,y,2 1,x,1 1,y,2", "each tenant a column"),
        ("time,a,b 0,1Mbps,1 1,2Mbps,1", "'1Mbps' is not a number"),
        ("time,a,a 0,1,1 1,2,2", "both called 'a'"),
        ("time,a 0,1", "too short a history"),
        ("time,a 0,1 10,1 20,1 25,1 35,1", "row 5.*the step is 10"),
        ("time,a 0,1 1,1 2,1 900,1", "widest gap is from 2 to 900"),
        ("time,a 0,1 0,2 1,1 1,2", "repeat with other values"),
        ("time,a 2024-02-28,1 2024-02-30,1", "row 3.*not a time"),
        ("time,a 2024-01-01T00:00Z,1 2024-01-01T01:00,1", "some times have a time zone"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(nm.NummodelError, match=cause):
        read(*text.split())


@pytest.mark.parametrize("values", [[1, 2], [["x"]], [[-1.0]], [[np.inf]]])
def test_a_bad_array_is_refused(values):
    with pytest.raises(nm.NummodelError, match="demand"):
        Demand(values)
