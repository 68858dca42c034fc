"""Real files, against values taken from them with none of the readers' code."""

import csv
import re

import openpyxl
import pytest

from t2cd_bayes import InputError


def rows_of(path, delimiter=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [
            [cell.strip() for cell in row] for row in csv.reader(file, delimiter=delimiter) if row
        ]


def hours(clock):
    h, m, s = map(int, re.findall(r"\d+", clock)[:3])
    return (3600 * h + 60 * m + s) / 3600


def long_rows(path):
    return rows_of(path)[1:]


def raw_ecis(path):
    rows = rows_of(path)
    column = next(row for row in rows if row[0] == "Index").index("R 4000") - 1
    numbers = re.findall(r"\d+", " ".join(next(r for r in rows if r[0].startswith("Wells ="))))
    # The comments name the wells; the resampled file's names are in its modelled export.
    names = next((r[1:] for r in rows if r[0] == "Wells"), ["A1", "B1", "C1", "E2", "F2", "G2"])
    wells = dict(zip(numbers, names, strict=True))
    found = [(re.fullmatch(r"T\d+W(\d+) = (.*)", row[0]), row) for row in rows]
    return [(wells[match[1]], match[2], row[column]) for match, row in found if match]


def modelled_ecis(path):
    rows = rows_of(path)
    names = next(row for row in rows if row[0] == "Well ID")
    data = rows[rows.index(["[Data]"]) + 1 :]
    return [(names[i], row[0], row[i]) for row in data for i in range(1, len(row), 5)]


def cellzscope(path):
    rows = rows_of(path)
    start = rows.index(["Parameter : TER(Ω·cm²)"])
    data = rows[start + 3 : rows.index(rows[0], start)]
    return [
        (w, r[0], v) for r in data for w, v in zip(rows[start + 1][1:], r[1:], strict=True) if v
    ]


def rtca_table(path):
    header, *data = [row for row in rows_of(path, "\t") if len(row) > 90 and row[0]]
    return [
        (name[3:-1], hours(row[1]), value.replace(",", "."))
        for row in data
        for name, value in zip(header[2:], row[2:], strict=True)
    ]


def sheet_rows(path, name):
    book = openpyxl.load_workbook(path, read_only=True)
    book[name].reset_dimensions()
    rows = [row for row in book[name].values if row]
    book.close()
    return rows


def wide_workbook(path):
    header, *data = sheet_rows(path, "Sheet1")
    return [(header[i], row[0], row[i]) for row in data if row[0] is not None for i in (1, 2, 3)]


def rtca_workbook(path):
    found = []
    for label, *values in sheet_rows(path, "Cell Index"):
        if str(label).startswith("Cell Index at"):
            time = hours(label)
        elif label:
            found += [(f"{label}{i}", time, value) for i, value in enumerate(values[:12], 1)]
    return found


FILES = {
    "cell_lines.csv": long_rows,
    "hcmec_growth.csv": long_rows,
    "ecis_TimeResample.abp": raw_ecis,
    "growth1_raw_short.abp": raw_ecis,
    "ecis_16_testplate.abp": raw_ecis,
    "ECIS_200728_MFT_1_RbA.csv": modelled_ecis,
    "ecis_TimeResample_RbA.csv": modelled_ecis,
    "cellzscope_model.txt": cellzscope,
    "rtca_table.csv": rtca_table,
    "rtca_decimal_comma.txt": rtca_table,
    "three_wells.xlsx": wide_workbook,
    "rtca_export.xlsx": rtca_workbook,
}


@pytest.mark.parametrize("name", FILES)
def test_every_reading_matches_the_file(shared, parsed, name):
    path = shared / "real" / name
    expected = sorted(
        (re.sub(r"^([A-H])(\d)$", r"\g<1>0\2", well), float(time), float(value))
        for well, time, value in FILES[name](path)
    )
    result = parsed(path)
    found = [
        (w, *pair)
        for w in result.times
        for pair in zip(result.times[w], result.values[w], strict=True)
    ]
    assert sorted(found) == expected
    assert "eft out" not in result.remarks


def test_an_export_without_data_is_refused(shared, parsed):
    with pytest.raises(InputError, match="no data rows"):
        parsed(shared / "real" / "ecis_resample_empty.csv")


@pytest.mark.parametrize(
    ("name", "layout", "well", "column", "cell"),
    [
        ("ecis_TimeResample.abp", "eciskey.csv", "E02", "HCMVEC", "20,000"),
        ("cell_lines.csv", "cell_lines_layout.csv", "WI-38-bsa-79", "cell", "WI-38"),
        ("rtca_table.csv", "rtca_export.xlsx", "B01", "condition", "PBT1(0) IL13(2500)"),
    ],
)
def test_real_layouts(shared, parsed, name, layout, well, column, cell):
    result = parsed(shared / "real" / name, layout=shared / "real" / layout)
    assert result.plate.sel(well=well)[column].item() == cell
    assert "lacks" not in result.remarks
