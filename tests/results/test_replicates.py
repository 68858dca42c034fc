"""Is this culture like last week's?"""

import numpy as np
import pytest
from scipy.special import expit

import t2cd_bayes as t2cd
from tests.preparation.curves import HOURS, well

SHORT = HOURS[:200:2]


def culture(seed, late=0.0, rise=4000.0):
    return well(25 + late, rise, late, SHORT, seed=seed)


@pytest.fixture(scope="module")
def fit():
    wells = {f"A{i}": culture(i) for i in range(1, 4)}
    wells |= {"A4": wells["A1"].copy(), "A5": culture(5, rise=2000.0)}
    wells |= {f"B{i}": culture(10 + i, 3.0, 3600.0) for i in range(1, 4)}
    wells |= {"B4": culture(14, 15.0, 3600.0)}
    weeks = ["last" if name[0] == "A" else "this" for name in wells]
    plate = t2cd.read(SHORT, wells).assign_coords(week=("well", weeks))
    return t2cd.fit(plate, group_by="week", jobs=1, progress=False)


def test_the_odd_wells_are_named_and_no_others(fit):
    notes = fit.summary().query("status != 'ok'").set_index("well")["note"]
    assert notes.index.tolist() == ["A04", "A05", "B04"]
    assert "copy of A01" in notes["A04"] and "as far as" in notes["A05"] and "later" in notes["B04"]
    assert fit.groups()["n_wells"].tolist() == [3, 3]


def test_they_do_not_distort_their_groups_landmarks(fit):
    this = fit.landmarks().query("group == 'this'").set_index("quantity")
    assert (this["n_wells"] == 3).all() and (this["reference"] == "last").all()
    times = this["difference"][["lag", "half_rise_time", "plateau_time"]]
    np.testing.assert_allclose(times, 3, atol=0.7)
    assert this["difference"]["peak_level"] == pytest.approx(-400, abs=80)
    assert this["difference_lo"]["nu"] < 0 < this["difference_hi"]["nu"]


def test_a_groups_landmark_is_its_wells_plain_mean(fit):
    plain = fit.summary().query("status == 'ok'").groupby("week")["half_rise_time"].mean()
    ours = fit.landmarks().query("quantity == 'half_rise_time'")["estimate"]
    np.testing.assert_allclose(ours, plain, atol=0.1)


def test_half_the_height_is_named_even_where_few_wells_scatter_widely():
    rises = {"A1": 4000.0, "A2": 4800.0, "A3": 2000.0}
    wells = {name: culture(seed, rise=rise) for seed, (name, rise) in enumerate(rises.items())}
    summary = t2cd.fit(t2cd.read(SHORT, wells), jobs=1).summary()
    assert summary["flags"].str.contains("unlike_replicates").tolist() == [False, False, True]


def test_a_rise_of_a_few_readings_keeps_its_rate():
    value = 1000 * expit((SHORT - 7) / 0.55) + np.random.default_rng(0).normal(0, 2, SHORT.size)
    rate = t2cd.fit(t2cd.read(SHORT, value), jobs=1).summary().max_rate[0]
    assert rate == pytest.approx(np.gradient(value, SHORT).max(), rel=0.15)
