"""Whatever the file, the result is right, remarked on, or a clear refusal."""

import csv
import io
from functools import partial

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from t2cd_bayes import InputError, read

NUMBERS = st.floats(-1e7, 1e7) | st.integers(-9999, 9999).map(lambda n: n / 1000)
NAMES = st.sampled_from(["A01", "B12", "H03", "ctrl é", "a, b", "x;y", "7", "対照"])
SAMPLES = [
    "time,A1,B2\n0,1.5,2\n0.5,3,4\n1,5,6\n",
    "Well;Date;Time;Value\nA1;31.01.2024;23:30;1,5\nA1;01.02.2024;00:30;2\n",
    "well,frequency,time,value\nA1,500,23:30,1\nA1,500,00:30,2\n",
    "[ECIS_Parameters]\nWellNum = 96\nIndex, Time, R 500, X 500,\n[Data]\nT1W1 = 0 , 1, -2\n"
    "T2W1 = 1 , 3, -4\n[Comments]\n<Pause Start> Time: 1\n",
    "[ECIS_Parameters]\nFrequency, 500\nTime (hrs), Res., Time (hrs), Res.\nA1, A2\n0,1,0,2\n",
    "Parameter : TER(ohm)\n\ntime (h),A1\n,with reference\n0,1\nParameter : n()\n",
    "Time-Interval(Hour)\tTime-Interval\tY (A1)\n0\tT00:00:09,0\t1\n1\tT01:00:00,0\t2\n",
    "Cell Index at: 0:00:10\n,1,2\nA,1,2\nB,3,4\n",
    "Cycle,1,2\nTime [s],0,60\nA1,1,2\nA2,3,4\n\nGFP\nTime [s],5,65\nA1,5,6\n",
    "600\n\nTime,T° 600,A1\n0:00:00,37,1\n1:00:00,37,2\n\n,,B1\n0:00:10,37,3\n",
    "gene,time,time_unit,value\na,0,min,1\nb,0,h,2\na,1,min,3\nb,1,h,4\n",
    "Well: A1\nSpectrum: 1 measured at 2024-01-15 09:00\nfrequency,Z\n1,2\n10,3\n",
    "well,experiment,cell\nA1,run,x\nB2,,y\n",
    "Wells;drug;dose;unit\nA1-A3, B1;x;0,5;uM\n;y;1,250;nM\nB2;NA;2 mM;\n",
    "dose,1,2\nA,1 nM,2 uM\n,x,y\nB,0,NA\n\nrun\n,1,2\nA,1,2\n",
    ",,ctl,,,x,\nTime,Mean,SD,N,Mean,SD,N\n-0:30,1,0.1,3,OVER,0.2,3\n0:00,2,0.1,3,4,0.2,3\n",
    "Time,ctl,,,x,,\n0,1,2,3,4,5,6\n1,2,3,4,5,6,7\n",
    "Row,Col,Content\n,,Time,0 h,1 h\nA,1,X1,1,2\nH,2,X2,3,4\n",
]
PIECES = st.sampled_from(
    [*',;\t\n" :.-[]()=\0', "", "time", "well", "A1", "1e999", "9" * 30, "12:00", "1/2/24", "nan"]
) | st.text(max_size=3)


@st.composite
def plates(draw):
    times = sorted(draw(st.sets(st.integers(0, 800), min_size=1, max_size=8)))
    column = st.lists(st.none() | NUMBERS, min_size=len(times), max_size=len(times))
    wells = draw(st.dictionaries(NAMES, column.filter(any), min_size=1, max_size=4))
    return [time / 8 for time in times], wells


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(PIECES) + text[start + draw(st.integers(0, 12)) :]
    return text


@settings(max_examples=100)
@given(
    plate=plates(),
    long=st.booleans(),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "Plate 3, day 2\n\n"]),
    shuffle=st.randoms(),
)
def test_a_table_comes_back_exactly(load, plate, long, delimiter, mark, encoding, title, shuffle):
    times, wells = plate

    def cell(number):
        return "" if number is None else repr(number).replace(".", mark)

    header = ["Well", "Time (h)", "Value"] if long else ["Time (h)", *wells]
    if long:
        rows = [[w, cell(t), cell(wells[w][i])] for w in wells for i, t in enumerate(times)]
    else:
        rows = [[cell(t), *(cell(wells[w][i]) for w in wells)] for i, t in enumerate(times)]
    shuffle.shuffle(rows)
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([header, *rows])
    content = (title + text.getvalue()).encode(encoding)
    load = partial(load, keep=None if long else list(wells))
    try:
        result = load(content)
    except InputError as error:
        assert 'decimal="point" or' in str(error)
        result = load(content, decimal=mark)
    for well, values in wells.items():
        assert result.values[well] == [value for value in values if value is not None]
        assert result.times[well] == [
            t for t, v in zip(times, values, strict=True) if v is not None
        ]


@given(
    row=st.integers(0, 5),
    column=st.integers(0, 2),
    junk=st.text('abc#!?"(,;', min_size=2, max_size=6),
)
def test_a_spoiled_cell_is_remarked_and_changes_no_other(load, row, column, junk):
    rows = [[str(t), str(t + 10.5), str(t + 20.5)] for t in range(6)]
    rows[row][column] = junk + "z"
    result = load("time,A1,A2\n" + "".join(",".join(cells) + "\n" for cells in rows))
    assert result.remarks
    for well, level in ("A01", 10.5), ("A02", 20.5):
        assert result.values[well] == [time + level for time in result.times[well]]
        assert set(result.times[well]) >= set(range(6)) - {row}


@settings(max_examples=250)
@given(content=damaged() | st.binary(max_size=40), as_layout=st.booleans())
def test_damage_gives_a_sound_plate_or_a_message(saved, content, as_layout):
    path = saved(content, "damaged.csv")
    try:
        plate = read(saved(SAMPLES[0]), layout=path) if as_layout else read(path)
    except InputError as error:
        assert "damaged.csv" in str(error) or "layout" in str(error)
    else:
        assert not (np.diff(plate.time) < 0).any()
        assert (np.isfinite(plate.time) == np.isfinite(plate.value)).all()


@given(start=st.floats(0, 1), patch=st.binary(max_size=4))
def test_a_damaged_workbook_is_read_right_or_refused(load, saved, start, patch):
    whole = saved({"s": [["time", "A1"], [0, 1.5]]}).read_bytes()
    at = int(start * len(whole))
    try:
        assert load(whole[:at] + patch + whole[at + 4 :]).values == {"A01": [1.5]}
    except InputError as error:
        assert "run.csv" in str(error)
