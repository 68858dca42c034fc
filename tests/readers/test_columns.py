"""Every column is a well, a time, a label or an extra, and what is left out is named."""

import pytest

from t2cd_bayes import InputError


def wide(headings):
    """A table whose nth column holds 10 n and 10 n + 1."""
    numbers = range(1, headings.count("|") + 2)
    rows = [[t, *(10 * n + t for n in numbers)] for t in (0, 1)]
    return f"Time (h)|{headings}\n" + "".join("|".join(map(str, row)) + "\n" for row in rows)


def firsts(result):
    return {well: values[0] for well, values in result.values.items()}


@pytest.mark.parametrize(
    ("headings", "wells", "named"),
    [
        ("T° 600|A1", {"A01": 20}, "T° 600"),
        ("Temp. [°C]|ctl|drug", {"ctl": 20, "drug": 30}, "Temp. [°C]"),
        ("Cycle Nr.|ctl|CO2 (%)|pH", {"ctl": 20}, "'Cycle Nr.', 'CO2 (%)', 'pH'"),
        ("A1|A2|Mean ctl|SD ctl|O2", {"A01": 10, "A02": 20}, "'Mean ctl', 'SD ctl', 'O2'"),
        ("A1|A2|Shaker", {"A01": 10, "A02": 20}, "Shaker"),
        ("WT1|WT2|K1|K2|K3", {"WT1": 10, "WT2": 20, "K01": 30, "K02": 40, "K03": 50}, "'WT2'"),
        ("A1|A2|A3|vehicle", {"A01": 10, "A02": 20, "A03": 30, "vehicle": 40}, "'vehicle'"),
        ("A1|A2|A1-A2", {"A01": 10, "A02": 20}, "A1-A2"),
        ("A1|A1 norm|A2|A2 norm", {"A01": 10, "A02": 30}, "A2 norm"),
        (": B2|: B2 (Std Err)", {"B02": 10}, "Std Err"),
        ("ctl|ctl (Std Err Img)|drug|drug_sem", {"ctl": 10, "drug": 30}, "drug_sem"),
        ("A1|Std|A2|Std", {"A01": 10, "A02": 30}, "Std"),
        ("ctl mean|ctl SD|drug mean|drug SD", {"ctl mean": 10, "drug mean": 30}, "drug SD"),
        ("A1|Doubling time|A2", {"A01": 10, "A02": 30}, "Doubling time"),
        ("N2|O2|P2", {"N02": 10, "O02": 20, "P02": 30}, ""),
        ("h23|h24|h25", {"H23": 10, "H24": 20, "h25": 30}, ""),
        ("ctl|low O2|Tempol", {"ctl": 10, "low O2": 20, "Tempol": 30}, ""),
        ("ctl|ctl|drug", {"ctl #1": 10, "ctl #2": 20, "drug": 30}, "numbered"),
        ("0|10|100", {"0": 10, "10": 20, "100": 30}, ""),
        ("Resistance|Capacitance", {"Resistance": 10}, "Capacitance"),
    ],
)
def test_which_columns_are_wells(load, headings, wells, named):
    result = load(wide(headings))
    assert firsts(result) == wells
    assert set(map(tuple, result.times.values())) == {(0, 1)}
    assert named in result.remarks


def test_keep_takes_a_column_that_looks_like_no_well(load):
    table = wide("A1|A2|ctl|SD medium")
    assert "--keep" in load(table).remarks
    assert list(load(table, keep="CTL,SD medium").values) == ["A01", "A02", "ctl", "SD medium"]
    with pytest.raises(InputError, match="no column 'other' for keep"):
        load(table, keep="other")


@pytest.mark.parametrize(
    ("header", "wells"),
    [
        ("Time,A1,,A2,\n,mean,sd,mean,sd", {"A1 mean": 1, "A2 mean": 3}),
        ("Time,A1,A1,A2,A2\n,R,C,R,C", {"A01": 1, "A02": 3}),
        (",x,,y,\nTime,a,b,a,b", {"x a": 1, "x b": 2, "y a": 3, "y b": 4}),
        (",w,x,y,z\nTime,R,R,R,R", {"w R": 1, "x R": 2, "y R": 3, "z R": 4}),
        (",ctl,,drug,\nTime,A1,Std,A2,Std", {"A01": 1, "A02": 3}),
        ("Time,A1,A2,A3,\nh,ohm,ohm,ohm,ratio", {"A01": 1, "A02": 2, "A03": 3}),
        ("Plate 3\nTime,x,x,y,z", {"x #1": 1, "x #2": 2, "y": 3, "z": 4}),
        ("Time,x,x,y,z\n,ohm,ohm,ohm,ohm", {"x #1": 1, "x #2": 2, "y": 3, "z": 4}),
    ],
)
def test_a_second_header_row_tells_columns_apart(load, header, wells):
    assert firsts(load(header + "\n0,1,2,3,4\n")) == wells


@pytest.mark.parametrize(
    "content",
    [
        "Time (h),A1,A2,Time (min),B1,B2\n0,1,2,15,3,4\n1,1,2,75,3,4\n",
        "Time (h),A1,t,B2\n0,1,0.25,4\n1,1,1.25,4\n",
        "Time A1,Time B2,A1,B2\n0,0.25,1,4\n1,1.25,1,4\n",
    ],
)
def test_blocks_side_by_side_keep_their_clocks(load, content):
    times = load(content).times
    assert (times["A01"], times["B02"]) == ([0, 1], [0.25, 1.25])


def test_each_read_of_a_long_table_has_its_own_clock(load):
    table = "Plate,Repeat,Well,Time,Abs @ 600 (A),Time,GFP (Counts)\n" + "".join(
        f"1,{t + 1},A1,0{t}:00:00,0.{t + 1},0{t}:15:00,{t + 70}\n" for t in range(2)
    )
    with pytest.raises(InputError, match=r"quantity: Abs @ 600 \(A\), GFP"):
        load(table)
    green, turbid = load(table, quantity="gfp"), load(table, quantity="600")
    assert (green.times, green.values) == ({"A01": [0.25, 1.25]}, {"A01": [70, 71]})
    assert (turbid.times, turbid.values) == ({"A01": [0, 1]}, {"A01": [0.1, 0.2]})
    assert "'Plate', 'Repeat', 'Abs @ 600 (A)'" in green.remarks


def long(header, labels, lag, by_well):
    """Series whose nth label reads 10 n + t, each ``lag`` hours after the one before."""
    rows = [(n, t, label) for t in range(4) for n, label in enumerate(labels, 1)]
    lines = (
        f"{label},{t + lag * n},{10 * n + t}\n"
        for n, t, label in (sorted(rows) if by_well else rows)
    )
    return f"{header}\n{''.join(lines)}"


@pytest.mark.parametrize("by_well", [False, True])
@pytest.mark.parametrize("lag", [0, 0.01, 0.3])
class TestSeriesInRows:
    @pytest.mark.parametrize("header", ["Electrode,Time,Resistance", "Dish,t,value", "Ch,Time,OD"])
    def test_numbers_may_name_wells(self, load, header, lag, by_well):
        assert firsts(load(long(header, "123", lag, by_well))) == {"1": 10, "2": 20, "3": 30}

    @pytest.mark.parametrize(
        ("columns", "labels"),
        [
            ("gene,guide", ["a,x", "a,y", "b,x"]),
            ("gene,guide", ["a,g1", "a,g2", "b,g1"]),
            ("sample,replicate", ["wt,1", "wt,2", "ko,1"]),
            ("well,image", ["A1,1", "A1,2", "B1,1"]),
            ("dose,replicate", ["0.5,1", "0.5,2", "5,1"]),
            ("Dish", "123"),
        ],
    )
    def test_it_is_asked_which_columns_name_a_series(self, load, columns, labels, lag, by_well):
        table = long(f"{columns},time,area", labels, lag, by_well)
        with pytest.raises(InputError, match=f'well_column "{columns}"'):
            load(table)
        assert firsts(load(table, well_column=columns)) == {
            label.replace(",", " "): 10 * n for n, label in enumerate(labels, 1)
        }

    def test_a_column_of_reads_is_chosen_from(self, load, lag, by_well):
        table = long("well,channel,time,value", ["A1,red", "A1,green"], lag, by_well)
        with pytest.raises(InputError, match="quantity"):
            load(table)
        assert load(table, quantity="green").values == {"A01": [20, 21, 22, 23]}

    def test_wide_tables_may_be_long_by_read_or_frequency(self, load, lag, by_well):
        table = long("read,time,A1", ["red", "green"], lag, by_well)
        with pytest.raises(InputError, match="quantity"):
            load(table)
        assert firsts(load(table, quantity="green")) == {"A01": 20}
        assert firsts(load(long("Freq_Hz,time,y", [500, 4000], lag, by_well))) == {"y": 20}


def test_small_counts_are_readings_and_not_labels(load):
    counts = [0, 0, 1, 1, 0, 2, 2, 1, 2, 2]
    table = "time,sample,control\n" + "".join(f"{t},{n},{n + 1}\n" for t, n in enumerate(counts))
    assert load(table).values["sample"] == counts
