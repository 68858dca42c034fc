"""Where the readings give no number there is none, and where they do it is right."""

import numpy as np
import pytest

import t2cd_bayes as t2cd
from tests.preparation.curves import HOURS, fluctuation, plate_of, well

OPTIONS = {"jobs": 1, "progress": False, "events": "none"}


def test_series_with_no_growth_have_a_d_and_no_tau_and_are_pooled():
    wells = [5000 + fluctuation(d, seed=i) for i, d in enumerate([0.3] * 3 + [0.9] * 3)]
    fit = t2cd.fit(plate_of(wells, groups="aaabbb"), group_by="group", **OPTIONS)
    summary, groups = fit.summary(), fit.groups()
    assert (summary["flags"] == "no_change_point").all() and (summary["status"] == "ok").all()
    assert summary["tau"].isna().all() and not (summary["p_change"] > 0.5).any()
    assert groups["n_wells"].tolist() == [3, 3]
    assert groups["d"].tolist() == pytest.approx([0.3, 0.9], abs=0.1)


def test_a_group_with_a_short_equilibrium_has_a_tau_and_no_d():
    hours = HOURS[::3]
    wells = [well(end, hours=hours, seed=seed + end) for end in (25, 55) for seed in range(2)]
    fit = t2cd.fit(plate_of(wells, hours, "aabb"), group_by="group", **OPTIONS)
    summary, groups = fit.summary(), fit.groups()
    assert summary["flags"].tolist() == ["", "", "d_undetermined", "d_undetermined"]
    assert summary["d"].notna().tolist() == [True, True, False, False]
    assert (summary["status"] == "ok").all()
    assert groups["d"].notna().tolist() == [True, False]
    assert groups["tau"].tolist() == pytest.approx([25, 55], abs=4)
    assert fit.contrasts().set_index("quantity")["difference"].isna().to_dict() == {
        "d": True,
        "tau": False,
    }


@pytest.fixture(scope="module")
def awkward():
    noisy = (HOURS > 50) * (HOURS < 55) * np.random.default_rng(9).normal(0, 80, HOURS.size)
    wells = {
        "plain": well(seed=0),
        "small step": well(seed=2) + 150 * (HOURS > 55),
        "ruinous step": well(seed=3) - 900 * (HOURS > 55),
        "noisy hours": well(seed=4) + noisy,
        "opening spike": well(seed=5) + 3000 * np.exp(-np.abs(HOURS - 1) / 0.5),
        "bent": well(seed=6) - 300 * np.sin(np.pi * np.maximum(HOURS - 25, 0) / 45) ** 2,
        "growing": well(110, seed=7),
        "empty": 1000 + np.random.default_rng(8).normal(0, 2, HOURS.size),
    }
    return t2cd.fit(t2cd.read(HOURS, wells), **OPTIONS).summary().set_index("well")


def test_a_disturbance_neither_sets_tau_nor_passes_for_memory(awkward):
    settled = awkward.drop(index=["growing", "empty"])
    assert (settled["status"] == "ok").all() and (settled["p_sharp"] < 0.5).all()
    assert (settled["tau_lo"] < 25).all() and (settled["tau_hi"] > 25).all()
    assert settled["tau"].tolist() == pytest.approx([25] * 6, abs=2.5)
    assert settled["d"].tolist() == pytest.approx([0.7] * 6, abs=0.2)
    # The curve makes 90% of its rise at 19.9 h.
    assert settled["plateau_time"].tolist() == pytest.approx([19.9] * 6, abs=1)
    assert "before a step" in settled["note"]["ruinous step"]
    assert "spike" in settled["note"]["opening spike"]


def test_a_well_that_still_grows_has_only_a_least_tau(awkward):
    growing = awkward.loc["growing"]
    assert growing["tau_lo"] == HOURS[-1] and "no_equilibrium" in growing["flags"]
    assert growing[["tau", "tau_hi", "d", "d_lo", "nu", "plateau_time"]].isna().all()


def test_an_empty_well_among_growing_ones_has_no_number(awkward):
    empty = awkward.loc["empty"]
    assert (empty["status"], empty["flags"]) == ("flagged", "no_growth")
    assert empty[["tau", "d", "nu", "max_rate", "p_change"]].isna().all()


def test_the_papers_model_disowns_a_tau_that_a_bend_has_set():
    value = well(60, nu=3.0, d=0.2) - 30 * np.maximum(HOURS - 56, 0)
    summary = t2cd.fit(plate_of([value]), model="paper", tau_range=(5, 20), **OPTIONS).summary()
    assert summary["status"][0] == "flagged" and summary[["tau", "d"]].isna().all(axis=None)
