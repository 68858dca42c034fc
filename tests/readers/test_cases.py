"""The awkward exports in ../shared/cases, each against a reading that its notes give."""

import pytest

from t2cd_bayes import InputError, read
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


@pytest.mark.parametrize(
    ("name", "options", "wells", "well", "first"),
    [
        ("row_h_lost.csv", {}, 6, "H01", (0, 0.155)),
        ("row_h_first.csv", {}, 5, "H12", (0, 0.219)),
        ("named_and_lettered.csv", {}, 5, "WT2", (0, 11)),
        ("prism_replicates.txt", {}, 6, "Drug #2", (0, 0.155)),
        ("treat_centered.csv", {}, 6, "Drug Rep 1", (0, 4000)),
        ("prism_mean_sd_n.txt", {}, 2, "Drug Mean", (0, 0.183)),
        ("cycle_as_well.csv", {"quantity": "AMPLITUDE"}, 4, "B01", (0.004, 430.2)),
        ("bmg_wells_above_content.csv", {}, 4, "B01", (0, 0.183)),
        ("bmg_two_reads_down.csv", {"quantity": "600"}, 4, "B01", (0, 0.183)),
        ("negative_clock.csv", {}, 2, "A02", (-1.5, 0.2)),
        ("across_merged2.xlsx", {}, 4, "drug 2", (0, 4000)),
        ("margin_names.xlsx", {}, 2, "drug", (0, 2000)),
        ("side_norm.xlsx", {}, 4, "B02", (0, 4000)),
        ("long_merged.xlsx", {}, 4, "B01", (0, 3000)),
    ],
)
def test_a_labs_table_gives_its_wells(parsed, shared, name, options, wells, well, first):
    result = parsed(shared / "cases/more" / name, **options)
    assert len(result.values) == wells
    assert (result.times[well][0], result.values[well][0]) == first
    assert len({len(values) for values in result.values.values()}) == 1


@pytest.mark.parametrize(
    ("runs", "layouts", "column", "labels"),
    [
        (
            "exp1 exp2",
            "exp2_layout.csv exp1_layout.csv",
            "Treatment",
            "clean|infected|infected|clean",
        ),
        ("exp1 exp2", "sheet_per_experiment.xlsx", "Treatment", "clean|infected|infected|clean"),
        ("four", "comma_doses.csv", "dose", "0.625|1.25|2.5|5"),
        ("dose_run", "mixed_units_layout.csv", "Concentration", "100|500|2500|12500"),
        ("four", "unit_doses.csv", "dose", "10000|10000|2000|100"),
        ("four", "na_dose.csv", "dose", "0|1|10|"),
        ("four_wells", "rtca_second_compound_layout.csv", "Concentration_2", "||2|2"),
        ("base", "l_grid_tworows.csv", "condition_2", "0|0|1|10"),
        ("bioscreen", "bioscreen_layout.csv", "drug", "no|no|yes|yes"),
        ("four_wells", "key_column_lists.csv", "Sample", "vehicle|vehicle|drug|drug"),
        ("base", "l_commalist.csv", "Treatment", "ctrl|ctrl|drug|drug"),
        ("long_with_dose", "long_with_dose.csv", "dose", "0|10|20|30"),
    ],
)
def test_a_labs_layout_gives_its_labels(shared, runs, layouts, column, labels):
    folder = shared / "cases/more"
    paths = [folder / f"{run}.csv" for run in runs.split()]
    plate = read(paths, layout=[folder / name for name in layouts.split()])
    assert plate[column].values.tolist() == labels.split("|")


@pytest.mark.parametrize(
    "name", ["bmg_two_reads_across.csv", "stacked_replicates.csv", "half_long.csv", "prism.pzfx"]
)
def test_an_unusual_table_is_refused_with_the_table_to_save(shared, name):
    with pytest.raises(InputError, match="Save a plain table"):
        read(shared / "cases/more" / name)
