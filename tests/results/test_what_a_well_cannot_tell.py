"""Series that have no change point, too few readings for d, or a disturbance of their own."""

import numpy as np
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.preparation.shape import Shape

HOURS = np.linspace(0, 100, 201)
OPTIONS = {"jobs": 1, "progress": False, "events": "none"}


def growth(settles_at, seed=0):
    rng = np.random.default_rng(seed)
    rise = np.sin(np.pi / 2 * np.minimum(HOURS / settles_at, 1)) ** 2
    return 1000 + 4000 * rise + rng.normal(0, np.where(settles_at > HOURS, 25, 5))


def test_random_walks_have_no_change_point_and_stay_out_of_the_pool():
    walks = np.random.default_rng(0).normal(0, 200, (3, HOURS.size)).cumsum(axis=1)
    plate = t2cd.read(HOURS, np.vstack([walks, growth(40), growth(40, 1)]))
    fit = t2cd.fit(plate, pool="partial", **OPTIONS)
    summary = fit.summary()
    assert summary["flags"].str.contains("no_change_point").tolist() == [True] * 3 + [False] * 2
    assert summary["p_change"].round().tolist() == [0, 0, 0, 1, 1]
    assert fit.groups()[["n_wells", "n_left_out"]].to_numpy().tolist() == [[2, 3]]


def test_a_group_with_a_short_equilibrium_has_a_tau_and_no_d():
    wells = [growth(hour, seed) for hour in (40, 94) for seed in range(3)]
    plate = t2cd.read(HOURS, np.array(wells)).assign_coords(g=("well", list("aaabbb")))
    fit = t2cd.fit(plate, group_by="g", **OPTIONS)
    summary, groups = fit.summary(), fit.groups()
    assert summary["flags"].str.contains("d_undetermined").tolist() == [False] * 3 + [True] * 3
    assert summary["n_after_tau"].tolist() == [
        (tau - 0.01 <= HOURS).sum() for tau in summary["tau"]
    ]
    assert groups["d"].notna().tolist() == [True, False] and "too few for d" in groups["note"][1]
    assert groups["tau"].tolist() == pytest.approx([40, 94], abs=3)
    assert fit.contrasts().set_index("quantity")["difference"].isna().to_dict() == {
        "d": True,
        "tau": False,
    }


def test_a_late_step_and_an_opening_spike_do_not_set_tau():
    stepped = growth(40) - 900 * (HOURS > 80)
    spiked = growth(40) + 3000 * np.exp(-np.abs(HOURS - 1) / 0.5)
    summary = t2cd.fit(t2cd.read(HOURS, np.array([stepped, spiked])), **OPTIONS).summary()
    assert summary["tau"].tolist() == pytest.approx([40, 40], abs=3)
    assert (summary["max_rate"] > 0).all()
    assert "at 80.5 h, after its top" in summary["note"][0]
    assert "opening spike" in summary["note"][1]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("scale", [1, -1, 1e-6])
def test_plain_growth_has_neither_in_any_unit(seed, scale):
    shape = Shape(HOURS, scale * growth(40, seed))
    assert shape.late_step is None and shape.opening_spike(np.sign(scale)) == 0
    assert shape.has_levelled_off
    assert not Shape(HOURS, scale * growth(130, seed)).has_levelled_off


def test_a_dip_from_which_the_well_recovers_is_no_step():
    dip = 900 * (HOURS > 80) * np.exp(-np.abs(HOURS - 80) / 3)
    assert Shape(HOURS, growth(40) - dip).late_step is None
