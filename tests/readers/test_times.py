"""Every way of telling the time gives hours."""

import datetime as dt

import pytest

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
        ("Time Point(s)", "0|2", {"time_unit": "h"}, [0, 2]),
        ("time", "00:00.0|30:00.0", {"time_unit": "min"}, [0, 0.5]),
        ("time", "23:00|01:00|22:00|00:00", {"time_unit": "h"}, [0, 1, 22, 23]),
    ],
)
def test_ambiguous_times_name_the_option(load, heading, times, option, hours):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        load(table(heading, times))
    assert load(table(heading, times), **option).times == {"A01": hours}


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
