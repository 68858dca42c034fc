"""A random plate, written in any supported shape, comes back as it is or is refused."""

import csv
import datetime as dt
import io
from dataclasses import dataclass

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from t2cd_bayes import InputError

NAMES = [["A01", "A02", "B01", "H12"], ["ctl", "drug", "mock é", "wt"], ["1", "2", "3", "4"]]
START = dt.datetime(2024, 5, 30, 21)
CLOCKS = {
    "Time (h)": lambda minute: minute / 60,
    "Time": lambda minute: minute / 60,
    "Time from day 0 in min": lambda minute: minute,
    "Time [s]": lambda minute: 60 * minute,
    "Elapsed": lambda minute: f"{minute // 60} h {minute % 60} min",
    "Time (hh:mm:ss)": lambda minute: f"{minute // 60}:{minute % 60:02}:00",
    "Time (d:hh:mm)": lambda minute: f"{minute // 1440}:{minute // 60 % 24:02}:{minute % 60:02}",
    "Date": lambda minute: f"{START + dt.timedelta(minutes=minute):%Y-%m-%d %H:%M}",
    "timestamp": lambda minute: 1_717_000_000_000 + 60_000 * minute,
}


class Timed(str):
    """Text with a number in it, which takes the file's decimal mark."""


@dataclass
class Plate:
    minutes: list[int]
    wells: dict[str, list[float | None]]
    heading: str
    extras: bool

    def wide(self, names=None, lag=0, offset=0):
        names = names or list(self.wells)
        rows = [[self.heading, *["T° 600"] * self.extras, *names, *["Mean", "SD"] * self.extras]]
        for i, minute in enumerate(self.minutes):
            values = [None if (y := self.wells[n][i]) is None else y + offset for n in names]
            time = CLOCKS[self.heading](minute + lag)
            rows.append([time, *[37] * self.extras, *values, *[i + 5, 0.5] * self.extras])
        return rows

    def long(self, heading, value):
        rows = [[heading, self.heading, value, *["Temperature"] * self.extras]]
        for i, minute in enumerate(self.minutes):
            for name, values in self.wells.items():
                rows.append([name, CLOCKS[self.heading](minute), values[i], *[37] * self.extras])
        return rows

    def each(self):
        """Each reading as its well, hour and value."""
        return [
            (name, minute / 60, values[i])
            for i, minute in enumerate(self.minutes)
            for name, values in self.wells.items()
        ]


def turned(rows):
    return [list(cells) for cells in zip(*rows, strict=True)]


def pages(plate):
    header, *rows = plate.wide()
    return [header, *rows[:2], [], header, *rows[2:]]


def stacked(plate):
    first, *others = plate.wells
    second = plate.wide(others)
    return [*plate.wide([first]), [], [None, *second[0][1:]], *second[1:]]


def side_by_side(plate):
    return [sum(cells, []) for cells in zip(*(plate.wide([n]) for n in plate.wells), strict=True)]


def two_reads(plate, form=list):
    return [["GFP"], [], *form(plate.wide(lag=1, offset=7)), [], [600], [], *form(plate.wide())]


def by_well(plate):
    header, *rows = plate.long("Electrode", "Resistance")
    return [header, *sorted(rows, key=lambda row: row[0])]


def by_frequency(plate):
    header, *rows = plate.long("Well", "Value")
    other = [[500, *row[:2], 1, *row[3:]] for row in rows]
    return [["Frequency", *header], *other, *([4000, *row] for row in rows)]


def ecis_raw(plate):
    numbers = {"A01": 1, "A02": 9, "B01": 2, "H12": 96}
    rows = [[Timed(f"T1W{numbers[well]} = {hour}"), y, -1] for well, hour, y in plate.each()]
    return [["[ECIS_Parameters]"], ["WellNum = 96"], ["Index", "Time", "R 500", "X 500"], *rows]


def ecis_export(plate):
    rows = [["[ECIS_Parameters]"], ["Time (hrs)", *["Rb", "Alpha"] * len(plate.wells)]]
    rows.append(["Well ID", *(name for name in plate.wells for _ in "12")])
    for i, minute in enumerate(plate.minutes):
        rows.append([minute / 60, *(y for well in plate.wells.values() for y in (well[i], 5))])
    return rows


def xcelligence(plate):
    rows = []
    for i, minute in enumerate(plate.minutes):
        rows += [[f"Cell Index at: {CLOCKS['Time (hh:mm:ss)'](minute)}"], [None, 1, 2, 12]]
        for letter in "ABH":
            wells = (plate.wells.get(f"{letter}{n:02}") for n in (1, 2, 12))
            rows.append([letter, *(well and well[i] for well in wells)])
    return rows


def cellzscope(plate):
    return [["Parameter : Ccl(uF)"], *plate.wide(offset=3), ["Parameter : TER(ohm)"], *plate.wide()]


def spectra(plate):
    rows = []
    for well, hour, y in plate.each():
        rows += [[f"Well: {well}"], [f"Spectrum: 1 measured at {CLOCKS['Date'](round(60 * hour))}"]]
        rows += [["frequency (Hz)", "impedance magnitude", "phase"], [1, 9, 9], [4000, y, 9]]
    return rows


TABLES = {
    "wide": Plate.wide,
    "long": lambda plate: plate.long("Well", "Value"),
    "long, unheaded wells": lambda plate: plate.long("Dish", "Area"),
    "long, by well": by_well,
    "long, by frequency": by_frequency,
    "across": lambda plate: turned(plate.wide()),
    "pages": pages,
    "stacked": stacked,
    "side by side": side_by_side,
    "two reads": two_reads,
    "two reads across": lambda plate: two_reads(plate, turned),
}
INSTRUMENTS = {f.__name__: f for f in (ecis_raw, ecis_export, xcelligence, cellzscope, spectra)}


@st.composite
def plates(draw, names):
    steps = draw(st.lists(st.sampled_from([15, 30, 120, 1440]), min_size=3, max_size=7))
    minutes = [sum(steps[:i]) for i in range(len(steps) + 1)]
    number = st.integers(-99, 99_999).map(lambda n: n / 8) | st.integers(0, 3)
    later = st.lists(number | st.none(), min_size=len(steps) - 1, max_size=len(steps) - 1)
    wells = {
        name: [draw(number), *draw(later), draw(number)]
        for name in draw(names)[: draw(st.integers(2, 4))]
    }
    return Plate(minutes, wells, draw(st.sampled_from(list(CLOCKS))), draw(st.booleans()))


def saved_as(rows, style):
    if style == "workbook":
        return {"Sheet": rows}
    delimiter, mark = style
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [str(c).replace(".", mark) if isinstance(c, float | Timed) else c for c in row]
        for row in rows
    )
    return text.getvalue()


@pytest.mark.parametrize("shape", TABLES | INSTRUMENTS)
@settings(max_examples=15)
@given(data=st.data(), style=st.sampled_from([",.", "\t.", ";,", "workbook"]))
def test_the_same_plate_or_a_refusal(load, shape, data, style):
    plate = data.draw(plates(st.sampled_from(NAMES if shape in TABLES else NAMES[:1])))
    content = saved_as((TABLES | INSTRUMENTS)[shape](plate), style)
    answers = {
        "quantity": "600" if "reads" in shape else None,
        "shape": "across" if "across" in shape else None if "long" in shape else "wide",
        "well_column": "Dish" if "long" in shape else None,
        "decimal": "comma" if style == ";," else "point",
    }
    answers = {name: answer for name, answer in answers.items() if answer}
    options = {}
    while True:
        try:
            result = load(content, **options)
            break
        except InputError as error:
            asked = [name for name in answers if name in str(error)]
            assert asked, f"No option settles this: {error}"
            options[asked[-1]] = answers.pop(asked[-1])
    written = [reading for reading in plate.each() if reading[2] is not None]
    assert sorted(written) == [
        (well, pytest.approx(hour, abs=1e-9), y)
        for well in sorted(result.values)
        for hour, y in zip(result.times[well], result.values[well], strict=True)
    ]
