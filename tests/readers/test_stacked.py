"""Several tables in one file, and tables with the times across."""

import pandas as pd
import pytest

from t2cd_bayes import InputError

FIRST = "Time (h),A1,A2\n0,1,2\n1,3,4\n2,5,6\n"
ROWS = "0.01,7,8\n1.01,9,10\n2.01,11,12\n"
SECOND = "Time (h),A1,A2\n" + ROWS


def turned(table):
    return "".join(
        ",".join(cells) + "\n"
        for cells in zip(*(r.split(",") for r in table.split("\n")[:-1]), strict=True)
    )


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (f"600\n\n{FIRST}\nGFP:485,528\n\n{SECOND}", "GFP"),
        (f"GFP\n{FIRST}600\n{SECOND}", "600"),
        (f"Blank 600,,\n,,\n{FIRST},,\n600,,\n,,\n{SECOND}", "600"),
        (f"raw\n{FIRST}\ncorrected\n{SECOND}", "corrected"),
        (f"Blank Read 1:600\n{FIRST}\nRead 1:600\n{SECOND}", "600"),
        (FIRST + SECOND, "block 2"),
        (f"{FIRST}\n,A1,A2\n{ROWS}", "block 2"),
        (f"red\n{turned(FIRST)}\ngreen\n{turned(SECOND)}", "green"),
        (
            f"Label: OD\nStart Time:,9:00\n{turned(FIRST)}End Time:,9:30\n\nLabel: GFP\n"
            f"Start Time:,9:00\nCycle Nr.,1,2,3\n{turned(SECOND)}",
            "GFP",
        ),
        ("Time,A1,A2,Time,A1,A2\n0,1,2,0.01,7,8\n1,3,4,1.01,9,10\n2,5,6,2.01,11,12\n", "block 2"),
        (
            "OD,,,GFP,,\nTime,A1,A2,Time,A1,A2\n0,1,2,0.01,7,8\n1,3,4,1.01,9,10\n2,5,6,2.01,11,12\n",
            "GFP",
        ),
        ("Time,A1_OD,A1_GFP,A2_OD,A2_GFP\n0.01,1,7,2,8\n1.01,1,9,2,10\n2.01,1,11,2,12\n", "GFP"),
    ],
)
def test_blocks_over_the_same_hours_are_quantities(load, content, name):
    with pytest.raises(InputError, match=f"quantity: .*{name}"):
        load(content)
    result = load(content, quantity=name)
    assert result.values == {"A01": [7, 9, 11], "A02": [8, 10, 12]}
    assert result.times["A02"] == [0.01, 1.01, 2.01]


def test_a_title_may_be_a_frequency_or_the_heading_of_the_values(load):
    by_frequency = f"500 Hz\n{FIRST}\n4 kHz\n{SECOND}"
    assert load(by_frequency).values["A01"] == [7, 9, 11]
    assert load(by_frequency, frequency=500).values["A01"] == [1, 3, 5]
    long = "Well,Time,OD\nA1,0,1\nA1,1,2\nWell,Time,GFP\nA1,0,5\nA1,1,6\n"
    assert load(long, quantity="GFP").values == {"A01": [5, 6]}
    with pytest.raises(InputError, match="quantity takes OD, GFP"):
        load(long, quantity="RFP")


def test_a_table_of_extras_is_not_joined_to_the_wells(load):
    content = FIRST + "\nTime (h),Mean,SD\n0,1.5,0.5\n"
    assert list(load(content).values) == ["A01", "A02"]
    assert list(load(content, keep="mean").values) == ["A01", "A02", "Mean"]


def test_reads_are_not_joined_even_if_one_follows_the_other(load):
    with pytest.raises(InputError, match="quantity: OD600, GFP"):
        load(f"OD600\n{FIRST}\nGFP\nTime (h),A1,A2\n3,7,8\n")


@pytest.mark.parametrize("between", ["", "\n", "\ncorrected\n", "\n,3,4\n"])
def test_runs_with_no_header_between_them_are_refused(load, between):
    with pytest.raises(InputError, match="pasted together.*Save a plain table"):
        load(FIRST + between + "0.01,1,2\n1.01,3,4\n2.01,5,6\n")


@pytest.mark.parametrize("header", ["\n,B1,B2", ",B1,B2", "\nplate 2\n,B1,B2", "Time (h),B1,B2"])
def test_a_second_block_keeps_its_wells_and_its_clock(load, header):
    result = load(f"{FIRST}{header}\n{ROWS}")
    assert result.values == {
        "A01": [1, 3, 5],
        "A02": [2, 4, 6],
        "B01": [7, 9, 11],
        "B02": [8, 10, 12],
    }
    assert result.times["B01"] == [0.01, 1.01, 2.01]


@pytest.mark.parametrize("header", ["\n,3,4", "Time (h),3,4", "\n,x,y"])
def test_a_second_block_need_not_have_positions(load, header):
    result = load(f"{FIRST.replace('A', '')}{header}\n{ROWS.replace('.01', '')}")
    assert list(result.values.values()) == [[1, 3, 5], [2, 4, 6], [7, 9, 11], [8, 10, 12]]


@pytest.mark.parametrize(
    "pages",
    [
        ["2024-05-01 22:00", "2024-05-01 23:00", "2024-05-02 00:00", "2024-05-02 01:00"],
        ["22:00", "23:00", "00:00", "01:00"],
        ["1704445200000", "1704448800000", "1704452400000", "1704456000000"],
    ],
)
def test_pages_share_one_clock(load, pages):
    content = "Time,A1\n{},1\n{},2\n\nTime,A1\n{},3\n{},4\n".format(*pages)
    result = load(content)
    assert (result.times, result.values) == ({"A01": [0, 1, 2, 3]}, {"A01": [1, 2, 3, 4]})


def test_a_dated_page_may_follow_a_pause(load):
    page = "Time,A1\n2024-05-0{0} 09:00,1\n2024-05-0{0} 10:00,2\n"
    assert load(page.format(1) + page.format(3)).times == {"A01": [0, 1, 48, 49]}


def test_other_tables_around_the_readings_are_left_out(load):
    above = "Kinetic,Runtime 2:00:00 (HH:MM:SS)\nRead,600\nLayout\n,1,2,3,4\nA,w,x,y,z\n\n"
    result = load(f"{above}{FIRST}\ndose,effect,error\n10,0.5,0.1\n")
    assert result.values == {"A01": [1, 3, 5], "A02": [2, 4, 6]}
    assert "table under line 12" in result.remarks


@pytest.mark.parametrize("line", ["\n,x,y", "dose,B1,B2"])
def test_a_line_that_may_head_other_wells_is_refused(load, line):
    with pytest.raises(InputError, match="heading"):
        load(f"{FIRST}{line}\n3,7,8\n")


WELLS = "A1,1,2,3\nB2,4,5,6\n"


@pytest.mark.parametrize(
    "content",
    [
        "Time (min),0,30,60\n" + WELLS,
        "Well,0,0.5,1\n" + WELLS,
        "Well (min),0,30,60\n" + WELLS,
        "Raw data\n,0s,1800s,3600s\n,37 °C,37 °C,37 °C\n" + WELLS,
        "Sample,0:00:00,0:30:00,1:00:00\n" + WELLS,
        "Well,2024-05-01 09:00,2024-05-01 09:30,2024-05-01 10:00\n" + WELLS,
        "System,,x\nTime:,,9:00 AM\nCycle Nr.,1,2,3\n"
        "Time [s],0,1800,3600\nTemp. [°C],37,37,37\n" + WELLS + "\nEnd Time:,10:00\n",
        "Time [s],0,1800,3600\nTime [h],0,0.5,1\n" + WELLS + "Mean,2.5,3.5,4.5\n",
        "Time (h),0,0.5,1\n" + WELLS + "\nWell,Rate,Lag\nA1,9,9\n",
        "Time (h),0,0.5,1\nA1,1,2,3\nTime (min),0,30,60\nB2,4,5,6\n",
        ",Cycle,1,2,3\nWell,Time(s),0,1800,3600\nA1,,1,2,3\nB2,,4,5,6\n",
        "Well,Group,0 h,0.5 h,1 h,Slope\nA1,ctl,1,2,3,9\nB2,ctl,4,5,6,9\n",
        "1 h,0.5 h,0 h,Well\n3,2,1,A1\n6,5,4,B2\n",
        "1 h,Well,0 h,0.5 h\n3,A1,1,2\n6,B2,4,5\n",
        "Well,Dose,0 h,0.5 h,1 h\nA1,5,1,2,3\nB2,50,4,5,6\n",
        "Well Row,Well Col,Content\n,,Time,0 h,0 h 30 min,1 h\nA,1,X1,1,2,3\nB,2,X2,4,5,6\n",
        {"Notes": [["x"]], "Data": [["Time (h)", 0, 0.5, 1], ["A1", 1, 2, 3], ["B2", 4, 5, 6]]},
    ],
)
def test_times_across(load, content):
    result = load(content)
    assert result.values == {"A01": [1, 2, 3], "B02": [4, 5, 6]}
    assert result.times == {"A01": [0, 0.5, 1], "B02": [0, 0.5, 1]}


def test_a_frame_may_have_its_times_across(parsed):
    result = parsed(pd.DataFrame([[1, 2], [3, 4]], index=["ctl", "drug"], columns=[0, 24]))
    assert (result.times["drug"], result.values["drug"]) == ([0, 24], [3, 4])


@pytest.mark.parametrize(
    ("content", "times"),
    [
        ("Time (h),0,24,48\n1,5,6,7\n2,8,9,10\n", [0, 24, 48]),
        ("Time (h),0,2,4\n1,5,6,7\n7,8,9,10\n", [0, 2, 4]),
        ("Well,1,2,3\n1,5,6,7\n2,8,9,10\n", [1, 2, 3]),
    ],
)
def test_numbers_both_ways_need_the_shape(load, content, times):
    with pytest.raises(InputError, match="shape=.across"):
        load(content)
    result = load(content, shape="across")
    assert (result.times["1"], result.values["1"]) == (times, [5, 6, 7])


def test_shape_wide_takes_the_numbers_above_for_wells(load):
    assert load("Time,0,24\n1,5,6\n2,8,9\n", shape="wide").values == {"0": [5, 8], "24": [6, 9]}
