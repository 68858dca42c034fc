"""Input beyond the stated limits is refused before it is loaded."""

import zipfile

import openpyxl
import pytest

from t2cd_bayes import InputError, read
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.tables import stacked

TABLE = {"s": [["time", "A1"], [0, 1]]}


def test_a_file_is_measured_before_it_is_read(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="500,000,001 bytes"):
        read(tmp_path / "big.csv")


def test_a_workbook_is_measured_before_it_is_unpacked(saved, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100_000)
    path = saved(TABLE)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", " " * 100_000)
    with pytest.raises(InputError, match="bytes unpacked"):
        read(path)


def test_a_far_cell_counts_only_if_it_holds_something(saved):
    path = saved(TABLE, "far.xlsx")
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"].number_format = "0.00"
    book.save(path)
    assert read(path).value.item() == 1
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(InputError, match="row 1,048,576 and column 16,384"):
        read(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time" + "".join(f",w{i}" for i in range(10_001)) + "\n0" + ",1" * 10_001, "10,001 wells"),
        (
            "well,time,value\n" + "".join(f"w{i},0,1\nlong,{i},1\n" for i in range(4500)),
            "wells x the longest well",
        ),
    ],
    ids=["wells", "padding"],
)
def test_too_many_wells_or_readings(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


@pytest.mark.parametrize("heading", ["well", "sample"])
def test_the_wells_of_a_long_table_are_counted_before_its_rows_are_kept(load, monkeypatch, heading):
    monkeypatch.setattr(limits, "WELLS", 30)
    rows = [f"w{well},{time},1\n" for well in range(31) for time in range(100)]
    assert len(load(f"{heading},time,value\n" + "".join(rows[:3000])).values) == 30
    monkeypatch.delattr(stacked, "find_tables")
    with pytest.raises(InputError, match="31 wells"):
        load(f"{heading},time,value\n" + "".join(rows))


def test_too_long_a_well():
    with pytest.raises(InputError, match="readings in one well"):
        read(range(limits.READINGS_A_WELL + 1), [0] * (limits.READINGS_A_WELL + 1))
