"""DataFrames, arrays and the plate's own functions."""

import numpy as np
import pandas as pd
import pytest

from t2cd_bayes import InputError, read
from t2cd_bayes.plate import long_table, make_plate, normalise_well, readings, select_wells

HOURS = [0, 0.5, 1.5]
VALUES = {"A01": [1.0, 2.0, 3.0], "ctrl": [4.0, 5.0, 0.1 + 0.2]}
WIDE = pd.DataFrame({"time": HOURS} | VALUES)
LONG = WIDE.melt("time", var_name="well")
SPANS = pd.to_timedelta(HOURS, unit="h")


@pytest.mark.parametrize(
    "source",
    [
        (WIDE,),
        (WIDE.iloc[[2, 0, 1]].convert_dtypes(),),
        (WIDE.set_index("time"),),
        (pd.DataFrame(VALUES, index=HOURS),),
        (pd.DataFrame(VALUES, index=SPANS),),
        (pd.DataFrame(VALUES, index=pd.Timestamp("2024-02-01", tz="CET") + SPANS),),
        (LONG,),
        (WIDE.melt("time"),),
        (LONG.set_index(["well", "time"]),),
        (LONG.pivot(index="time", columns="well"),),
        (HOURS, VALUES),
        (SPANS.to_numpy(), pd.DataFrame(VALUES)),
    ],
)
def test_every_form_gives_the_same_readings(parsed, source):
    result = parsed(*source)
    assert result.values == VALUES
    assert result.times == dict.fromkeys(VALUES, HOURS)


@pytest.mark.parametrize("form", [list, np.array, pd.Series])
def test_values_alone_are_timed_by_their_numbers(parsed, form):
    result = parsed(form([5.0, np.nan, 7.0]))
    assert (result.times, result.values) == ({"y": [0, 2]}, {"y": [5, 7]})
    assert result.remarks == "No times were given, so the readings' numbers are their times, in h."


def test_a_series_keeps_its_name_and_a_table_of_values_is_timed_along_its_length(parsed):
    assert parsed(pd.Series([5, 6, 7], name="a1")[1:]).times == {"A01": [1, 2]}
    assert parsed(np.arange(6).reshape(3, 2)).values == {"y1": [0, 2, 4], "y2": [1, 3, 5]}


def test_arrays_of_one_and_two_dimensions(parsed):
    both = np.array(list(VALUES.values()))
    expected = {"y1": VALUES["A01"], "y2": VALUES["ctrl"]}
    assert parsed(HOURS, both).values == parsed(HOURS, both.T).values == expected
    masked = np.ma.masked_equal([7, -1, 9], -1)
    assert parsed([0, 30, 90], masked, time_unit="min").times == {"y": [0, 1.5]}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ((["run.csv", 1],), "takes a path"),
        (([],), "takes a path"),
        ((HOURS, [1, 2]), "3 times"),
        ((HOURS, np.eye(3)), "rows or columns"),
        ((HOURS, [*"abc"]), "real numbers"),
        ((HOURS, np.ones(3) * 1j), "real numbers"),
        ((HOURS, {}), "no readings"),
        (("run.csv", "layout.csv"), "array of times"),
        ((pd.DataFrame(VALUES),), "time column"),
        ((pd.DataFrame(),), "no data rows"),
    ],
)
def test_refusals(source, cause):
    with pytest.raises(InputError, match=cause):
        read(*source)


@pytest.mark.parametrize("option", ["time_unit", "decimal", "date_order", "encoding", "frequency"])
def test_an_unknown_value_of_an_option_is_refused(option):
    with pytest.raises(InputError, match=option):
        read(WIDE, **{option: "other"})


def test_only_positions_are_respelled():
    names = [" a1", "H012", "P24", " s01 ", "A0", "B25"]
    assert [*map(normalise_well, names)] == ["A01", "H12", "P24", "s01", "A0", "B25"]


def test_a_plate_is_sorted_and_padded_at_the_end():
    plate = make_plate({"z": ([2, 1, 0], [5, np.nan, 4]), "a1": ([3], [6]), "none": ([], [])})
    np.testing.assert_array_equal(plate.time, [[0, 2], [3, np.nan], [np.nan, np.nan]])
    np.testing.assert_array_equal(readings(plate.sel(well="A01")), [[3], [6]])
    assert long_table(plate).values.tolist() == [["A01", 3, 6], ["z", 0, 4], ["z", 2, 5]]
    assert dict(select_wells(plate, ["A1"]).sizes) == {"well": 1, "reading": 1}
