"""Every way of telling the time gives hours."""

import datetime as dt

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from t2cd_bayes import InputError


def table(heading, times):
    return f"{heading}\tA1\n" + "".join(f"{time}\t{i}\n" for i, time in enumerate(times.split("|")))


@pytest.mark.parametrize(
    ("heading", "times", "hours"),
    [
        ("x", "48|48.5", [48, 48.5]),
        ("Time (min)", "0|90", [0, 1.5]),
        ("time_s", "0|5400", [0, 1.5]),
        ("ElapsedSeconds", "0|5400", [0, 1.5]),
        ("t [d]", "0|0.5", [0, 12]),
        ("Minutes", "0|90", [0, 1.5]),
        ("time", "0|30 min|1.5 h", [0, 0.5, 1.5]),
        ("time", "0:00:00|T89:30:00,0|99:22:30", [0, 89.5, 99.375]),
        ("time", "0 days 23:00:00|1 days 01:30:00", [23, 25.5]),
        ("Time (mm:ss)", "00:00|90:00", [0, 1.5]),
        ("time", "2:00|0:00|1:30", [0, 1.5, 2]),
        ("time", "22:30|23:30|00:30|01:30", [0, 1, 2, 3]),
        ("time", "01:30|00:30|23:30|22:30", [0, 1, 2, 3]),
        ("time", "11:30 AM|12:30 PM|1:30 PM", [0, 1, 2]),
        ("time", "2024-02-28T23:00|2024-03-01 00:30:00", [0, 25.5]),
        ("time", "2024-03-31T01:30+01:00|2024-03-31T03:30+02:00", [0, 1]),
        ("Date", "31/01/2024 23:00|01/02/2024 01:00", [0, 2]),
        ("Date", "1/31/24 11:00 PM|2/1/24 1:00 AM", [0, 2]),
        ("Date", "01.02.2024 23:00|02.02.2024 01:00", [0, 2]),
        ("Date", "01/02/2024 10:00|01/02/2024 12:00", [0, 2]),
        ("Timestamp", "31-Jan-2024 23:00|Feb 1, 2024 01:00", [0, 2]),
        ("Date\tTime", "2024-02-01\t23:00|2024-02-02\t23:30", [0, 24.5]),
        ("Date\tHours", "2024-02-01\t3|2024-02-01\t4", [3, 4]),
        ("Day\tTime", "1\t10:00|2\t11:00", [10, 35]),
        ("Time (d:hh:mm)", "0:23:00|1:01:30", [23, 25.5]),
        ("Time [dd:hh:mm:ss]", "00:23:00:00|01:01:30:00", [23, 25.5]),
        ("Time (days:hours)", "0:23|1:01", [23, 25]),
        ("Time (min:sec)", "00:00|90:00", [0, 1.5]),
        ("Time from day 0 in hours", "0|2", [0, 2]),
        ("Minutes since day 1", "0|30", [0, 0.5]),
        ("Time after 24 h starvation (min)", "0|30", [0, 0.5]),
        ("Time (days after seeding)", "0|1", [0, 24]),
        ("Time_dd_hh_mm", "00:23:00|01:01:00", [23, 25]),
        ("Time (d hh:mm)", "0 23:00|1 01:00", [23, 25]),
        ("Time since second feeding", "0|2", [0, 2]),
        ("Hours from day one", "0|2", [0, 2]),
        ("Zeit (Std)", "0|2", [0, 2]),
        ("Std", "0|2", [0, 2]),
        ("Time A1", "0|2", [0, 2]),
        ("Incubation time", "0|2", [0, 2]),
        ("time", "-01:30:00|−0:30:00|0:00:00|+0:30:00", [-1.5, -0.5, 0, 0.5]),
        ("time", "-0:45|-0:15|25:00", [-0.75, -0.25, 25]),
        ("time", "-1 days +22:30:00|-1 day, 23:00:00|0 days 01:00:00", [-1.5, -1, 1]),
        ("Time (d:hh:mm)", "-1:02:00|0:01:00", [-26, 1]),
        ("time", "-1 h 30 min|−30 min|0|1 h", [-1.5, -0.5, 0, 1]),
        ("time", "Day -1|Day 0", [-24, 0]),
        ("time", "0 h|0 h 15 min|1d02h30m", [0, 0.25, 26.5]),
        ("time", "Day 0|Day 2", [0, 48]),
        ("timestamp", "1704445200000|1704447000000", [0, 0.5]),
        ("Time\tExposure time (ms)", "0\t100|2\t200", [0, 2]),
        ("Time of treatment (h)\tTime", "24\t0|24\t2", [0, 2]),
        ("Time point\tTime", "1\t0:00:00|2\t0:30:00", [0, 0.5]),
    ],
)
def test_times_become_hours(load, heading, times, hours):
    assert load(table(heading, times)).times == {"A01": hours}


@pytest.mark.parametrize(
    ("heading", "times", "option", "hours"),
    [
        ("time", "01/02/2024 23:00|02/02/2024 01:00", {"date_order": "dmy"}, [0, 2]),
        ("time", "45323.5|45324", {"time_unit": "d"}, [0, 12]),
        ("time", "1700000000|1700001800", {"time_unit": "s"}, [0, 0.5]),
        ("time", "0:22:00|0:23:00|1:00:00|1:01:00", {"time_unit": "d"}, [22, 23, 24, 25]),
        ("time", "0:12:00:00|1:00:00:00", {"time_unit": "d"}, [12, 24]),
        ("Time (h) (min)", "0|30", {"time_unit": "min"}, [0, 0.5]),
        ("Tempo minuti", "0|30", {"time_unit": "min"}, [0, 0.5]),
        ("Tijd in dagen", "0|1", {"time_unit": "d"}, [0, 24]),
        ("time_dakika", "0|30", {"time_unit": "min"}, [0, 0.5]),
        ("时间/分钟", "0|30", {"time_unit": "min"}, [0, 0.5]),
        ("Time Point(s)", "0|2", {"time_unit": "h"}, [0, 2]),
        ("time", "00:00.0|30:00.0", {"time_unit": "min"}, [0, 0.5]),
        ("time", "23:00|01:00|22:00|00:00", {"time_unit": "h"}, [0, 1, 22, 23]),
    ],
)
def test_ambiguous_times_name_the_option(load, heading, times, option, hours):
    with pytest.raises(InputError, match=next(iter(option))):
        load(table(heading, times))
    assert load(table(heading, times), **option).times == {"A01": hours}


@pytest.mark.parametrize(
    "content",
    [
        "Time,A1\nin min,ohm\n0,1\n30,2\n",
        "Time,A1\nminutes after seeding,ohm\n0,1\n30,2\n",
        "Time,A1\n[min],\n0,1\n30,2\n",
        "Time,A1\nunit: s,\n0,1\n1800,2\n",
        "Time,A1\nmm:ss,ohm\n00:00,1\n30:00,2\n",
        "(min),(ohm)\nTime,A1\n0,1\n30,2\n",
        "Resistance against time (min)\nElapsed,A1\n0,1\n30,2\n",
        "Units:,minutes\nOperator,me\nTime,A1\n0,1\n30,2\n",
        "Time,A1\n0,1\n30,2\n\nAll times are in minutes.\n",
        "well,time,time_unit,value\nA1,0,min,1\nA1,30,min,2\n",
        "well,time,unit,value\nA1,0,h,1\nA1,30,min,2\n",
        "Time Units,Time,A1\nsec,0,1\nsec,1800,2\n",
        "Time (min),A1\n0,1\nTime,A1\n30,2\n",
        "Integration time in ms,20\nInterval time (min),30\nTime,A1\n0,1\n0.5,2\n",
        "Time in minutes\nWell,0,30\nA1,1,2\n",
    ],
)
def test_a_stated_unit_counts_wherever_it_stands(load, content):
    result = load(content)
    assert (result.times, result.values) == ({"A01": [0, 0.5]}, {"A01": [1, 2]})


@pytest.mark.parametrize(
    "content",
    [
        "Time (h),A1\nmin,ohm\n0,1\n",
        "Time,A1\nweeks,ohm\n0,1\n",
        "Time,A1\nminuti,ohm\n0,1\n",
        "well,time,time_unit,value\nA1,0,frames,1\n",
        "Time unit: s\nTime in minutes\nPlate 1\nTime,A1\n0,1\n",
    ],
)
def test_units_that_are_unknown_or_disagree_are_refused(load, content):
    with pytest.raises(InputError, match="time_unit"):
        load(content)


def test_unix_milliseconds_are_not_taken_for_seconds(load):
    with pytest.raises(InputError, match="time_unit=.ms"):
        load(table("time", "1704445200000|1704447000000"), time_unit="s")


def test_dates_with_day_and_month_swapped_in_part(load):
    swapped = table("Date", "03/12/2024 22:00|03/12/2024 23:00|13/03/2024 00:00|13/03/2024 01:00")
    with pytest.raises(InputError, match="gap of 6,381 h.*date_order"):
        load(swapped)
    assert "swaps day and month" in load(swapped, date_order="dmy").remarks


@pytest.mark.parametrize("minutes", [20, 60])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York"])
def test_the_end_of_summer_time_is_undone(load, zone, minutes):
    moments = pd.date_range("2024-10-26", "2024-11-04", freq=f"{minutes}min", tz=zone)
    rows = [f"{well},{t:%Y-%m-%d %H:%M},{i}\n" for i, t in enumerate(moments) for well in "ab"]
    result = load("well,date,value\n" + "".join(rows))
    assert result.values["b"] == list(range(len(moments)))
    assert result.times["b"] == pytest.approx([i * minutes / 60 for i in range(len(moments))])
    assert "summer time" in result.remarks


def test_the_start_of_summer_time_is_pointed_out(load):
    times = "|".join(f"2024-03-31 {clock}" for clock in ("01:00", "01:30", "03:00", "03:30"))
    assert "skips an hour" in load(table("Date", times)).remarks


@pytest.mark.parametrize("shown_as", ["h:mm", "[h]:mm:ss"])
def test_a_workbook_that_counts_from_1904_loses_no_day(parsed, tmp_path, shown_as):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["time", "A1"])
    for row, hour in enumerate(range(0, 61, 6), 2):
        book.active.append([hour / 24, row])
        book.active.cell(row, 1).number_format = shown_as
    book.save(tmp_path / "run.xlsx")
    assert parsed(tmp_path / "run.xlsx").times == {"A01": list(range(0, 61, 6))}


def test_times_that_look_like_seconds_are_remarked(load):
    assert "--time-unit" in load(table("time", "0|900|1800")).remarks
    assert load(table("time", "0|900"), time_unit="seconds").times == {"A01": [0, 0.25]}


def test_a_heading_outranks_the_option(load):
    result = load(table("time (h)", "0|2"), time_unit="min")
    assert result.times == {"A01": [0, 2]}
    assert "--time-unit was not used" in result.remarks


def test_wells_pass_midnight_together(load):
    result = load("well,time,value\nA1,23:30,1\nA1,00:30,2\nA2,00:00,3\nA2,01:00,4\n")
    assert result.times == {"A01": [0, 1], "A02": [0.5, 1.5]}


@pytest.mark.parametrize(
    "cells",
    [
        [dt.timedelta(0), dt.timedelta(hours=25.5)],
        [dt.time(0), dt.datetime(1900, 1, 1, 1, 30)],
        [dt.datetime(2024, 2, 1), dt.datetime(2024, 2, 2, 1, 30)],
    ],
)
def test_a_workbooks_own_times(load, cells):
    assert load({"s": [["time", "A1"], *([c, 1] for c in cells)]}).times == {"A01": [0, 25.5]}
