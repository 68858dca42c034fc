"""Layouts as labs type them: each well gets its own labels, or the layout is refused."""

import csv
import io
from decimal import Decimal

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from t2cd_bayes import InputError, read
from t2cd_bayes.plate import as_label, column_unit, label_number, layout_columns, remarks
from t2cd_bayes.readers.layouts.matching import with_layout

WELLS = ["A1", "A2", "B1", "B2"]
RUN = f"time (h),{','.join(WELLS)}\n0,1,2,3,4\n"


def as_text(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


@pytest.fixture(scope="module")
def plate(saved):
    return read(saved(RUN))


@pytest.fixture(scope="module")
def labelled(plate, saved):
    """The columns that a layout gives, each as one string, and the remarks."""

    def label(content, onto=plate):
        result = with_layout(onto, saved(content, "map.csv"))
        columns = {name: "|".join(result[name].values) for name in layout_columns(result)}
        return columns, " ".join(remarks(result))

    return label


@pytest.mark.parametrize(
    ("delimiter", "cells", "labels", "remark"),
    [
        (";", "0,625|1,250|2,500|5,000", "0.625|1.25|2.5|5", "read as 1.25"),
        (",", "1,250|2,500|12,5|0", "1.25|2.5|12.5|0", "read as 1.25"),
        (";", "1,250|2,500|5,000|0", "1.25|2.5|5|0", "--decimal"),
        (";", "500|1,000|2,000|0", "500|1,000|2,000|0", "read as 1000"),
        (";", "0,5|50|1.000|2.000", "0.5|50|1000|2000", "read as 1000"),
        (";", "500|1.000|2.000|0", "500|1000|2000|0", "read as 1000"),
        (",", "0.5|1,250|20,000|0", "0.5|1,250|20,000|0", "read as 1250"),
        (",", "1.125|125|1.250|1.25", "1.125|125|1.25|1.25", ""),
        ("\t", "0,5|0.5|2.5|1,250", "0.5|0.5|2.5|1.25", ""),
        (",", "20 000|5 000|500|0", "20000|5000|500|0", ""),
        (",", "10 µM|10 uM|10μM|100 nM", "10000|10000|10000|100", "numbers in nM"),
        (";", "0,625 µM|1,250 µM|1 mM|0", "0.625|1.25|1000|0", "numbers in µM"),
        (",", "1 mg/mL|10 ug/ml|5 mg/L|0 ng/ml", "1000|10|5|0", "numbers in ug/ml"),
        (",", "vehicle|2 uM|500 nmol/l|10 uM", "vehicle|2000|500|10000", "in nmol/l"),
        (",", "10%|2 %|0.5%|0", "10|2|0.5|0", "in %"),
        (",", "5 nM|1 uM|5 ng/ml|0 nM", "5 nM|1000 nM|5 ng/ml|0", "cannot be converted"),
        (",", "5|1 uM|2 uM|0", "5|1 uM|2 uM|0", "cannot be converted"),
        (",", "ctl|ctl|10 uM|10 uM", "ctl|ctl|10 uM|10 uM", ""),
        (",", "x 10 uM|x 10 µM|x 10uM|y", "x 10uM|x 10uM|x 10uM|y", "one group"),
        (",", "1G|2G|2L|3T3", "1G|2G|2L|3T3", ""),
        (",", "1|n/a|-|10", "1|||10", "blank for A2 (n/a), B1 (-)"),
        (",", "1 nM|#N/A|n.d.|1 uM", "1|||1000", "blank for A2"),
        (",", "none|drug|-|NA", "none|drug|-|", "blank for B2 (NA)"),
    ],
)
def test_a_column_is_read_as_a_whole(labelled, delimiter, cells, labels, remark):
    rows = [["well", "dose"], *zip(WELLS, cells.split("|"), strict=True)]
    columns, said = labelled(as_text(rows, delimiter))
    assert columns == {"dose": labels}
    assert remark in said


@pytest.mark.parametrize(
    ("layout", "column", "labels"),
    [
        ("well,dose,unit\nA1,5,nM\nA2,5,uM\nB1,0,\nB2,1,mM", "dose", "5|5000|0|1000000"),
        ("well,rep,Units,Conc\nA1,1,nM,5\nA2,2,uM,5", "Conc", "5|5000||"),
        ("well,a,b,b_unit,a_unit\nA1,1,1,nM,uM\nA2,1,1,uM,nM", "a", "1000|1||"),
        ("well,dose,unit\nA1,5,nM\nA2,5,ng/ml", "dose", "5 nM|5 ng/ml||"),
        ("well,dose,unit\nA1,5,nM\nA2,5,\nB1,5,uM", "dose", "5 nM|5|5000 nM|"),
        ("well,Dose (µM)\nA1,5\nA2,500 nM", "Dose (µM)", "5|0.5||"),
        ("well,dose,unit\nA1,5,nM\nA2,5,uM\nTotal,10,", "dose", "5|5000||"),
        ("well,passage,unit\nA1,5,left\nA2,6,right", "passage", "5|6||"),
    ],
)
def test_a_unit_may_stand_beside_the_doses_or_above_them(labelled, layout, column, labels):
    assert labelled(layout)[0][column] == labels


def test_a_group_can_be_named_as_it_was_typed(plate):
    layout = pd.DataFrame({"well": WELLS, "dose": ["0", "100 nM", "2 µM", "2 uM"]})
    plate = with_layout(plate, layout)
    assert column_unit(plate, "dose") == "nM"
    typed = ["2 uM", "2µM", "2000 nM", "0 nM", "x / 100 nM", "3 uM"]
    assert [as_label(plate, t) for t in typed] == ["2000", "2000", "2000", "0", "x / 100", "3 uM"]


@pytest.mark.parametrize(
    "layout",
    [
        'well,x\n"A1, A2",a\nB1;B2,b',
        "x,wells\na,A1 A2\nb,B1 and B2",
        "well,x\nA1-A2,a\nb01 – b02,b",
        'well,x\nA1-2,a\n"B1,2",b',
        "well,x\nA1:A12,a\nB1 to H2,b",
        "row,column,x\nA,1-2,a\nB-D,1 2,b",
        'row,col,x\n1,"1, 2",a\n2,1:12,b',
        "well,x\nWell A1,a\nA2,a\nB1/B2,b",
    ],
)
def test_a_cell_may_list_wells(labelled, layout):
    assert labelled(layout)[0] == {"x": "a|a|b|b"}


def test_a_range_is_a_rectangle_and_what_matches_nothing_is_named(labelled):
    columns, said = labelled('well,x\nA1:B1,a\n"A2, Z9",b\nB2-A1,c')
    assert columns == {"x": "a|b|a|"}
    assert "not in the data: Z9, B2-A1" in said


def test_numbered_wells_match_with_or_without_the_word(labelled, saved):
    worded = read(saved("t,Well 101,Well 102,Well 111\n0,1,2,3\n"))
    assert labelled("well,x\n101-110,a\n111,b", worded)[0] == {"x": "a|a|b"}
    bare = read(saved("t,101,102\n0,1,2\n"))
    assert labelled("well,x\nWell 102,a\nwell101,b", bare)[0] == {"x": "b|a"}


def test_a_second_compound_is_kept(labelled):
    columns, _ = labelled("well,drug,dose\nA1,x,5\n,y,2\n,z,3\nA2,x,5\n,see notes,\n")
    assert columns == {
        "drug": "x + y + z|x||",
        "dose": "5|5||",
        "dose_2": "2|||",
        "dose_3": "3|||",
    }


@pytest.mark.parametrize(
    ("layout", "second"),
    [
        (",1,2\nA,a,a\n,1,2\nB,b,b\n,1,2", "1|2|1|2"),
        (",1,2\nA,a,a\n,5,5\nB,b,b\n,7,7", "5|5|7|7"),
        (",1,2\nA,a,a\nB,b,b\n,7,7", "||7|7"),
        (",1,2\nA,a,a\nA,c,d\nB,b,b\nB,e,", "c|d|e|"),
        (",1,2\nA,a,a\nB,b,b\n,1,2\nA,c,d\nB,e,f", "c|d|e|f"),
    ],
)
def test_a_grids_second_line_is_a_second_column(labelled, layout, second):
    assert labelled(layout)[0] == {"condition": "a|a|b|b", "condition_2": second}


def test_text_around_a_layout_is_named(labelled):
    assert "'a = 5 uM'" in labelled(",1,2,,\nA,a,a,,a = 5 uM\nB,b,b,,")[1]
    assert "no well in lines 1, 4" in labelled("HeLa,\nwell,x\nA1,a\n,b\nA2,c")[1]


def test_a_long_table_gives_the_columns_that_are_constant_in_a_well(labelled):
    rows = "".join(f"{t},{w},{n},{t + n}\n" for n, w in enumerate(WELLS) for t in range(3))
    columns, said = labelled("time,well,dose,value\n" + rows)
    assert columns == {"dose": "0|1|2|3"}
    assert "left out: time, value" in said


def listing(label, heading="drug"):
    return [["well", heading], ["A1", label]]


def grid(label, corner=None):
    return [[corner, 1, 2], ["A", label]]


@pytest.fixture
def matched(saved):
    """The label of A1 in each run. A dict of sheets is one workbook, and pairs are files."""

    def match(runs, layouts, column="drug"):
        if isinstance(layouts, dict):
            paths = [saved(layouts, "maps.xlsx")]
        else:
            paths = [saved(as_text(rows), f"maps/{name}.csv") for name, rows in layouts]
        plate = read([saved(RUN, f"{r}.csv") for r in runs.split()], layout=paths, wells="A1")
        return "".join(plate[column].values), " ".join(remarks(plate))

    return match


@pytest.mark.parametrize("form", [list, dict])
@pytest.mark.parametrize(
    ("runs", "names", "labels", "how"),
    [
        ("exp1 exp2", "exp2_layout exp1_layout", "yx", "name"),
        ("exp1 exp10", "Exp10 EXP01", "yx", "name"),
        ("mon mon_b", "mon_b_map mon_map", "yx", "name"),
        ("run_a run_b", "map_b map_a", "yx", "name"),
        ("day2 day1", "plate1 plate2", "yx", "name"),
        ("mon tue", "second first", "xy", "order"),
        ("mon tue", "usual tue_map", "xy", "order"),
        ("exp3 exp1", "exp1 exp2 exp3", "zx", "name"),
        ("exp2", "exp1 exp2", "y", "name"),
    ],
)
def test_layouts_go_with_their_experiments(matched, form, runs, names, labels, how):
    layouts = form(zip(names.split(), map(listing, "xyz"), strict=False))
    found, said = matched(runs, layouts)
    assert found == labels
    assert f"matched by {how}" in said


def test_grids_go_with_their_experiments_or_are_columns(matched):
    sheets = {"Plate 1": grid("x"), "Plate 2": grid("y")}
    assert matched("mon tue", sheets, "condition")[0] == "xy"
    assert matched("mon tue", {"drug": grid("x"), "cell": grid("y")})[0] == "xx"
    assert (
        matched("mon tue", {"Layout": grid("x", "drug"), "Layout (2)": grid("y", "drug")})[0]
        == "xy"
    )
    stacked = [["tue"], *grid("x", "drug"), [], ["mon"], *grid("y", "drug")]
    assert matched("mon tue", [("both", stacked)])[0] == "yx"


def test_layouts_with_other_columns_add_them(matched):
    layouts = [("a", listing("x")), ("b", listing("y", "cell"))]
    assert (matched("mon tue", layouts)[0], matched("mon", layouts, "cell")[0]) == ("xx", "y")


def test_doses_of_several_layouts_get_one_unit(matched):
    assert (
        matched("mon tue", [("a", listing("5 uM")), ("b", listing("7 nM", "Drug"))])[0] == "50007"
    )


@pytest.mark.parametrize(
    ("runs", "names", "cause"),
    [
        ("mon tue wed", "a b", "not clear which"),
        ("mon tue", "tue_map other", "not clear which"),
        ("mon", "a b", "lists A01 twice"),
    ],
)
def test_layouts_that_cannot_be_matched_are_refused(matched, runs, names, cause):
    with pytest.raises(InputError, match=cause):
        matched(runs, list(zip(names.split(), map(listing, "xy"), strict=True)))


DOSES = st.sampled_from(["0", "0.5", "1.25", "12.5", "625", "1250", "2500", "10000"]).map(Decimal)
ROWS = st.tuples(st.sampled_from(["ctl", "none", "drug é", "a, b"]), st.none() | DOSES)


@settings(max_examples=60)
@given(
    runs=st.lists(st.lists(ROWS, min_size=4, max_size=4), min_size=1, max_size=2),
    shape=st.sampled_from(["list", "unit column", "lists of wells", "grids", "two lines"]),
    style=st.sampled_from([",.", "\t.", ";,", "sheets"]),
    decimals=st.sampled_from(["f", ".5f"]),
    missing=st.sampled_from(["", "NA", "n/a", "#N/A"]),
    random=st.randoms(),
)
def test_a_written_layout_gives_its_labels_back(
    saved, runs, shape, style, decimals, missing, random
):
    def dose(nanomolar):
        if nanomolar is None:
            return [missing, ""]
        unit = random.choice(["nM", "uM", "µM"])
        number = format(nanomolar / (1 if unit == "nM" else 1000), decimals)
        return [number.replace(".", "," if style == ";," else "."), unit]

    def written(labels):
        cells = {w: (drug, *dose(x)) for w, (drug, x) in zip(WELLS, labels, strict=True)}
        if shape == "unit column":
            return [["well", "drug", "dose", "unit"], *([w, *own] for w, own in cells.items())]
        cells = {w: (drug, f"{x} {unit}".strip()) for w, (drug, x, unit) in cells.items()}
        if shape == "list":
            return [["well", "drug", "dose"], *([w, *own] for w, own in cells.items())]
        if shape == "lists of wells":
            groups = {own: [w for w in cells if cells[w] == own] for own in cells.values()}
            return [["drug", "dose", "wells"], *([*k, ", ".join(w)] for k, w in groups.items())]
        a, b, c, d = ([cells[f"{r}{n}"][i] for n in "12"] for i in (0, 1) for r in "AB")
        if shape == "grids":
            return [["drug", 1, 2], ["A", *a], ["B", *b], ["dose", 1, 2], ["A", *c], ["B", *d]]
        return [["drug", 1, 2], ["A", *a], [None, *c], ["B", *b], [None, *d]]

    sheets = {f"run{n} map": written(labels) for n, labels in reversed([*enumerate(runs)])}
    if style == "sheets":
        layouts = [saved(sheets, "maps.xlsx")]
    else:
        layouts = [saved(as_text(rows, style[0]), f"{name}.csv") for name, rows in sheets.items()]
    plate = read([saved(RUN, f"run{n}.csv") for n in range(len(runs))], layout=layouts)
    drugs, doses = zip(*sum(runs, []), strict=True)
    assert plate["drug"].values.tolist() == list(drugs)
    if any(doses):
        name = "drug_2" if shape == "two lines" else "dose"
        for label, nanomolar in zip(plate[name].values.tolist(), doses, strict=True):
            number, _, unit = label.partition(" ")
            scale = 1 if (unit or column_unit(plate, name)) == "nM" else 1000
            assert (label_number(number) * scale if label else None) == nanomolar
