"""The awkward exports in ../shared/cases, each against a reading that its notes give."""

import pytest

from t2cd_bayes.plate import find_columns

GEN5 = {"quantity": "600"}, 3, "A02", 10, 0.987
ACROSS = {}, 3, "A02", 10, 1.009
CASES = {
    "gen5_reads_interleaved.txt": GEN5,
    "gen5_temperature.txt": GEN5,
    "gen5_two_reads.txt": GEN5,
    "gen5_blank_block.txt": GEN5,
    "gen5_layout_above.txt": GEN5,
    "across_magellan.asc": ACROSS,
    "across_tecan.csv": ACROSS,
    "across_nivo.csv": ACROSS,
    "epoch_ms.csv": ACROSS,
    "incucyte_std_err.txt": ({}, 3, "B03", 40, 76.52),
    "victor_two_times.txt": ({"quantity": "GFP"}, 3, "A02", 10.05, 8194),
    "replicate_names.csv": ({}, 3, "ctl #2", 10, 1.009),
    "one_well_frequencies.csv": ({}, 1, "Impedance_Magnitude", 10, 2521.8),
    "guide_column.csv": ({"well_column": "gene,guide"}, 3, "geneA g2", 40, 76.52),
    "cellzscope_spectra.txt": ({}, 2, "A02", 10, 155.45),
    "ecis_blocks_one_column.xlsx": ({}, 3, "A02", 10.001, 2335.5),
}


@pytest.mark.parametrize("name", CASES)
def test_a_case_gives_its_reading(parsed, shared, name):
    options, count, well, hour, value = CASES[name]
    result = parsed(shared / "cases" / name, **options)
    assert len(result.values) == count
    assert result.values[well][result.times[well].index(pytest.approx(hour))] == value


@pytest.mark.parametrize(
    ("run", "layout", "column", "position", "label"),
    [
        ("incucyte_std_err.txt", "incucyte_layout.csv", "cell", "B03", "x"),
        ("incucyte_per_image.txt", "incucyte_layout.csv", "cell", "B03", "x"),
        ("epoch_ms.csv", "layout_numeric_rows.txt", "sampleid", "B01", "drug"),
        ("epoch_ms.csv", "dose_layout.csv", "dose (ug/ml)", "A02", "1"),
        ("epoch_ms.csv", "space_layout.csv", "cell line", "A02", "BSC"),
    ],
)
def test_a_layout_labels_its_wells(parsed, shared, run, layout, column, position, label):
    plate = parsed(shared / "cases" / run, layout=shared / "cases" / layout).plate
    assert find_columns(plate, column) == [column]
    assert set(plate[column].values[plate.position == position]) == {label}
