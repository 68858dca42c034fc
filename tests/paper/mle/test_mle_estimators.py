import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import t2cd_bayes as t2cd
from t2cd_bayes import mle
from t2cd_bayes.paper.mle.estimators import _conditional
from t2cd_bayes.paper.mle.long_memory import BRANCHES
from t2cd_bayes.paper.mle.resampling import simulated
from t2cd_bayes.paper.mle.well_estimates import estimate_wells, replicate_groups
from t2cd_bayes.plate import make_plate, readings
from t2cd_bayes.preparation import Preparation, prepare

RANGE = (20, 30)
BOTH = pytest.mark.parametrize("estimator", [mle.step, mle.sigmoid])


def series(d=0.1, seed=0):
    plate, _ = t2cd.simulate("gp", tau=25, d=d, seed=seed)
    return readings(plate.isel(well=0))


@BOTH
def test_agreement_with_the_authors_code(shared, estimator):
    panel = pd.read_csv(shared / "reference/panel.csv", index_col="time").iloc[:, ::7]
    authors = pd.read_csv(shared / "reference/authors.csv", index_col="well").query("chosen")
    theirs = authors[authors["method"] == estimator.__name__].loc[panel.columns]
    ours = [estimator(panel.index, panel[well], (10, 50)) for well in panel]
    assert np.mean(np.abs([e.tau for e in ours] - theirs["tau"]) <= 1) >= 0.7
    assert np.mean(np.abs([e.d for e in ours] - theirs["d"]) <= 0.05) >= 0.9


@BOTH
@pytest.mark.parametrize("d", [-0.2, 1.0])
def test_the_truth_is_recovered_with_readings_missing(estimator, d):
    time, y = series(d)
    y[np.random.default_rng(0).choice(400, 25, replace=False)] = np.nan
    estimate = estimator(time, y, RANGE)
    assert estimate.tau == pytest.approx(25, abs=4)
    assert estimate.d == pytest.approx(d, abs=0.17)
    assert estimate.nu == pytest.approx(0.5, abs=0.06)


def test_a_reading_left_out_is_a_missing_reading():
    time, y = series()
    keep = ~np.isin(np.arange(400), [50, 200, 201, 300])
    dropped = mle.step(time[keep], y[keep], RANGE)
    assert dropped.loglik == mle.step(time, np.where(keep, y, np.nan), RANGE).loglik
    assert dropped.loglik != mle.step(time, np.interp(time, time[keep], y[keep]), RANGE).loglik


@BOTH
@settings(max_examples=5)
@given(st.integers(-9, 9), st.floats(-100, 100), st.floats(0, 500))
def test_units_and_origins_do_not_matter(estimator, power, offset, delay):
    time, y = series()
    scale = 10.0**power
    plain = estimator(time, y, RANGE)
    moved = estimator(time + delay, scale * (y + offset), (20 + delay, 30 + delay))
    assert moved.tau - delay == pytest.approx(plain.tau)
    assert moved.d == pytest.approx(plain.d, abs=0.005)
    assert moved.mu / scale - offset == pytest.approx(plain.mu, abs=0.01)
    assert moved.loglik + 400 * np.log(scale) == pytest.approx(plain.loglik, abs=0.1)


def test_the_step_estimate_tops_its_branch_of_the_profile():
    time, y = series(1.0)
    estimate = mle.step(time, y, RANGE)
    tops = estimate.profile.loc[estimate.profile.groupby("branch")["loglik"].idxmax()]
    top = tops.loc[(tops["d"] - 0.5).abs().idxmax()]
    assert estimate.tau == top["tau"]
    assert estimate.loglik == pytest.approx(top["loglik"], abs=1e-3)
    assert mle.given_tau(time, y, estimate.tau + 0.05).loglik == pytest.approx(estimate.loglik)


@BOTH
def test_a_shared_d_is_a_compromise_that_keeps_each_tau(estimator):
    alone = [estimator(*series(d, seed), RANGE) for seed, d in enumerate([0.9, 1.0, 1.2])]
    together = mle.shared_d(alone)
    assert [e.tau for e in together] == [e.tau for e in alone]
    assert len({e.d for e in together}) == 1
    grid = np.linspace(0.9, 1.2, 61)
    total = sum(
        np.array([at(d, BRANCHES[1]).loglik for d in grid]) for at in map(_conditional, alone)
    )
    assert together[0].d == pytest.approx(grid[total.argmax()], abs=0.003)
    assert all(t.loglik < a.loglik for t, a in zip(together, alone, strict=True))
    assert mle.shared_d(alone[:1])[0].d == pytest.approx(alone[0].d, abs=0.005)


def test_the_bootstrap_has_the_spread_that_theory_gives():
    estimate = mle.given_tau(*series(), 25)
    draws = mle.bootstrap(estimate, 100, seed=1)
    assert draws["d"].std() == pytest.approx(np.sqrt(6 / (np.pi**2 * 258)), rel=0.25)
    assert draws["d"].mean() == pytest.approx(estimate.d, abs=0.04)
    pd.testing.assert_frame_equal(draws[:2], mle.bootstrap(estimate, 2, seed=1))


def test_bootstrap_series_are_as_noisy_as_the_data_and_keep_its_gaps():
    time, y = series()
    y[300:305] = np.nan
    estimate = mle.given_tau(time, y, 25)
    drawn = simulated(estimate, np.random.default_rng(0))
    np.testing.assert_array_equal(np.isnan(drawn.y), np.isnan(y))
    roughness = [np.diff(x[:140], 2).std() for x in (drawn.y * drawn.scale, y)]
    assert roughness[0] == pytest.approx(roughness[1], rel=0.3)


@BOTH
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t, y: (t, y[1:], RANGE), "shapes"),
        (lambda t, y: (t, y, (80, 90)), "No reading in 80-90 h"),
        (lambda t, y: (t, y, (30, 20)), "earlier to a later"),
        (lambda t, y: (t[:10], y[:10], RANGE), "Too few"),
        (lambda t, y: (t, 0 * y + 1, RANGE), "constant"),
        (lambda t, y: (t, np.where(t > 28, 5, y), RANGE), "constant from"),
    ],
)
def test_bad_input_is_named(estimator, change, message):
    with pytest.raises(t2cd.InputError, match=message):
        estimator(*change(*series()))


@pytest.mark.parametrize("method", ["step", "sigmoid"])
def test_prepared_wells_give_the_plates_table(method):
    time, y = series()
    raw = {"B01": (time, y), "flat": (time, 0 * y), "A01": series(1.0), "early": (time / 9, y)}
    options = Preparation(exclude=((40, 41),))
    settings = {"tau_range": RANGE, "jobs": 1}
    table = mle.plate_estimates(make_plate(raw), method, preparation=options, **settings)
    assert table["well"].tolist() == list(raw)
    assert table["d"].notna().tolist() == [True, False, True, False]
    prepared = {well: prepare(*raw[well], options) for well in raw if well != "flat"}
    pd.testing.assert_frame_equal(
        estimate_wells(prepared, method, **settings).table(),
        table.drop(index=1).reset_index(drop=True),
        check_exact=True,
    )


def test_a_well_with_a_blank_label_stands_alone():
    plate = make_plate(dict.fromkeys("abcde", ([0], [0])))
    plate = plate.assign_coords(line=("well", ["b", "", "b", "", "x"]))
    assert replicate_groups(plate, ["line"]) == [["a", "c"], ["b"], ["d"], ["e"]]
    assert replicate_groups(plate, []) == [list("abcde")]


def test_pymc_is_not_imported():
    code = "import sys, t2cd_bayes.mle; print({'pymc', 'pytensor'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
