from pathlib import Path

import pandas as pd
import pytest

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture
def run(t2cd_command, tmp_path):
    """Run on three of the example's wells, and one that is constant."""
    table = pd.read_csv(DATA / "example.csv")[["time (h)", "A01", "A02", "A04"]].assign(A08=5.0)
    table.to_csv(tmp_path / "plate.csv", index=False)

    def with_options(*options):
        common = ["--out", tmp_path, "--jobs", 1]
        common += [] if "--tau-range" in options else ["--tau-range", 18, 32]
        status, _, errors = t2cd_command("mle", tmp_path / "plate.csv", *common, *options)
        written = tmp_path / "mle.csv"
        return status, errors, pd.read_csv(written, index_col="well") if written.exists() else None

    return with_options


def test_a_bad_well_does_not_stop_the_plate(run, tmp_path):
    status, errors, table = run()
    assert status == 0
    assert list(table.columns[:6]) == ["method", "tau", "d", "mu", "nu", "loglik"]
    assert table["d"].notna().tolist() == [True, True, True, False]
    assert "constant" in table.loc["A08", "note"]
    assert "Skipped A08" in errors
    assert set(pd.read_csv(tmp_path / "profile.csv")["well"]) == {"A01", "A02", "A04"}


def test_groups_share_d_and_its_bootstrap_interval(run):
    layout = ["--layout", DATA / "example_layout.csv", "--group-by", "infected"]
    _, _, table = run("--method", "sigmoid", *layout, "--bootstrap", 3)
    shared = table[["d", "d_lo", "d_hi"]]
    assert shared.loc["A01"].equals(shared.loc["A02"])
    assert (shared.loc["A04"] != shared.loc["A01"]).all()
    assert (table["d_lo"] < table["d_hi"]).sum() == 3
    alone = run("--method", "sigmoid", *layout, "--bootstrap", 3, "--wells", "A04")[2]
    assert alone.loc["A04", "d_lo"] == table.loc["A04", "d_lo"]


def test_group_by_ignores_letter_case(run):
    layout = ["--layout", DATA / "example_layout.csv", "--wells", "A01,A02"]
    status, _, table = run(*layout, "--group-by", " INFECTED")
    assert status == 0
    assert table.loc["A01", "d"] == table.loc["A02", "d"]


def test_the_default_range_is_stated(t2cd_command, tmp_path):
    options = ["--wells", "A01", "--jobs", 1, "--out", tmp_path]
    assert "10-85% of each well's run" in t2cd_command("mle", DATA / "example.csv", *options)[1]


def test_excluded_hours_are_missing(run):
    note = run("--wells", "A01", "--exclude", 40, 42)[2].loc["A01", "note"]
    assert "Treated 12 slots of the grid as missing" in note


def test_no_well_fitted_is_status_1(run):
    status, _, table = run("--wells", "A08")
    assert (status, len(table)) == (1, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "ramp"], "step or sigmoid"),
        (["--wells", "A01", "--tau-range", 80, 90], "No reading in 80-90 h"),
        (["--wells", "A01", "--window", 0, 2], "Too few readings"),
        (["--group-by", "dose"], "no column 'dose'"),
        (["--pool", "partial"], "none or shared"),
        (["--knot-spacing", 0], "knot spacing"),
    ],
)
def test_bad_options_are_status_2(run, options, message):
    status, errors, table = run(*options)
    assert (status, table) == (2, None)
    assert message in errors


@pytest.mark.parametrize(("window", "named"), [((), True), (("--window", 0, 80), False)])
def test_a_treatment_within_the_fitted_hours_is_named(t2cd_command, tmp_path, window, named):
    options = ["--wells", "A01", "--tau-range", 48, 50, "--jobs", 1, "--out", tmp_path]
    status, _, errors = t2cd_command("mle", DATA / "treated.csv", *options, *window)
    assert (status, "treated at 84 h" in errors) == (0, named)
