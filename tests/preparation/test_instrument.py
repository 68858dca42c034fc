"""The instrument's white noise, and copies of a well."""

import numpy as np
import pytest

from t2cd_bayes.preparation.copies import find_copies
from t2cd_bayes.preparation.events import ensure_events, events_of, instrument_sd, with_events
from tests.preparation.curves import HOURS, plate_of, well


def noisy_plate(sd, ds=(0.7, 0.7), nus=(30, 8)):
    wells = [well(d=ds[i % 2], nu=nus[i % 2], seed=i) for i in range(12)]
    return plate_of(wells + np.random.default_rng(99).normal(0, sd, (12, HOURS.size)))


def found(plate):
    return instrument_sd(ensure_events(plate).isel(well=0), HOURS)


def test_its_sd_is_found_and_follows_the_wells_and_their_unit():
    plate = noisy_plate(10)
    assert found(plate) == pytest.approx(10, rel=0.15)
    in_kilo_ohms = plate.assign(value=plate.value / 1000).isel(well=[3])
    assert found(in_kilo_ohms) == pytest.approx(found(plate) / 1000)


@pytest.mark.parametrize("ds", [(0.7, 0.7), (0.9, 0.3)])
def test_a_lower_d_in_some_wells_is_not_taken_for_it(ds):
    assert found(noisy_plate(0, ds, nus=(15, 15))) < 0.1


def test_the_few_hours_after_a_late_event_do_not_set_it():
    plate = noisy_plate(10)
    plate = with_events(plate.assign(value=plate.value + 400 * (plate.time > 66)))
    assert all(events_of(plate, "auto").values())
    assert found(plate) == pytest.approx(10, rel=0.2)


def test_rounding_is_such_noise():
    plate = plate_of([np.round(well(nu=60, seed=seed), -1) for seed in range(4)])
    assert found(plate) == pytest.approx(10 / np.sqrt(12))


def test_a_copy_may_be_rounded_or_rescaled_and_a_replicate_is_none():
    wells = {"a": well(), "b": well(seed=1), "c": well().round(2), "d": well(seed=1) / 1000}
    flat = dict.fromkeys("ef", np.ones(HOURS.size))
    assert find_copies(wells | flat) == {"c": "a", "d": "b"}
