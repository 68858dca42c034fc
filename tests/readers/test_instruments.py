"""Small files in each instrument's layout."""

import math

import pytest

from t2cd_bayes import InputError, read
from t2cd_bayes.plate import marks

ABP = """[ECIS_Parameters]
FileType = ABP
WellNum = 96
Frequency = 62.5, 4000,

[Headings]
Index, Time, R 62.5, X 62.5, R 4000, X 4000,
[Data]
T1W2 = 0.01 , 9000, -40000, 300, -400
T1W9 = 0.02 , 9100, -41000, 600, -800
T2W2 = 0.51 , 9200, -42000, 500, -1200
T2W9 = 0.52 , 9300, -43000, 800, -1500

[Comments]
<Pause Start> Time: 0.1
<Pause End> Time: 0.4
<Mark> Time: 0.45
<ResampleTime>
</ResampleTime>
"""
MODELLED = """[ECIS_Parameters]
FileType , RBA
Wells , 1, 2, 3
Frequency , 4000,
[Headings]
Time (hrs), Rb (ohm.cm^2), Alpha (cm.ohm^0.5), Rb (ohm.cm^2), Alpha (cm.ohm^0.5),
Well ID, A01, A01,C02, C02,
[Data]
48.00,0.00,5.10,1.20,6.10
48.15,0.30,5.20,1.40,6.20
"""
CELLZSCOPE = "\ufeff" + "".join(
    f"C:\\runs\\one.cZsx\nParameter : {name}\n\ntime (h),{wells}\n"
    f",with reference: D1,with reference: D1\n0.1,{a},\n0.4,{a + 1},{a + 2}\n\n\n"
    for name, wells, a in [
        ("Ccl(µF/cm²)", "A1,B1", 1),
        ("TER(Ω·cm²)", "B1,A1", 20),
        ("n()", "A1,B1", 5),
    ]
)


def test_raw_ecis_defaults_to_resistance_at_4000_hz(load):
    result = load(ABP)
    assert result.times == {"A02": [0.02, 0.52], "B01": [0.01, 0.51]}
    assert result.values == {"A02": [600, 800], "B01": [300, 500]}
    assert (result.plate.quantity, result.plate.unit) == ("R", "ohm")
    for remark in "4000 Hz", "paused from 0.1 h to 0.4 h", "marks at 0.45 h", "resampled":
        assert remark in result.remarks


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({"quantity": "z"}, 500),
        ({"quantity": "X"}, -400),
        ({"quantity": "capacitance"}, 1e9 / (2 * math.pi * 4000 * 400)),
        ({"frequency": 62.5}, 9000),
    ],
)
def test_raw_ecis_quantities(load, options, first):
    assert load(ABP, **options).values["B01"][0] == pytest.approx(first)


@pytest.mark.parametrize(("station", "wells"), [("16", ["A02", "B01"]), ("48", ["W2", "W9"])])
def test_the_station_numbers_the_wells(load, station, wells):
    assert load(ABP.replace("= 96", f"= {station}")).values == dict(
        zip(wells, [[300, 500], [600, 800]], strict=True)
    )


def test_pauses_and_marks_are_on_the_plate(load, saved):
    assert marks(load(ABP.replace("0.45", "0.45 hrs, drug added"), wells="A2").plate) == [
        {"experiment": "", "time": 0.1, "text": "Pause start"},
        {"experiment": "", "time": 0.4, "text": "Pause end"},
        {"experiment": "", "time": 0.45, "text": "Mark: drug added"},
    ]
    assert marks(load(MODELLED).plate) == []
    marked = (MODELLED + "[Comments]\n<Mark> Time: 48.1\n").replace(",", ";").replace(".", ",")
    plate = read([saved(MODELLED, "mon.csv"), saved(marked, "tue.csv")])
    assert marks(plate) == [{"experiment": "tue", "time": 48.1, "text": "Mark"}]


def test_a_raw_row_that_lost_a_cell_is_left_out(load):
    result = load(ABP.replace(" 9200,", ""), frequency=62.5)
    assert result.values["B01"] == [9000]
    assert "line 11" in result.remarks


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (ABP, {"frequency": 500}, "frequency takes 62.5, 4000"),
        (ABP, {"quantity": "Rb"}, "quantity takes R, X, Z, C"),
        (ABP.split("T1W2")[0], {}, "no data rows"),
        (MODELLED.split("48.00")[0], {}, "no data rows"),
        (MODELLED.replace(",C02, C02,", ""), {}, "has 2 wells"),
        ({"Cover": [["a"]], "Well Graph": [["Time Point(s)", "A1"], [0, 1]]}, {}, "Well Graph"),
    ],
)
def test_refusals(load, content, options, cause):
    with pytest.raises(InputError, match=cause):
        load(content, **options)


@pytest.mark.parametrize("content", [ABP, MODELLED, CELLZSCOPE], ids=["raw", "modelled", "cellz"])
def test_saving_again_from_a_spreadsheet_changes_nothing(load, content):
    clean = load(content)
    padded = content.replace("\n", ",,,\r\n")
    for again in padded, padded.replace(",", ";").replace(".", ",").encode("utf-16"):
        result = load(again)
        assert (result.times, result.values) == (clean.times, clean.values)


def test_the_modelled_export_trusts_well_id(load):
    assert load(MODELLED).values == {"A01": [0, 0.3], "C02": [1.2, 1.4]}
    assert load(MODELLED, quantity="alpha").values["C02"] == [6.1, 6.2]


@pytest.mark.parametrize(
    "names", ["A1,A1,A1,B1,B1,B1", ",A1,,,B1,", "A1,B1", "Well ID,A1,A1,,B1,B1"]
)
def test_the_data_export_has_a_block_for_each_frequency(load, names):
    heading = ",".join(["Time(hrs),Imp.(ohm),Res.(ohm)"] * 2)
    content = "[ECIS_Parameters]\nFrequency, 500, 4000\n" + "".join(
        f"Frequency, {f}\n{heading}\n{names}\n0,{f + 1},{f + 2},0.1,{f + 3},{f + 4}\n"
        for f in (500, 4000)
    )
    result = load(content)
    assert (result.times, result.values) == (
        {"A01": [0], "B01": [0.1]},
        {"A01": [4002], "B01": [4004]},
    )
    assert load(content, quantity="Z", frequency=500).values == {"A01": [501], "B01": [503]}


def test_the_ecis_workbook_has_a_sheet_for_each_quantity_and_frequency(load):
    book = {"Details": [["Date", "today"]], "Comments": [["<Mark> Time: 3"]]}
    for value, name in enumerate(["Z 1000 Hz", "R 1000 Hz", "R 4000 Hz"]):
        book[name] = [["Time (hrs)", f"A1 {name[0]}"], [0.5, value]]
    assert load(book).values == {"A01": [2]}
    assert "marks at 3 h" in load(book).remarks
    assert load(book, quantity="Z").values == {"A01": [0]}
    assert load(book, sheet="r 1000 hz").values == {"A01": [1]}


def test_the_xcelligence_table_is_timed_by_its_finer_clock(load):
    result = load(
        "24:00:00\n\t\tExperiment ID: 1\nTime-Interval(Hour)\tTime-Interval\tY (A1)\n"
        "0\tT00:00:00,0\t0\n0\tT00:00:09,0\t-0,01\n25,01\tT25:00:27,0\t1,5\n"
    )
    assert result.times == {"A01": [0, 0.0025, 25.0075]}
    assert result.values == {"A01": [0, -0.01, 1.5]}


def test_the_xcelligence_workbook_and_its_layout(load, saved):
    grids = []
    for i, clock in enumerate(["0:00:00", "30:30:00"]):
        grids += [[f"Cell Index at: {clock}"], [None, 1, 2], ["A", i, i + 2], ["B", 7103, None], []]
    book = {
        "Layout": [[None, 1, 2], ["A", "cells\ndrug\n", "cells\n"], ["B", "medium"]],
        "Cell Index": grids,
        "Well Graph": [["Time Point(s)", "A1"], [0, 9]],
    }
    result = load(book, layout=saved(book, "same.xlsx"))
    assert result.values == {"A01": [0, 1], "A02": [2, 3], "B01": [7103, 7103], "B02": []}
    assert result.times["A01"] == [0, 30.5]
    assert list(result.plate.condition.values) == ["cells drug", "cells", "medium", ""]


def test_cellzscope_blocks_have_their_own_order_of_wells(load):
    result = load(CELLZSCOPE)
    assert result.values == {"A01": [22], "B01": [20, 21]}
    assert result.remarks == "Took TER; --quantity also takes Ccl, n."
    assert load(CELLZSCOPE, quantity="ccl").values == {"A01": [1, 2], "B01": [3]}


def test_cellzscope_spectra(load):
    content = "".join(
        f"Well: {well} - insert\nSpectrum: Run.{run} measured at 20/02/2024 0{run}:30:00 PM\n\n"
        "frequency (Hz),impedance magnitude (Ohm),phase (deg)\n"
        f"10.00,{9 * level + run},-60\n3900.00,{level + run},-{run}\n\n"
        for well, level in (("A1", 100), ("B2", 200))
        for run in (1, 2)
    )
    result = load(content)
    assert result.values == {"A01": [101, 102], "B02": [201, 202]}
    assert result.times["B02"] == [0, 1]
    assert load(content, frequency=10).values["A01"] == [901, 902]
    assert load(content, quantity="phase").values["A01"] == [-1, -2]


@pytest.mark.parametrize("content", [ABP, MODELLED, "time;A1\n0,5;1\n"], ids=["raw", "rb", "plain"])
def test_each_line_may_be_in_one_cell(load, content):
    lines, clean = content.splitlines(), load(content)
    for again in {"s": [[line] for line in lines]}, "".join(f'"{line}"\n' for line in lines):
        result = load(again)
        assert (result.times, result.values) == (clean.times, clean.values)


def test_a_workbook_with_several_tables_needs_sheet(load):
    one, two = ([[], [None, "time", "A1"], [None, 0, value]] for value in (1, "2,5"))
    assert load({"Notes": [["Date", "1 Feb 2024"]], "one": one}).values == {"A01": [1]}
    with pytest.raises(InputError, match="sheet: one, two"):
        load({"one": one, "two": two})
    assert load({"one": one, "two": two}, sheet="two").values == {"A01": [2.5]}
