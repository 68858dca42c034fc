import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import t2cd_bayes as t2cd
from t2cd_bayes.plate import long_table, make_plate
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.preparation.events import Trait, events_of, traits_of, with_events
from t2cd_bayes.preparation.jolts import find_events
from t2cd_bayes.preparation.shape import no_growth
from t2cd_bayes.sampling.running.first_stage import prepare_tasks
from tests.preparation import curves

TIME = np.arange(300) / 6


def curve(seed=0):
    return 1000 + 500 * np.tanh(TIME / 8) + np.random.default_rng(seed).normal(size=TIME.size)


def test_a_jolt_is_an_event_only_when_most_wells_share_it():
    def plate(jolted):
        return [(TIME, curve(i) + 60 * (i < jolted) * (TIME > 30.05)) for i in range(8)]

    assert find_events(plate(2)) == []
    assert find_events(plate(7)) == [pytest.approx(30, abs=0.2)]
    assert find_events(plate(8)[:2]) == []


def test_a_gap_or_a_glitch_is_no_event():
    kept = (TIME < 6) | (TIME > 8)
    assert find_events([(TIME[kept], curve(i)[kept]) for i in range(8)]) == []
    assert find_events([(TIME, curve(i) + 60 * (TIME == 30)) for i in range(8)]) == []


def test_a_shared_spike_is_an_event_if_the_wells_then_change_course():
    dip = 60 * np.sin(np.pi * np.clip((TIME - 30) / 10, 0, 1)) ** 2
    wells = [(TIME, curve(i) + 60 * (TIME == 30) - dip) for i in range(8)]
    assert find_events(wells) == [pytest.approx(29.83, abs=0.01)]


@pytest.mark.parametrize("first", range(4))
def test_a_real_treatment_is_found_in_every_fourth_reading(shared, first):
    plate = t2cd.read(shared / "real/ECIS_200722_MFT_1_RbA.csv").isel(reading=slice(first, None, 4))
    assert events_of(plate, "auto")["A01"] == pytest.approx([47.8], abs=0.3)


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(4, 12))
def test_simulated_plates_have_their_events_and_no_others(seed, wells):
    for recipe, expected in (("treated", [28, 84]), ("lifelike", []), ("faint", [])):
        plate = t2cd.simulate(recipe, seed=seed, clean=wells, infected=0, empty=2).plate
        assert events_of(plate, "auto")["A01"] == pytest.approx(expected, abs=0.3)


def test_a_few_wells_keep_the_events_of_their_file_on_any_clock(tmp_path):
    long_table(t2cd.simulate("treated", clean=8, infected=0, empty=0).plate).to_csv(
        tmp_path / "run.csv", index=False
    )
    one = t2cd.read(tmp_path / "run.csv", wells="A02")
    assert events_of(one, "auto")["A02"] == pytest.approx([28, 84], abs=0.3)
    assert events_of(one.assign(time=one.time + 100), "auto")["A02"] == pytest.approx(
        [128, 184], abs=0.3
    )
    assert events_of(one, (40.0,)) == {"A02": (40.0,)}
    assert events_of(one, "none") == {"A02": ()}


def test_the_instruments_pauses_and_marks_are_events_but_not_at_seeding():
    marks = [{"experiment": "", "time": hour, "text": "Pause start"} for hour in (0.5, 20.05, 20.4)]
    plate = make_plate({"A01": (TIME, curve())}, marks=json.dumps(marks))
    assert events_of(plate, "auto") == {"A01": (20.0,)}


@pytest.mark.parametrize("shape", [np.exp(TIME[:60] / 1.2), TIME[:120]])
def test_a_sharp_end_of_growth_is_no_event(shape):
    rise = np.pad(shape / shape.max(), (0, TIME.size - shape.size), "edge")
    noise = np.random.default_rng(0).normal(0, 2e-4, (8, TIME.size))
    assert find_events([(TIME, rise + own) for own in noise]) == []


def test_an_event_is_the_last_reading_before_it_where_the_readings_then_come_faster():
    time = np.r_[np.arange(0, 25, 0.5), 24.5 + np.arange(1, 20) / 12, np.arange(27, 60, 0.5)]
    noise = np.random.default_rng(0).normal(0, 0.002, (6, time.size))
    wells = {f"A{i + 1}": np.tanh(time / 4) + 0.2 * (time > 24.5) + x for i, x in enumerate(noise)}
    assert events_of(t2cd.read(time, wells), "auto")["A01"] == (24.5,)


def test_a_modelled_quantity_that_flickers_or_creeps_above_zero_has_no_growth():
    creeping = np.round(np.linspace(0, 0.2, 300), 2)
    flickering = np.linspace(0, 0.5, 300) * (np.random.default_rng(0).random(300) < 0.8)
    assert "creeps" in no_growth(creeping)
    assert "flicker" in no_growth(flickering)
    assert no_growth(np.round(3 * np.tanh(TIME / 8), 2)) is None


@given(st.sampled_from([0, 300, -300, 1e6]), st.sampled_from([1, -1]), st.booleans())
def test_no_growth_does_not_depend_on_an_offset(offset, sign, faint):
    noise = np.random.default_rng(0).normal(0, 0.05, TIME.size)
    assert no_growth(offset + sign * 10 * np.tanh(TIME / 8) + noise, faint) is None
    assert "noise" in no_growth(offset + noise, faint)
    # Only a fall that never ends is set against the level: a small one is a drift.
    assert bool(no_growth(offset - TIME / 5 + noise, faint)) == (faint or offset != 0)


def test_a_well_that_only_sinks_a_little_is_empty_also_when_it_is_taken_alone():
    plate = t2cd.read(TIME, {"A01": curve(), "A02": curve(1), "A03": curve(2) / 500 - TIME / 2})
    tasks, _ = prepare_tasks(plate.isel(well=[2]), t2cd.specification(), Preparation(), 0)
    assert Trait.FAINT in tasks["A03"].traits


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("real/screen_240304_RbA.csv", [47.8, 65.7]),
        ("real/screen_250917_RbA.csv", [39.4, 47.1]),
        ("real/screen_250925_RbA.csv", [61.6, 70.4]),
        ("real/screen_251111_RbA.csv", [47.6, 63.2]),
        ("real/hcmec_growth.csv", []),
        ("real/seeding.csv", []),
        ("reference/panel.csv", []),
        ("reference/hard_panel.csv", []),
    ],
)
def test_the_events_of_real_runs(shared, name, expected):
    found = events_of(t2cd.read(shared / name), "auto")
    assert max(found.values(), key=len) == pytest.approx(expected, abs=1)


def bare_wells(plate):
    return np.flatnonzero(traits_of(with_events(plate))[:, -1] & Trait.BARE).tolist()


def test_confluent_wells_are_not_empty_because_others_drift_or_die():
    drifts = [0, 0, -15, 15, -60]
    wells = [8000 + x * curves.HOURS + curves.fluctuation(seed=i) for i, x in enumerate(drifts)]
    assert bare_wells(curves.plate_of(wells)) == []


@pytest.mark.parametrize(("quantity", "sign"), [("R", 1), ("C", -1)])
def test_a_well_that_stays_where_cultures_start_is_empty(quantity, sign):
    wells = [curves.well(seed=1), curves.well(seed=2), 1000 + curves.fluctuation()]
    plate = curves.plate_of([9000 + sign * x for x in wells])
    assert bare_wells(plate.assign_attrs(quantity=quantity)) == [2]


def test_one_faulty_electrode_or_taller_culture_makes_no_other_well_empty():
    wells = [*(curves.well(seed=seed) for seed in range(4)), 1000 + curves.fluctuation()]
    shorted = 1e6 * (curves.HOURS > 1) + curves.fluctuation()
    for odd in (shorted, curves.well(rise=16000)):
        assert bare_wells(curves.plate_of([*wells, odd])) == [4]


def test_one_confluent_well_that_shifts_makes_no_other_well_empty():
    wells = [8000 + curves.fluctuation(seed=seed) for seed in range(7)]
    assert bare_wells(curves.plate_of([*wells, 7000 + curves.well(rise=2000)])) == []


def test_a_well_that_grows_only_after_a_medium_change_is_not_empty():
    wells = [*(curves.well(seed=seed) for seed in range(4)), curves.well(start=32, end=50)]
    plate = with_events(curves.plate_of(np.array(wells) + 300 * (curves.HOURS > 30)))
    assert all(events_of(plate, "auto").values())
    bare = traits_of(plate)[4] & Trait.BARE > 0
    assert bare[curves.HOURS < 30].all() and not bare[-1]


def test_a_culture_that_is_killed_early_in_a_long_run_was_not_empty():
    hours = np.arange(0, 200, 0.25)
    wells = [curves.well(end=10, hours=hours, seed=seed) for seed in range(4)]
    wells[0] -= 4000 * (hours > 16)
    assert bare_wells(curves.plate_of(wells, hours)) == []


def test_a_capacitance_that_has_only_begun_to_fall_is_growing():
    value = 8000 - 25 * curves.HOURS + curves.fluctuation()
    assert no_growth(value, sign=-1.0) is None
    assert no_growth(16000 - value, sign=-1.0) == "The curve only drifts up"


def test_a_confluent_well_that_declines_is_not_growing_but_a_capacitance_is():
    assert (
        no_growth(8000 - 25 * curves.HOURS + curves.fluctuation()) == "The curve only drifts down"
    )
    assert no_growth(8000 - 80 * curves.HOURS + curves.fluctuation()) is None
