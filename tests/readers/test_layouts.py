"""Layouts, choosing wells, and plates from several files."""

import openpyxl
import pandas as pd
import pytest

from t2cd_bayes import InputError, read
from t2cd_bayes.plate import find_columns, layout_columns, remarks, sorted_labels
from t2cd_bayes.readers.layouts.matching import with_layout

RUN = "time (h),A1,A2,B1\n0,1,2,3\n1,4,5,6\n"


@pytest.fixture
def plate(saved):
    return read(saved(RUN))


@pytest.fixture
def runs(saved):
    return [saved(RUN, "mon.csv"), saved("time,A1\n0,7\n", "tue.csv")]


def described(plate):
    return {name: plate[name].values.tolist() for name in layout_columns(plate)}


@pytest.mark.parametrize(
    "layout",
    [
        "well,dose\nA01,0\nA02,NA\nB01,10\n",
        "Plate map\nWells;3\n\ndose; Well ID \n10;b1\n0;A1\nNA;A2\n".encode("utf-16"),
        "row,column,dose\nA,1,0\nA,2,NA\nB,1,10\n",
        "dose,1,2\nA,0,NA\nB,10,\n",
        "dose\n1\t2\nA\t0\tNA\nB\t10\n",
        {"Notes": [["x"]], "Map": [["dose"], [None, 1, 2], ["A", 0, "NA"], ["B", 10.0]]},
        pd.DataFrame({"well": ["A1", "A2", "B1"], "dose": [0.0, "NA", 10]}),
        pd.DataFrame({"dose": [0, "NA", 10]}, index=["A1", "A2", "B1"]),
        pd.DataFrame({1: [0, 10], 2: ["NA", None]}, index=pd.Index(["A", "B"], name="dose")),
    ],
)
def test_lists_and_grids_give_the_same_column(plate, saved, layout):
    source = layout if isinstance(layout, pd.DataFrame) else saved(layout, "layout.csv")
    assert described(with_layout(plate, source)) == {"dose": ["0", "", "10"]}


def test_stacked_grids_are_columns(plate, saved):
    layout = saved("cell,1,2\nA,x,y\nB,z,\n\n,1,2\nA,1,2\nB,3,\n", "layout.csv")
    assert described(with_layout(plate, layout)) == {"cell": [*"xyz"], "condition": [*"123"]}


def test_a_merged_cell_describes_all_its_wells(plate, saved):
    path = saved({"s": [[None, 1, 2], ["A", "ctrl"], ["B", "drug"]]}, "layout.xlsx")
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("B2:C2")
    book.save(path)
    assert described(with_layout(plate, path)) == {"condition": ["ctrl", "ctrl", "drug"]}


def test_mismatches_are_listed_but_unselected_wells_are_not(saved):
    layout = pd.DataFrame({"well": ["A1", "B1", "H12"], "cell": [*"xyz"]})
    plate = read(saved(RUN), layout=layout, wells="a1, A2")
    assert described(plate) == {"cell": ["x", ""]}
    assert remarks(plate) == [
        "The layout lacks 1 of the wells: A02.",
        "The layout names wells that are not in the data: H12.",
    ]


def test_a_second_layout_replaces_columns_of_the_same_name(plate):
    first = with_layout(plate, pd.DataFrame({"well": ["A1"], "cell": ["x"], "dose": [1]}))
    second = with_layout(first, pd.DataFrame({"well": ["A1", "A2", "B1"], "dose": [2, 3, 4]}))
    assert described(second) == {"cell": ["x", "", ""], "dose": [*"234"]}
    assert remarks(second) == []


def test_names_stay_as_typed_unless_they_clash(plate):
    layout = pd.DataFrame([["A1", *"vwxyz"]], columns=["well", "time", "d", "ng/ml", "%", "d"])
    plate = with_layout(plate, layout)
    assert layout_columns(plate) == ["layout_time", "layout_d", "ng/ml", "%", "layout_d_2"]
    assert "The layout's column 'time' is called 'layout_time' here." in remarks(plate)


@pytest.mark.parametrize(
    ("typed", "columns"),
    [
        ("dose (ug/ml)", ["dose (ug/ml)"]),
        ("DOSE (ug/ml), Cell Line", ["dose (ug/ml)", "cell line"]),
        ("%,time,layout_time", ["%", "layout_time"]),
        ("cell line,Serum, heated,%", ["cell line", "serum, heated", "%"]),
        (["serum, heated", "serum"], ["serum, heated", "serum"]),
        ("NG_ML", ["ng_ml"]),
        (None, []),
    ],
)
def test_columns_are_found_as_typed_in_any_letter_case(plate, typed, columns):
    names = ["dose (ug/ml)", "cell line", "%", "time", "serum, heated", "serum", "ng_ml"]
    layout = pd.DataFrame([["A1", *"abcdefg"]], columns=["well", *names])
    assert find_columns(with_layout(plate, layout), typed) == columns


def test_an_unknown_column_lists_the_known(plate):
    plate = with_layout(plate, pd.DataFrame({"well": ["A1"], "cell": ["x"]}))
    with pytest.raises(InputError, match="no column 'dose'. Its columns are cell"):
        find_columns(plate, "cell,dose")


@pytest.mark.parametrize(
    ("cells", "labels", "remark"),
    [
        ("1 1.0 10.0", "1 1 10.0", "1 and 1.0, which count as one"),
        ("0,50 0,5 2", "0,5 0,5 2", "one group"),
        ("1e3 1000 0", "1e3 1e3 0", "one group"),
        ("01 1 2", "01 1 2", "different groups"),
        ("1.000 1 10", "1 1 10", "one group"),
        ("1 1.0 ctl", "1 1.0 ctl", "different groups"),
    ],
)
def test_equal_numbers_are_one_group_unless_they_may_be_codes(plate, cells, labels, remark):
    plate = with_layout(plate, pd.DataFrame({"well": ["A1", "A2", "B1"], "dose": cells.split()}))
    assert described(plate) == {"dose": labels.split()}
    assert remark in remarks(plate)[0]


def test_labels_sort_as_numbers_where_they_are():
    labels = ["-1", "0,5", "2", "10", "1e3", "20,000", "a / 9", "a / 10", "a / x", "b / 1"]
    assert sorted_labels(reversed(labels)) == labels


def test_rows_may_be_numbered_but_not_from_zero(plate, saved):
    layout = saved("row,col,cell\n1,1,x\n1,2,y\n2,1,z\n", "layout.csv")
    assert described(with_layout(plate, layout)) == {"cell": [*"xyz"]}
    with pytest.raises(InputError, match="numbered 0"):
        with_layout(plate, saved("row,col,cell\n0,0,x\n1,1,y\n", "layout.csv"))


def test_a_position_or_a_shared_name_finds_all_its_series(saved):
    path = saved("time\tB3, Image 1\tB3, Image 2\tHeLa (C2)\tctl\tctl\n0\t1\t2\t3\t4\t5\n")
    plate = read(path, layout=pd.DataFrame({"well": ["b03", "C2", "ctl"], "cell": [*"xyz"]}))
    assert list(plate.position.values) == ["B03", "B03", "", "", "C02"]
    assert described(plate) == {"cell": [*"xxzzy"]}
    assert read(path, wells="B3, Image 2,ctl").value.values.ravel().tolist() == [2, 4, 5]


def test_groups_that_differ_only_in_case_are_pointed_out(plate):
    layout = pd.DataFrame({"well": ["A1", "A2", "B1"], "cell": ["MDCK", "mdck", "BSC"]})
    assert "'MDCK' and 'mdck'" in remarks(with_layout(plate, layout))[0]


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("well,cell\nH1,x\n", "matches no well"),
        ("well,cell\nA1,x\nA01,y\n", "lists A01 twice"),
        ("well,cells\nA1,80,000\n", "more cells than headings in line 2"),
        ("well,cell\n", "lists no wells"),
        ("cell,dose\nx,1\n", "'well' column"),
    ],
)
def test_refusals(plate, saved, layout, cause):
    with pytest.raises(InputError, match=cause):
        with_layout(plate, saved(layout, "layout.csv"))


def test_several_files_are_experiments(runs, saved):
    plate = read([*runs, saved(RUN, "again/mon.csv")], wells=["a1", "mon:b1"])
    assert list(plate.well.values) == ["mon:A01", "mon:B01", "tue:A01", "mon-2:A01"]
    assert list(plate.position.values) == ["A01", "B01", "A01", "A01"]
    assert described(plate) == {"experiment": ["mon", "mon", "tue", "mon-2"]}
    assert plate.source == "mon.csv, tue.csv, mon.csv"


def test_a_layout_applies_to_every_file_or_to_the_one_it_names(runs):
    layout = pd.DataFrame({"well": "A1", "Experiment": ["tue.csv", ""], "cell": ["y", "x"]})
    assert described(read(runs, layout=layout))["cell"] == ["x", "", "", "y"]
    assert described(read(runs, layout=layout[["well", "cell"]][1:]))["cell"] == ["x", "", "", "x"]
    layout["Experiment"] = ["tue", "mon"]
    assert described(read(runs[1], layout=layout)) == {"cell": ["y"]}


def test_an_unknown_well_lists_the_known(saved):
    with pytest.raises(InputError, match="no well C9. The wells are A01, A02, B01"):
        read(saved(RUN), wells="A1,C9")
