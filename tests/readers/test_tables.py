"""Plain tables, as people save them."""

import pytest

from t2cd_bayes import InputError

WIDE = "time,A1,B2\n0,1200.5,-3.25\n0.5,1300,4\n1,1400.125,5.5\n"
LONG = "well,time,value\n" + "".join(
    f"A1,{t},{a}\nB2,{t},{b}\n" for t, a, b in (line.split(",") for line in WIDE.split()[1:])
)
VALUES = {"A01": [1200.5, 1300, 1400.125], "B02": [-3.25, 4, 5.5]}


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


SAVED = {
    "clean": str,
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "utf-32": lambda t: t.encode("utf-32"),
    "mixed line ends": lambda t: t.replace("\n", "\r", 1).replace("\n", "\r\n", 1),
    "no last line end": str.rstrip,
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "tabs and commas": lambda t: t.replace(",", "\t").replace(".", ","),
    "spaces": lambda t: "# " + t.replace(",", "  "),
    "spaces under a title": lambda t: "Plate 3; day 2\n" + (t + t).replace(",", " "),
    "thousands commas": lambda t: t.replace("1200.5", '"1,200.5"').replace("1300", '"1,300"'),
    "thousands points": lambda t: t.replace(",", ";").replace(".", ",").replace("1300", "1.300"),
    "thousands spaces": lambda t: t.replace("1200", "1\u202f200"),
    "minus sign": lambda t: t.replace("-", "−"),
    "title": lambda t: "Time course; plate 1\nDate,2024-02-01\nTime,12:30\nWells,2\n\n" + t,
    "sep line": lambda t: "sep=|\n" + t.replace(",", "|"),
    "blank rows": lambda t: t.replace("\n", "\n \n,,\n"),
    "footer": lambda t: t + "\nExported by the lab\nTotal,1.5,3900\n",
    "upper case": str.upper,
    "stray spaces": lambda t: t.replace(",", " , "),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "padded": each_line(lambda line: f",{line},,"),
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "reversed rows": lambda t: "\n".join(t.split()[:1] + t.split()[:0:-1]) + "\n",
    "ditto marks": lambda t: each_line(lambda line: line + ',"')(t).replace('"', "note", 1),
    "exported twice": lambda t: t + t,
}


@pytest.mark.parametrize("table", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("how", SAVED)
def test_a_saved_table_gives_the_clean_result(load, table, how):
    result = load(SAVED[how](table))
    assert result.values == VALUES
    assert result.times == {"A01": [0, 0.5, 1], "B02": [0, 0.5, 1]}


def test_a_clean_table_needs_no_remark_but_on_an_assumed_unit(load):
    for table in WIDE, LONG:
        assert load(table.replace("time", "time (h)")).remarks == ""
        assert "read as hours" in load(table).remarks


def test_missing_readings_are_left_out_and_an_empty_well_stays(load):
    result = load("hours,A1,A2\n0,NA,\n1,2.5,n/a\n2,#N/A,NaN\n3,-,\n")
    assert result.times == {"A01": [1], "A02": []}
    assert result.remarks == "There are no readings for A02."


@pytest.mark.parametrize("cell", ["#DIV/0!", "inf", "1e999", "ca. 3", "1_3", "13²", "1.300.000"])
def test_a_bad_cell_is_left_out_with_its_line(load, cell):
    result = load(WIDE.replace("1300", cell))
    assert result.values == VALUES | {"A01": [1200.5, 1400.125]}
    assert f"'{cell}' in line 3" in result.remarks


@pytest.mark.parametrize("row", ["soon,1300,4", "x,1300,4", "0,5,1300,4"])
def test_a_bad_row_is_left_out_with_its_line(load, row):
    result = load(WIDE.replace("0.5,1300,4", row))
    assert result.times == {"A01": [0, 1], "B02": [0, 1]}
    assert "line 3" in result.remarks


def test_a_number_cut_off_by_the_end_of_the_file_is_not_taken(load):
    result = load(WIDE + "1.5,14")
    assert result.values == VALUES
    assert "cut short" in result.remarks
    assert "complete" in load("time,A1\n0,1200.5\n1,1300.5\n2,14").remarks


def test_columns_that_are_no_wells_are_named(load):
    result = load(",Time,ctrl,Temp (°C),who\n0,0,1.5,37,me\n1,1,2.5,37,me\n")
    assert result.values == {"ctrl": [1.5, 2.5]}
    assert "1 (no heading), 'Temp (°C)', 'who'" in result.remarks


def test_a_second_header_row_gives_wells_and_the_unit_of_time(load):
    result = load("Time,ctrl,ctrl\nmin,A1,A2\n0,1,2\n30,3,4\n")
    assert result.times == {"A01": [0, 0.5], "A02": [0, 0.5]}
    assert load("time,a,b\nminutes,ohm,ohm\n0,1,2\n30,3,4\n").times["b"] == [0, 0.5]


def test_the_lines_above_the_header_may_give_wells_and_the_unit_of_time(load):
    assert load("Time unit: min\n,A1,A2\ntime,R,R\n30,1,2\n").times == {"A01": [0.5], "A02": [0.5]}


def test_text_between_the_rows_is_pointed_out(load):
    assert "text in line 5" in load(WIDE + "note,drug added,PBS added\n1.5,1,2\n").remarks
    assert "rows under line 5" in load(WIDE + "time,A1,B2\nlater,1,2\n").remarks


def test_a_column_of_labels_names_wells_unless_they_are_phases(load):
    assert load("cell,time,R\na,0,1\na,1,2\nb,0.1,3\nb,1.1,4\n").values == {
        "a": [1, 2],
        "b": [3, 4],
    }
    assert load("phase,time,R\na,0,1\na,1,2\nb,2,3\nb,3,4\n").values == {"R": [1, 2, 3, 4]}


def test_each_well_may_have_its_own_time_column(load):
    assert load("time,A1,time,A2\n0,1,0.1,2\n1,3,1.1,4\n").times["A02"] == [0.1, 1.1]


def test_a_continuation_may_order_its_columns_otherwise(load):
    assert load(WIDE + "time,B2,A1\n2,6,1500\n").values["A01"][-1] == 1500


def test_a_long_table_with_several_quantities_and_frequencies(load):
    table = "Well,Unit,Frequency,Time,Value\n" + "".join(
        f"A1,{unit},{hz},{t},{base + hz + t}\n"
        for unit, base in (("Z", 10), ("R", 20))
        for hz in (500, 4000)
        for t in (0, 1)
    )
    assert load(table).values == {"A01": [4020, 4021]}
    assert load(table, quantity="impedance", frequency=500).values == {"A01": [510, 511]}


def test_a_code_page_is_never_guessed_in_silence(load):
    table = "time,контроль\n0,1\n".encode("cp1251")
    assert "--encoding" in load(table).remarks
    assert load(table, encoding="cp1251").values == {"контроль": [1]}


@pytest.mark.parametrize("name", ["T° 600 µM", "Gië Rînô-Goçtünâ", "対照 🙂"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_an_odd_name_does_not_hide_that_a_file_is_unicode(load, name, encoding):
    result = load(f"well,time (h),value\n{name},0,1\n".encode(encoding))
    assert (result.values, result.remarks) == ({name: [1]}, "")


@pytest.mark.parametrize(("name", "encoding"), [("10 µM", None), ("対照", "Shift-JIS")])
def test_a_code_page_is_the_stated_one_or_else_that_of_western_windows(load, name, encoding):
    result = load(f"time (h),{name}\n0,1\n".encode(encoding or "cp1252"), encoding=encoding)
    assert result.values == {name: [1]}
    assert ("--encoding" in result.remarks) == (encoding is None)


def test_zero_bytes_that_a_crash_left_are_no_readings(load):
    assert load(WIDE + "\0" * 500).values == VALUES


def test_an_option_with_nothing_to_act_on_is_remarked(load):
    remarks = load(WIDE, quantity="C", frequency=500).remarks
    assert "--quantity was not used" in remarks
    assert "--frequency was not used" in remarks


@pytest.mark.parametrize(
    ("table", "option", "value"),
    [
        ('time,A1\n0,"1,234"\n', {"decimal": "point"}, 1234),
        ("time\tA1\n0\t1,234\n", {"decimal": "comma"}, 1.234),
        ("time\tA1\n0\t1.012\n1\t987\n", {"decimal": "comma"}, 1012),
        ("well,time,left,right\nA1,0,1,2\n", {"quantity": "right"}, 2),
        ("when,A1\n0,7\n", {"time_column": "when"}, 7),
        ("A title\n,A1\n0,7\n", {"time_column": "1"}, 7),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(load, table, option, value):
    with pytest.raises(InputError, match=next(iter(option))):
        load(table)
    assert load(table, **option).values["A01"][0] == value


def run_rows(start, level, well=""):
    return "".join(f"{well}{start + t},{level + t}\n" for t in range(12))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,A1\n", "no data rows"),
        ("0,1\n1,2\n", "no header"),
        ("time,A1\n0,\n1,NA\n", "every value is missing"),
        ("time,A1\n0,1 ohm\n1,2 ohm\n", "not numbers"),
        ("time,A1,A01\n0,1,2\n", "More than one column is named A01"),
        ("time,A1\n0,5,1,25\n1,5,2,25\n", "do not match the 2 headings"),
        ("well,time,value\nA1,0,1\n,1,2\n,2,3\n", "No well is named"),
        ("plate,well,time,value\n1,A1,0,1\n2,A1,0.1,5\n", "several values of 'plate'"),
        ("time,A1\n" + run_rows(0, 100) + run_rows(0, 200), "pasted together"),
        ("time,A1\n" + run_rows(0, 100) + run_rows(0.3, 200), "pasted together"),
        (b"\x00\x01\x00\x00Standard Jet DB\x00", "Export the Cell Index"),
        (bytes(range(256)) * 4, "neither text nor"),
        (b"PK\x03\x04 and no more", "damaged"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(load, content, cause):
    with pytest.raises(InputError, match=f"run.csv: .*{cause}"):
        load(content)


def test_one_well_with_two_runs_does_not_stop_the_others(load):
    wells = [("A1,", 1), ("A2,", 2), ("A3,", 3), ("A3,", 50)]
    result = load("well,time,value\n" + "".join(run_rows(0, level, w) for w, level in wells))
    assert [len(values) for values in result.values.values()] == [12, 12, 0]
    assert "more than once, with different values, in A03" in result.remarks


def test_a_few_repeated_times_keep_the_order_of_the_file(load):
    result = load("time,A1\n0,9\n0,8\n1,7\n2,6\n")
    assert result.values == {"A01": [9, 8, 7, 6]}
    assert "share a time" in result.remarks
