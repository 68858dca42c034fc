"""Plates on which a response could say more, or less, than the readings do."""

import numpy as np
import pytest
import xarray as xr

from tests.treatment.plates import HOURS, in_experiment, lasting, plate_of, respond, summary_of

USUAL = {"vehicle": 0, "sham": 0, "toxin": lasting(-0.5)}


def without(plate, drug, hours):
    return plate.assign(
        value=plate["value"].where(
            ~(
                (plate["drug"] == drug)
                & plate["time"].copy(data=np.broadcast_to(hours, plate["time"].shape))
            )
        )
    )


def test_a_response_that_is_over_in_an_hour_is_found():
    brief = 0.5 * (HOURS > 0) * np.exp(-np.maximum(HOURS - 0.25, 0) / 0.3)
    agonist = summary_of(plate_of({"vehicle": 0, "agonist": brief})).loc["agonist"]
    assert agonist["peak"] == pytest.approx(0.5, abs=0.03)
    assert agonist["peak_time"] == agonist["onset"] == 0.25
    assert "first hour examined" in agonist["note"]


@pytest.mark.parametrize(("first", "last"), [(0, 2.6), (6, 20)])
def test_hours_without_readings_have_no_number(first, last):
    plate = without(plate_of(USUAL), "toxin", (first < HOURS) & (last >= HOURS))
    found = respond(plate, at=[2, 6, 10])
    toxin = found.curves().query("group == 'toxin'").set_index("hours")["difference"]
    assert toxin[first + 0.01 : last].isna().all()
    known = toxin.dropna()
    assert known.to_numpy() == pytest.approx(np.interp(known.index, HOURS, lasting(-0.5)), abs=0.04)
    chosen = found.at().query("group == 'toxin'")
    missing = [first == 0, False, first > 0]
    assert chosen["difference"].isna().tolist() == chosen["clear"].isna().tolist() == missing
    assert chosen["difference"].iloc[1] == pytest.approx(lasting(-0.5)[HOURS == 6][0], abs=0.03)
    assert found.summary()["clear"].tolist() == [False, True]
    assert found.summary()["flags"].tolist() == ["", "partly_observed"]


def test_readings_over_the_range_are_no_data():
    plate = plate_of({"vehicle": 0, "agonist": lasting(2.0)})
    found = respond(plate.assign(value=plate["value"].clip(max=2500)))
    assert np.isnan(found.summary()["end"][0])
    assert "over the reader's range" in " ".join(found.remarks)


def test_the_images_of_a_well_are_one_replicate():
    wells = plate_of(USUAL, replicates=2, seed=1)
    images = wells.isel(well=np.repeat(np.arange(6), 3))
    noise = np.random.default_rng(1).normal(0, 2, images["value"].shape)
    names = [f"B{number // 3 + 2}, Image {number % 3 + 1}" for number in range(18)]
    summary = summary_of(images.assign(value=images["value"] + noise).assign_coords(well=names))
    assert summary["n_wells"].tolist() == [2, 2]
    assert summary["clear"].tolist() == [False, True]


def test_a_pause_of_the_whole_plate_is_named_and_no_line_crosses_it():
    found = respond(plate_of(USUAL).isel(reading=(HOURS <= 6) | (HOURS >= 14)))
    assert any("between 6 and 14 h" in remark for remark in found.remarks)
    for figure in (found.figure(), found.plot(wells=True)):
        curves = [line.get_xydata() for axes in figure.axes for line in axes.lines]
        curves = [xy for xy in curves if len(xy) > 10]
        assert len(curves) >= 3
        for hours, values in map(np.transpose, curves):
            assert np.isnan(values[(hours > 6) & (hours < 14)]).tolist() == [True]


def test_groups_of_one_are_not_shrunk():
    changes = {"vehicle": 0, "toxin": lasting(-0.5)} | {f"sham {n}": 0 for n in range(6)}
    summary = summary_of(plate_of(changes).isel(well=[0, 1, *range(3, 24, 3)]))
    assert summary["end"]["toxin"] == pytest.approx(-0.5, abs=0.06)
    assert summary.query("clear").index.tolist() == ["toxin"]
    assert summary["flags"].str.contains("no_replicates").all()


def test_hours_that_rest_on_one_well_of_three_are_flagged():
    plate = plate_of(USUAL)
    plate["value"].values[6:8, HOURS > 6] = np.nan
    summary = summary_of(plate)
    assert summary["flags"].tolist() == ["", "no_replicates"]
    assert "to 20 h" in summary["note"]["toxin"]


def test_a_group_that_was_already_leaving_its_control_is_flagged():
    summary = summary_of(plate_of(USUAL | {"sham": -0.01 * HOURS}))
    assert summary["flags"].tolist() == ["differed_before", ""]
    assert summary["clear"].tolist() == [False, True]
    assert summary["end"]["sham"] == pytest.approx(-0.2, abs=0.04)


def test_an_earlier_course_too_slight_to_matter_is_not_flagged():
    plate = plate_of({"vehicle": 0, "sham": -0.01 * HOURS, "other": 0})
    slight = plate["value"].mean("reading") + (plate["value"] - plate["value"].mean("reading")) / 10
    found = respond(plate.assign(value=plate["value"].copy(data=slight)))
    assert 0.01 < found.idata["aligned"]["course_sd"].max() < 0.03
    assert found.summary()["flags"].tolist() == ["", ""]


def test_one_scattered_group_leaves_the_others_bands():
    def width(plate):
        toxin = summary_of(plate).loc["toxin"]
        return toxin["end_hi"] - toxin["end_lo"]

    plate = plate_of(USUAL | {"other": 0, "another": 0})
    scatter = np.zeros(plate["value"].shape)
    scatter[3:6] = 1000 * np.outer([-0.8, 0.1, 0.9], lasting(1))
    assert width(plate.assign(value=plate["value"] + scatter)) < 1.4 * width(plate)


def test_wells_dosed_before_their_first_reading():
    plate = plate_of(USUAL).isel(reading=HOURS >= 0)
    summary = summary_of(plate, treated_at="start")
    assert summary["end"].tolist() == pytest.approx([0, -0.5], abs=0.04)


def test_each_experiment_keeps_its_own_result():
    runs = [
        {"both": lasting(-0.9), "either way": lasting(-0.3), "once": lasting(-0.8)},
        {"both": lasting(-0.3), "either way": lasting(0.3)},
    ]
    plates = [
        in_experiment(plate_of({"vehicle": 0} | run, seed=number), f"run {number}")
        for number, run in enumerate(runs)
    ]
    found = respond(xr.concat([*plates, in_experiment(plates[0], "run 2")], "well"))
    summary = found.summary().set_index("group")
    assert summary["end"].tolist() == pytest.approx([-0.6, 0, -0.8], abs=0.04)
    assert summary["clear"].tolist() == [True, False, True]
    assert summary["n_clear"].tolist() == summary["n_experiments"].tolist() == [2, 2, 1]
    assert "experiments_disagree" in summary["flags"]["either way"]
    own = found.experiments().query("group == 'both'")["end"]
    assert own.tolist() == pytest.approx([-0.9, -0.3], abs=0.04)
    both = summary.loc["both"]
    assert both["common_hi"] - both["common_lo"] > 5 * (both["mean_hi"] - both["mean_lo"])
    assert np.isnan(summary["common"]["once"])
    assert "as in a copy" in " ".join(found.remarks)
