"""A simulated run with a lag, a medium change, a decline and a treatment."""

import numpy as np
import pandas as pd
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.plate import readings
from t2cd_bayes.preparation.events import FROM_THE_FILE
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.results.landmarks import LANDMARKS, find_landmarks
from tests.conftest import ROOT

TRUTH = pd.read_csv(ROOT / "data/treated_truth.csv").dropna(subset="tau")


def one(plate, well="A01", **options):
    return t2cd.fit(plate.sel(well=np.atleast_1d(well)), **options).summary().iloc[0]


def test_the_equilibrium_between_the_events_is_recovered(treated):
    summary = treated.summary()[: len(TRUTH)]
    assert treated.events.time.tolist() == pytest.approx([28, 84], abs=0.3)
    assert any("handled at 28.2, 84.0 h" in remark for remark in treated.remarks)
    assert summary.fitted_to.between(83.7, 84).all()
    assert not summary["flags"].str.contains("no_equilibrium|poor_fit").any()
    # These curves level off with no sharp change, so tau is spread over their top.
    assert TRUTH.tau.between(summary.tau_lo, summary.tau_hi).sum() >= 6
    assert (summary.tau - TRUTH.tau).abs().median() < 3
    assert (summary.d - TRUTH.d).abs().mean() < 0.12
    # The others decline no faster than an equilibrium with their d may wander.
    steep = TRUTH.drift < -20
    np.testing.assert_allclose(summary.drift[steep], TRUTH.drift[steep], rtol=0.2)
    assert summary.p_drift[steep].min() > 0.5
    assert (summary.pooled_in != "").all()
    assert np.isfinite(treated.idata["posterior"]["jump"].sel(well="A01", event=0)).all()


@pytest.mark.parametrize("name", LANDMARKS)
def test_the_landmarks_are_recovered(treated, name):
    summary = treated.summary()[: len(TRUTH)]
    width = summary[f"{name}_hi"] - summary[f"{name}_lo"]
    error = (summary[name] - TRUTH[name]).abs()
    # The truth is the trend's. A well's wandering can move its peak, and so its plateau.
    wandered = name in ("peak_level", "plateau_time")
    assert (error >= 1.1 * width).sum() <= wandered
    assert not wandered or (error < 0.04 * TRUTH[name]).all()
    assert (width < 0.3 * TRUTH[name]).all()


def test_landmarks_follow_the_readings_where_the_noise_has_taken_over_the_curve(treated):
    well = find_well(treated.idata, "A01")
    straight = well.draws | {
        "beta": np.linspace(1700, 4000, well.draws["beta"].shape[1]) + 0 * well.draws["beta"]
    }
    found = find_landmarks(well.prepared, straight, False, np.random.default_rng(0))
    for name in ("half_rise_time", "peak_level", "max_rate"):
        assert np.median(found[name]) == pytest.approx(TRUTH[name][0], rel=0.15)


def test_no_reading_after_the_treatment_changes_a_tau_a_d_or_a_contrast(treated):
    plate, rng = treated.plate.drop_vars(FROM_THE_FILE, errors="ignore"), np.random.default_rng(0)
    other = rng.uniform(0.2, 2, (8, 1)) * plate.value + rng.normal(0, 80, plate.value.shape)
    changed = plate.assign(value=plate.value.where(plate.time <= 84, other))
    fit = t2cd.fit(changed, group_by="infected", jobs=1)
    assert fit.treatments.time.tolist() == [84]
    pd.testing.assert_frame_equal(fit.summary(), treated.summary())
    pd.testing.assert_frame_equal(fit.contrasts(), treated.contrasts())


def test_a_falling_quantity_is_the_mirror_image(treated):
    plate, ours = treated.plate, treated.summary().iloc[0]
    found = one(plate.assign(value=20_000 - plate.value))
    assert found.status == ours.status
    assert found.tau == pytest.approx(ours.tau_unpooled, abs=0.6)
    assert found.max_rate == pytest.approx(-ours.max_rate, rel=0.02)
    assert found.peak_level == pytest.approx(20_000 - ours.peak_level, rel=0.01)


def test_a_well_cut_short_is_still_growing_and_keeps_its_landmarks(treated):
    found = one(treated.plate, window=(0, TRUTH.half_rise_time[0] + 2))
    assert "no_equilibrium" in found["flags"]
    assert "still grows" in found.note
    assert found.censored
    assert found.max_rate == pytest.approx(TRUTH.max_rate[0], rel=0.15)


def test_a_collapse_is_no_equilibrium_unless_an_event_ends_the_fit_before_it(example):
    time, value = readings(example.sel(well="A01"))
    left = np.exp(-((np.maximum(time - 62, 0) / 4) ** 2))
    plate = t2cd.read(time, {"A01": 1700 + (value - 1700) * left})
    collapsed = one(plate)
    assert "collapses" in collapsed.note and np.isnan(collapsed.d)
    found = one(plate, events="62")
    assert (found.status, round(found.fitted_to)) == ("ok", 62)


def test_a_tau_that_rests_on_an_event_is_flagged_even_where_events_are_left_out(treated):
    fit = t2cd.fit(treated.plate.sel(well=["A01"]), model="paper", tau_range=(84, 89))
    assert "tau_at_event" in fit.summary()["flags"][0]
    assert fit.summary().fitted_to[0] == 110
    assert any("leaves events out" in remark for remark in fit.remarks)


def test_options_outside_the_run_are_remarked(example):
    fit = t2cd.fit(
        example.sel(well="A01"), model={"sampler": {"draws": 20}}, events=[99], exclude=[(80, 90)]
    )
    assert sum("lies outside the run" in remark for remark in fit.remarks) == 2


def test_the_prepared_well_and_the_saved_fit_keep_the_stretch(treated, tmp_path):
    well = t2cd.prepare(treated.plate.sel(well="A01"))
    assert (well.time[-1], well.series.events) == (treated.summary().fitted_to[0], (28.25,))
    treated.save(tmp_path / "fit.nc")
    saved = t2cd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(saved.residuals("A01"), treated.residuals("A01"))
    pd.testing.assert_frame_equal(saved.events, treated.events)
    assert saved.residuals("A01").residual.std() == pytest.approx(1, abs=0.15)


def test_a_sudden_jump_on_the_plateau_does_not_capture_tau():
    rng, time = np.random.default_rng(0), np.linspace(0, 70, 200)
    value = 300 * np.tanh(time / 12) + rng.normal(size=200).cumsum() - 9 * (time >= time[120])
    tau = t2cd.fit(t2cd.read(time, {"A01": value})).idata["posterior"]["tau"]
    assert np.isclose(tau, time[120]).mean() < 0.2


@pytest.mark.parametrize("over", [np.nan, 3.5])
def test_readings_over_the_readers_range_are_no_reason_to_record_for_longer(over):
    time = np.arange(120) * 0.4
    value = 0.1 + 0.001 * np.exp(time / 2.4) + np.random.default_rng(0).normal(0, 0.01, 120)
    wells = {"A01": np.where(value < 3.5, value.round(3), over), "A02": np.tanh(value)}
    found = one(t2cd.read(time, wells), ["A01", "A02"])
    assert "over the reader's range" in found.note
    assert "record for longer" not in found.note
    assert found.fitted_to < 20
