"""Tables as labs type them: no well is lost, and none gets another's name."""

import datetime as dt

import openpyxl
import pytest

from t2cd_bayes import InputError, read
from t2cd_bayes.plate import layout_columns


def firsts(result):
    return {well: values[0] for well, values in result.values.items()}


def under(header, count):
    """The header above three readings, whose nth column starts at n."""
    rows = ([t, *(n + t / 8 for n in range(1, count + 1))] for t in range(3))
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "header", ["Row,Col,0 h,1 h,2 h", "Row,Column,0,1,2", "Row,Col,0:00:00,1:00:00,2:00:00"]
)
@pytest.mark.parametrize("letters", ["AGH", "HAB", "H", "ah", "DH"])
def test_h_is_a_row(load, header, letters):
    rows = "".join(f"{row},1,{n}00,{n}50,{n}70\n" for n, row in enumerate(letters, 1))
    result = load(f"{header}\n{rows}")
    assert firsts(result) == {f"{row.upper()}01": 100 * n for n, row in enumerate(letters, 1)}
    assert set(map(tuple, result.times.values())) == {(0, 1, 2)}


@pytest.mark.parametrize("label", ["S", "X", "T"])
def test_a_short_label_is_no_time_heading(load, label):
    result = load(f"Sample,Type,0 h,1 h\nwt,U,1,2\nko,{label},3,4\nmut,U,5,6\n")
    assert sorted(firsts(result).values()) == [1, 3, 5]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Time,ctl,,drug,", "ctl #1|ctl #2|drug #1|drug #2"),
        ("Time,ctl,,,drug,", "ctl #1|ctl #2|ctl #3|drug #1|drug #2"),
        ("Time,ctl,,blank,drug,", "ctl #1|ctl #2|blank|drug #1|drug #2"),
        ("Time,ctl,,,blank", "ctl #1|ctl #2|ctl #3|blank"),
        ("Time,ctl,,", "ctl #1|ctl #2|ctl #3"),
        ("Time,,ctl,,,drug,", "ctl #1|ctl #2|ctl #3|drug #1|drug #2|drug #3"),
        (",,ctl,,,drug,\nTime,1,2,3,1,2,3", "ctl 1|ctl 2|ctl 3|drug 1|drug 2|drug 3"),
        (",,ctl,,drug,\nTime,a,b,c,a,b", "ctl a|ctl b|ctl c|drug a|drug b"),
        (",,ctl,,drug\nTime,a,b,a,b", "ctl a|ctl b|drug a|drug b"),
        ("Time,,ctl,,,drug,\n,a,b,c,a,b,c", "ctl a|ctl b|ctl c|drug a|drug b|drug c"),
        ("Time,ctl,,drug,\n,r1,r2,r3,r4", "ctl r1|ctl r2|drug r3|drug r4"),
        ("Time,0,,,10,,", "0 #1|0 #2|0 #3|10 #1|10 #2|10 #3"),
        (",RAW,,HEK,\nTime,a,b,a,b", "RAW a|RAW b|HEK a|HEK b"),
        ("Well Row,A,H,H\nWell Col,1,1,2\nTime,S1,S2,S3", "A01|H01|H02"),
        ("Well,A1,A2\nGroup,g,g\nTime,S1,S2", "A01|A02"),
    ],
)
def test_a_heading_over_replicates_names_them_all(load, header, names):
    names = names.split("|")
    assert firsts(load(under(header, len(names)))) == {name: n for n, name in enumerate(names, 1)}


@pytest.mark.parametrize(
    ("header", "count"), [("Time,,ctl,,drug,,,", 7), ("Time,,,ctl,,drug,,", 7)]
)
def test_headings_whose_columns_are_unclear_are_refused(load, header, count):
    with pytest.raises(InputError, match="Save a plain table"):
        load(under(header, count))


@pytest.mark.parametrize(
    "header",
    [
        ",ctl,,,drug,,\nTime,Mean,SEM,N,Mean,SEM,N",
        ",,ctl,,,drug,\nTime,mean,sd,n,mean,sd,n",
        "Time,ctl,,,drug,,\n,Mean,SD,N,Mean,SD,N",
        "Time,ctl_mean,ctl_sd,ctl_n,drug_mean,drug_sd,drug_n",
        "Time,ctl,SD,N,drug,SD,N",
        "Time,ctl,SD,N,drug mean,drug SD,drug N",
        ",ctl,,,drug,,\nTime,Mean,Upper Limit,Lower Limit,Mean,Upper Limit,Lower Limit",
        "Time,ctl,,,drug,,",
    ],
)
def test_the_mean_of_a_triplet_is_the_series(load, header):
    result = load(f"{header}\n0,10,0.5,3,20,0.4,3\n1,11,0.6,3,21,0.7,2\n2,12,0.6,3,22,0.7,3\n")
    assert [(well[:3], first) for well, first in firsts(result).items()] == [
        ("ctl", 10),
        ("dru", 20),
    ]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Raw,,,Normalized,,\nTime,ctl,drug,Time,ctl,drug", ["ctl", "drug"]),
        ("Raw,,,Norm,,\nTime,ctl,drug,Time,ctl,drug", ["ctl", "drug"]),
        (",,,% of control,,\nTime,A1,A2,Time,A1,A2", ["A01", "A02"]),
        ("Raw data,,,Norm,,\nTime,A1,A2,Time,A1,A2", ["A01", "A02"]),
    ],
)
def test_normalised_copies_are_no_wells(load, header, names):
    result = load(f"{header}\n0,10,20,0,1,1\n1,11,24,1,1.1,1.2\n")
    assert firsts(result) == dict(zip(names, [10, 20], strict=True))


@pytest.mark.parametrize("gap", ["", ","])
def test_settings_in_the_margin_are_no_well(load, gap):
    result = load(f"Time,ctl,{gap}Setting,Value\n0,1,{gap}Passage,12\n1,2,{gap},\n2,3,{gap},\n")
    assert list(result.values) == ["ctl"]
    assert "'Setting', 'Value'" in result.remarks


def test_a_block_with_unheaded_times_is_refused(load):
    with pytest.raises(InputError, match="may hold other times"):
        load("Time (h),A1,A2,,,B1,B2\n0,1,2,,0.25,3,4\n1,1,2,,1.25,3,4\n")


def test_cycles_are_no_wells(load):
    def table(names):
        rows = (f"C{t + 1},{w},{t + n / 99},{n}\n" for t in range(4) for n, w in enumerate(names))
        return "Cycle,Where,Time,value\n" + "".join(rows)

    assert firsts(load(table(["A1", "B1"]))) == {"A01": 0, "B01": 1}
    with pytest.raises(InputError, match='well_column "Where"'):
        load(table(["left", "right"]))


def test_a_label_that_is_typed_once_stands_for_the_rows_below(load):
    result = load("Drug,Rep,0 h,1 h\nctl,1,1,9\n,2,2,9\nx,1,3,9\n,2,4,9\n")
    assert firsts(result) == {"ctl 1": 1, "ctl 2": 2, "x 1": 3, "x 2": 4}


@pytest.mark.parametrize(
    ("rows", "ranges", "wells"),
    [
        ([["Well", "t", "y"], ["A1", 0, 1], [None, 1, 2]], "A2:A3", {"A01": [1, 2]}),
        ([["t", "Well", "y"], [0, "A1", 1], [None, "A2", 2]], "A2:A3", {"A01": [1], "A02": [2]}),
        (
            [["Time course"], ["Time", "x", None, "y"], [None, "a", "b", "a"], [0, 1, 2, 3]],
            "A1:D1 A2:A3 B2:C2",
            {"x a": [1], "x b": [2], "y a": [3]},
        ),
    ],
)
def test_a_merged_cell_fills_its_range(parsed, saved, rows, ranges, wells):
    book = openpyxl.load_workbook(path := saved({"s": rows}, "merged.xlsx"))
    for cells in ranges.split():
        book.active.merge_cells(cells)
    book.save(path)
    assert parsed(path).values == wells


def test_hours_before_zero_may_run_across_or_be_durations(load, parsed):
    assert load("Well,-1,0,1\nA1,5,6,7\n").times == {"A01": [-1, 0, 1]}
    assert parsed([dt.timedelta(hours=-1.5), dt.timedelta(0)], [1, 2]).times == {"y": [-1.5, 0]}


@pytest.mark.parametrize("mark", ["OVRFLW", "OVER", "Overflow", "#SAT", ">4.0"])
def test_readings_over_the_range_are_named_with_well_and_hour(load, mark):
    wide = load(f"Time (min),A1,ctl\n0,1,1\n30,2,{mark}\n60,{mark},{mark}\n")
    assert wide.values == {"A01": [1, 2], "ctl": [1]}
    assert "over the reader's range were left out: A01 from 1 h, ctl from 0.5 h." in wide.remarks
    assert "B02 from 2 h" in load(f"well,time,value\nB2,3,{mark}\nB2,2,{mark}\nB2,1,5\n").remarks


def test_the_plates_of_a_long_table_are_experiments(saved):
    rows = (f"{p},{w},{t},{t}\n" for p in ("p1", "p2") for w in ("A1", "B1") for t in range(3))
    path = saved("plate,well,time,value\n" + "".join(rows))
    layout = saved("Plate,well,drug\np2,A1,y\np2,B1,x\np1,A1,x\np1,B1,y\n", "map.csv")
    plate = read(path, well_column="plate,well", layout=layout)
    assert plate.well.values.tolist() == ["p1:A01", "p1:B01", "p2:A01", "p2:B01"]
    assert layout_columns(plate) == ["experiment", "Plate", "drug"]
    assert plate["drug"].values.tolist() == [*"xyyx"]
    assert read(path, well_column="plate,well", wells="p2 A01").well.values.tolist() == ["p2:A01"]
