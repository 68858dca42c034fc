"""What no drug did is not clear: a plate's handling, a well's place, and a group's past."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import t2cd_bayes as t2cd
from t2cd_bayes.report.response_findings import response_findings
from t2cd_bayes.treatment.bands import common_effect, on_two_controls, simultaneous_bands
from tests.treatment.plates import HOURS, in_experiment, lasting, plate_of, respond, summary_of

FIRST = HOURS == 0.25
BRIEF = (HOURS > 0) * np.exp(-np.maximum(HOURS - 0.25, 0) / 0.3)


def grown(middle):
    """A culture that is half grown at this hour, and then has its plateau."""
    return -0.75 * expit((middle - HOURS) / 3)


@pytest.fixture(scope="module")
def found():
    """Every group is jolted at the first reading, and again when the plate is handled at 2 h."""
    usual, later = grown(-14), HOURS == 2.25
    changes = {
        "vehicle": usual - 0.08 * (FIRST | later),
        "jolted": usual + 0.04 * (FIRST | later),
        "slow": usual + 0.06 * FIRST + lasting(-0.1),
        "fast": usual - 0.5 * BRIEF,
        "late": grown(6),
        "late toxin": grown(-4) + lasting(-0.5),
        "thin": 0.6 * (1 + usual) * (1 + lasting(0.2)) - 1,
        "two ways": usual - 0.15 * np.exp(-(((HOURS - 4) / 2) ** 2)) + 0.02 * HOURS.clip(8) - 0.16,
    }
    return respond(plate_of(changes), events=[20, 22])


@pytest.fixture(scope="module")
def summary(found):
    return found.summary().set_index("group")


def test_a_jolt_is_neither_a_verdict_nor_an_onset_nor_a_peak(summary):
    assert not summary["clear"]["jolted"] and abs(summary["peak"]["jolted"]) < 0.05
    slow = summary.loc["slow"]
    assert slow["clear"] and slow["onset"] > 0.25
    assert slow["peak"] == pytest.approx(-0.1, abs=0.035)


def test_a_jolt_that_lasts_for_several_dense_readings_is_not_clear():
    rng, hours = np.random.default_rng(0), np.arange(-40, 80) / 20
    jolt = (hours > 0) * np.exp(-np.abs(hours) / 0.25)
    sizes = np.repeat([0.0, 0.04, 0.06, 0.08], 3)
    value = 1000 * (1 + sizes[:, None] * jolt) + rng.normal(0, 1, (sizes.size, hours.size))
    drugs = np.repeat(["vehicle", "a", "b", "c"], 3)
    plate = t2cd.read(20 + hours, value).assign_coords(drug=("well", drugs))
    assert not summary_of(plate)["clear"].any()


def test_a_real_response_in_the_first_hour_outweighs_the_jolt(summary):
    fast = summary.loc["fast"]
    assert fast["clear"] and fast["onset"] == fast["peak_time"] == 0.25
    assert fast["peak"] == pytest.approx(-0.42, abs=0.03)


def test_a_late_group_keeps_its_numbers_and_is_not_clear(found, summary):
    late, ends = summary.loc["late"], found.wells().iloc[-1]
    assert not late["clear"] and late["flags"] == "differed_before"
    plain = ends.filter(regex=r"^late \(").mean() - ends.filter(like="vehicle").mean()
    assert plain > 1.5 and late["end"] == pytest.approx(plain, abs=0.06)


def test_being_late_or_thin_hides_no_effect_that_growth_cannot_explain(summary):
    assert summary["clear"]["late toxin"] and summary["peak"]["late toxin"] < -0.2
    assert summary["clear"]["thin"] and summary["flags"]["thin"] == ""


def test_a_sentence_gives_the_largest_effect_first_and_then_the_dip(found, monkeypatch):
    monkeypatch.setattr("t2cd_bayes.report.response_words.MOST_SENTENCES", 9)
    (said,) = (x for x in response_findings(found.idata) if x.startswith("“two ways”"))
    assert "clearly raises its wells, by up to 2" in said
    assert "after 20 h. Before that it lowers them, by 1" in said


def test_a_jolt_that_spares_the_control_is_not_clear():
    jolt = 0.12 * FIRST + 0.035 * (HOURS == 0.5)
    changes = {"vehicle": 0, "sham": 0} | {f"jolted {n}": jolt for n in range(2)}
    # One group wanders near its band's edge by chance, which a brief run places too roughly.
    assert not summary_of(plate_of(changes), model="ecis")["clear"].any()


def test_place_widens_the_band_of_a_group_that_lies_otherwise_than_its_control():
    """The outer rows grow half as much again, and one inner group grows as much by its drug."""
    growth = 0.025 * HOURS.clip(0)
    changes = {"vehicle": growth, "edge": 1.5 * growth, "drug": 1.5 * growth}
    names = [f"{row}0{column}" for row in "CAD" for column in (4, 5, 6)]
    plate = plate_of(changes).assign_coords(well=names, position=("well", names))
    summary = summary_of(plate)
    assert summary["clear"].to_dict() == {"drug": True, "edge": False}
    assert summary["end"].tolist() == pytest.approx([0.25, 0.25], abs=0.03)


def test_a_jolt_that_has_passed_leaves_no_allowance_for_place():
    jolt = -0.4 * BRIEF
    names = [f"{row}0{column}" for row in "CA" for column in (4, 5, 6)]
    plate = plate_of({"vehicle": jolt, "edge": jolt + lasting(0.1)})
    assert summary_of(plate.assign_coords(well=names, position=("well", names)))["clear"]["edge"]


def test_one_control_well_gives_numbers_and_no_verdict(tmp_path):
    plate = plate_of({"vehicle": lasting(0.3), "a": 0, "b": 0}).isel(well=slice(2, None))
    found = respond(plate, at=5)
    for table in (found.summary(), found.experiments(), found.at()):
        assert table["clear"].isna().all()
    assert found.summary()["end"].tolist() == pytest.approx([-0.3, -0.3], abs=0.05)
    assert found.summary()["onset"].isna().all()
    found.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("The control has one well") == 1
    assert "<td>no</td>" not in page and "a: no verdict" in page


def test_single_control_wells_of_several_experiments_must_agree():
    rng = np.random.default_rng(0)
    # At the first hour one experiment has the whole difference, and at the second both have it.
    parts = [rng.normal(size, 0.01, (1000, 2)) for size in ([0.4, 0.2], [0, 0.2])]
    band = simultaneous_bands({"": np.mean(parts, axis=0)})[""]
    assert on_two_controls(band, parts, [np.ones(2)] * 2).clear.tolist() == [False, True]
    assert on_two_controls(band, parts, [np.full(2, 3), np.ones(2)]).clear.all()


def test_an_error_that_all_experiments_share_does_not_average_out():
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 0.2, (4000, 1)) + rng.normal(0.05, 0.001, (4000, 4))
    draws = common_effect(effects, {"share": 0.01, "sigma": 1.0}, rng)
    assert draws.std() == pytest.approx(0.2, rel=0.1)


@pytest.fixture(scope="module")
def repeated():
    """Three experiments on clocks of their own, with four wells of the control and two others."""
    plates = []
    for number, size in enumerate((-0.1, -0.07, -0.28)):
        plate = plate_of({"vehicle": 0, "dip": lasting(size)}, 4, number).isel(well=slice(6))
        plate["time"].values[:, HOURS != 0] += 0.03 * number
        plates.append(in_experiment(plate, f"run {number}"))
    return respond(xr.concat(plates, "well"), at=np.array([10, 20]))


def test_chosen_hours_and_the_sentence_have_the_interval_between_experiments(repeated):
    row = repeated.at().iloc[1]
    assert row["difference"] == pytest.approx(-0.15, abs=0.02)
    assert row["difference_hi"] - row["difference_lo"] < 0.08
    assert row["common_lo"] < -0.22 and row["common_hi"] > -0.08
    assert response_findings(repeated.idata)[1].count("between experiments") == 3


def test_the_wells_table_has_one_clock_and_equally_many_columns_a_group(repeated):
    wells = repeated.wells().set_index("hours")
    assert [name.split()[0] for name in wells] == ["vehicle"] * 12 + ["dip"] * 12
    assert list(wells)[17:19] == ["dip (run 2:w5)", "dip #7"]
    assert wells.iloc[:, :18].notna().all(axis=None) and wells.iloc[:, 18:].isna().all(axis=None)
    value = repeated.plate["value"].sel(well="run 2:w5").values
    plain = pd.Series(value / np.median(value[(HOURS > -0.6) & (HOURS <= 0)]))
    assert wells["dip (run 2:w5)"].to_numpy() == pytest.approx(plain, abs=0.01)
