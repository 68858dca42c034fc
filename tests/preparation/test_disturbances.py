"""What is not a well's memory is taken out of it, and nothing else is."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import t2cd_bayes as t2cd
from t2cd_bayes.plate import readings
from t2cd_bayes.preparation import Series, disturbances, spectrum
from t2cd_bayes.preparation.cleaning import without_disturbances
from tests.preparation.curves import HOURS, fluctuation, plate_of, well


def cleaned(value, **options):
    return without_disturbances(Series(HOURS, value, **options), grows=True, cycles=True)


@settings(max_examples=20)
@given(st.integers(0, 999), st.floats(0.0, 1.2), st.sampled_from([1, -1, 1e-6]))
def test_a_plain_well_is_left_as_it_is_in_any_unit(seed, d, scale):
    value = scale * well(seed=seed, d=d, nu=4.0)
    series = cleaned(value)
    assert series.disturbances == ()
    np.testing.assert_array_equal(series.value, value)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_step_is_taken_out(seed):
    series = cleaned(well(seed=seed) + 150 * (HOURS >= 55))
    assert series.disturbances == ("Took out the step at 55 h.",)
    assert np.nanmax(np.abs(series.value - well(seed=seed))) < 75


@pytest.mark.parametrize("d", [0.4, 1.0, 1.3])
def test_a_step_across_an_events_recovery_is_sized_by_the_readings_beside_it(d):
    plain = well(d=d, nu=3.0)
    value = np.where((HOURS > 60) & (HOURS <= 64.5), np.nan, plain - 200 * (HOURS > 60))
    assert np.nanmax(np.abs(cleaned(value, events=(60.0,)).value - plain)) < 60


def test_a_ruinous_step_ends_the_fit_and_a_dip_that_heals_does_not():
    series = cleaned(well() - 900 * (HOURS >= 55))
    assert (series.time[-1], series.interrupted) == (54.75, True)
    assert cleaned(well() - 900 * (HOURS >= 55) * np.exp(-np.abs(HOURS - 55))).time[-1] == HOURS[-1]


@pytest.mark.parametrize("hours", [0.7, 2.0])
def test_a_quick_fall_after_a_long_rest_ends_the_fit_but_a_slow_decline_does_not(hours):
    series = cleaned(well(15) - 1500 * expit((HOURS - 55) / hours))
    assert 40 < series.time[-1] < 55 - 3 * hours and series.interrupted
    assert cleaned(well(15) - 30 * np.maximum(HOURS - 20, 0)).time[-1] == HOURS[-1]


@pytest.mark.parametrize("size", [300, 1000])
def test_a_late_step_is_taken_out_of_a_short_series(size):
    hours = np.arange(0, 70, 2.0)
    plain = well(hours=hours) - 20 * np.maximum(hours - 25, 0)
    series = without_disturbances(Series(hours, plain + size * (hours >= 50)), True, True)
    assert series.value == pytest.approx(plain, abs=80)


def test_a_well_that_grows_on_after_a_fall_is_fitted_to_its_end():
    assert cleaned(well(40) - 800 * (HOURS >= 20) * np.exp(-np.abs(HOURS - 20) / 8)).time[-1] > 69
    fallen = np.where(HOURS < 20, well(40), 2000 + fluctuation())
    assert cleaned(fallen).time[-1] == 19.75


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sd", [40, 200])
def test_noisy_hours_are_left_out(sd, seed):
    noisy = (HOURS >= 50) & (HOURS < 55)
    noise = noisy * np.random.default_rng(9 + seed).normal(0, sd, HOURS.size)
    series = cleaned(well(seed=seed) + noise)
    assert np.sum(noise[series.observed] ** 2) < 0.1 * np.sum(noise**2)
    assert np.isnan(series.value[~noisy]).sum() < 12


def test_a_step_in_the_growth_is_smoothed_and_the_height_is_kept():
    stepped = well() + 300 * (HOURS >= 15)
    series = cleaned(stepped)
    assert series.disturbances == ("Smoothed the step at 15 h.",)
    assert np.abs(np.diff(series.value - well())).max() < 50
    assert series.value[HOURS > 25] == pytest.approx(stepped[HOURS > 25], abs=20)


@pytest.mark.parametrize("hours", [0.1, 0.2, 0.3, 0.5, 1.0])
@pytest.mark.parametrize("middle", [10.0, 10.1])
def test_a_quick_rise_with_little_noise_is_neither_a_step_nor_a_burst(hours, middle):
    value = 1000 * expit((HOURS - middle) / hours) + fluctuation(d=0, nu=1.0)
    series, rising = cleaned(value), value < 950
    assert series.disturbances == ()
    np.testing.assert_array_equal(series.value[rising], value[rising])


def test_nothing_that_befalls_a_growing_well_is_its_tau():
    burst = np.random.default_rng(1).normal(0, 150, HOURS.size) * (np.abs(HOURS - 20) < 1.5)
    knocks = [150 * (HOURS >= 15), -300 * (HOURS >= 21), 150 * (HOURS >= 27), burst]
    knocks += [400 * (np.abs(HOURS - 19.1) < 0.2)]
    wells = [well(seed=seed) + knock for seed, knock in enumerate(knocks)]
    plate = plate_of([*wells, *(well(seed=seed) for seed in range(5, 12))])
    summary = t2cd.fit(plate.isel(well=slice(len(wells))), jobs=1).summary()
    assert (summary.p_sharp < 0.5).all()
    assert ((summary.tau_lo < 25) & (summary.tau_hi > 25)).all()


@pytest.mark.parametrize("grows", [True, False])
def test_the_series_ends_where_its_noise_leaps_for_good(grows):
    plain = well() if grows else fluctuation()
    noise = np.random.default_rng(1).normal(0, 30, HOURS.size) * (HOURS >= 50)
    series = without_disturbances(Series(HOURS, plain + noise), grows, cycles=True)
    assert series.time[-1] == pytest.approx(50, abs=1)


def test_noise_that_grows_steadily_seldom_seems_to_leap():
    noise = np.random.default_rng(0).normal(size=(100, 300)) * np.exp(np.linspace(0, 1.5, 300))
    assert sum(disturbances.lasting_noise(row.cumsum()).any() for row in noise) <= 3


@pytest.mark.parametrize(("period", "said", "unit"), [(0.75, 45, "min."), (6.0, 6, "h.")])
def test_a_cycle_is_taken_out_and_its_period_is_named(period, said, unit):
    series = cleaned(well(d=0.4) + 40 * np.sin(2 * np.pi * HOURS / period))
    assert series.disturbances[0].endswith(unit)
    assert float(series.disturbances[0].split()[-2]) == pytest.approx(said, rel=0.02)
    assert np.std((series.value - well(d=0.4))[HOURS > 30]) < 5


def test_the_growths_own_noise_is_no_disturbance():
    plate = t2cd.simulate(seed=2, clean=3, infected=0, empty=0).plate
    # This well's last reading of growth lies far from its first of equilibrium.
    series = Series(*readings(plate.sel(well="A03")))
    assert disturbances.sudden_steps(series.value).size == 1
    assert without_disturbances(series, grows=True, cycles=True).disturbances == ()


def test_a_cycles_period_is_found():
    value = fluctuation(0.4) + 30 * np.sin(2 * np.pi * np.arange(HOURS.size) / 17.3)
    assert disturbances.cycle_periods(value) == pytest.approx([17.3], abs=0.1)


def test_the_periodogram_of_a_random_walk_is_its_spectrum():
    walks = np.random.default_rng(0).normal(size=(2000, 100)).cumsum(axis=1)
    ratio = spectrum.periodogram(walks).mean(axis=0) * spectrum.difference_gain(100)
    np.testing.assert_allclose(ratio[spectrum.SLOWEST :], 1, atol=0.15)
