"""Censored wells, experiments that disagree, and screens of many groups."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax

import t2cd_bayes as t2cd
from t2cd_bayes.report.findings import findings
from t2cd_bayes.report.plots.curve_charts import PlateCurves
from t2cd_bayes.results.well_table import well_table
from tests.normal_wells import SPEC, plate_of_normals
from tests.preparation.curves import HOURS, plate_of, well

ENDS = [0.05, 0.5, 0.95]


def grid_quantiles(values, log_joint):
    order = np.argsort(values, axis=None)
    return np.interp(ENDS, softmax(log_joint).ravel()[order].cumsum(), values.ravel()[order])


def test_wells_that_just_level_off_pool_to_the_mean_of_their_tops():
    """These tops run to the last candidate, where their product would peak."""
    hours = HOURS[:112]
    wells = [well(hours=hours, seed=seed) for seed in range(6)]
    fit = t2cd.fit(plate_of(wells, hours), pool="partial", jobs=1)
    own = float(fit.unpooled["tau"].mean())
    assert float(fit.idata["posterior"]["group_tau"].mean()) == pytest.approx(own, abs=0.5)


def test_a_censored_groups_tau_matches_quadrature():
    tau = np.array([24.0, 27, 29, 30, 32, 33, 99, 99, 99])
    plate = plate_of_normals(0.7 + 0 * tau, 0.05, tau, 1.0, end=35)
    centre, spread = np.meshgrid(np.linspace(20, 60, 400), np.linspace(0.05, 40, 400))
    log_joint = stats.norm.logpdf(tau[:6, None, None], centre, np.hypot(spread, 1)).sum(axis=0)
    log_joint += 3 * stats.norm.logsf(35, centre, spread) + stats.lognorm.logpdf(spread, 1, 0, 2.8)
    expected = grid_quantiles(centre, log_joint)
    np.testing.assert_allclose(np.quantile(plate.group_tau[:, 0], ENDS), expected, atol=0.5)
    assert expected[1] > tau[:6].mean() + 2


@pytest.mark.parametrize("pooling", [{"group_by": "group"}, {"formula": "d ~ group"}])
def test_experiments_that_disagree_match_quadrature(pooling):
    """The three experiments' differences are a sample of the common one."""
    effects, experiment, group = np.array([0.45, 0.35, -0.2]), *np.divmod(np.arange(36), 12)
    group, noise = group % 2, np.tile([-0.02, -0.02, 0, 0, 0.02, 0.02], 6)
    d = 0.7 + (group - 0.5) * effects[experiment] + noise
    plate = plate_of_normals(d, 0.02, **pooling, group=group, experiment=experiment)
    found = plate.d_slope[:, 0] if "formula" in pooling else np.diff(plate.group_d)[:, 0]

    prior = SPEC.hyperparameters["interaction"]
    common, log_sd = np.meshgrid(np.linspace(-2, 2, 800), np.linspace(-7, 2, 300))
    sd = np.hypot(np.sqrt(2) * np.exp(log_sd), 0.022 / np.sqrt(3))
    log_joint = stats.norm.logpdf(effects[:, None, None], common, sd).sum(axis=0)
    if "group_by" in pooling:
        # The experiments' means are all equal, which is two more degrees of freedom for that sd.
        log_joint -= np.log(SPEC.hyperparameters["batch"]["sigma"] ** 2 + sd**2 / 4)
    expected = grid_quantiles(
        common, log_joint + stats.norm.logpdf(log_sd, np.log(prior["d"]), prior["sigma"])
    )
    np.testing.assert_allclose(np.quantile(found, ENDS), expected, atol=0.06)
    assert expected[0] < 0
    if "formula" in pooling:
        own = plate.experiment_d_slope[:, 0]
    else:
        own = np.diff(plate.experiment_d, axis=1)[:, 0]
    np.testing.assert_allclose(own.mean(axis=0), effects, atol=0.01)


def test_a_screen_of_25_finds_its_one_hit_and_nothing_by_chance():
    rng, group = np.random.default_rng(3), np.repeat(np.arange(25), 3)
    d = rng.normal(0.7, 0.06, 75) + 0.4 * (group == 7)
    tau = rng.normal(30, 1.5, 75) + 10 * (group == 7)
    plate = plate_of_normals(d, 0.05, tau, 1.0, "group", group=group)
    for found, values, sd, hit in ((plate.group_d, d, 0.06, 0.4), (plate.group_tau, tau, 1.5, 10)):
        low, middle, high = np.quantile(found - found[:, :1], ENDS, axis=0)
        assert np.flatnonzero(low * high > 0).tolist() == [7]
        assert middle[7] == pytest.approx(hit, rel=0.25)
        means = values.reshape(25, 3).mean(axis=1)
        assert (np.abs(means[:, None] - means) > 1.645 * sd * np.sqrt(2 / 3)).sum() > 2 * 24


def test_the_wells_shared_error_in_tau_is_in_a_groups_mean_and_not_in_a_contrast():
    group = np.arange(60) % 2
    plate = plate_of_normals(0.7 + 0 * group, 0.05, 30.0, 8.0, "group", bias_sd=3.0, group=group)
    means = plate.group_tau
    error, bias = 8 / np.sqrt(30), 3.0
    assert float(means.std()) == pytest.approx(np.hypot(error, bias), rel=0.12)
    assert np.diff(means).std() == pytest.approx(np.sqrt(2) * error, rel=0.15)
    assert float(means.std()) > 1.5 * error


@pytest.fixture(scope="module")
def slow_and_fast():
    """Two experiments of simulated wells that rise until tau. The slow ones have not got there."""
    rng, time = np.random.default_rng(0), np.linspace(0, 40, 100)
    taus = {"fast": (15, 17), "middle": (24, 26), "slow": (55, 60)}
    wells = {
        f"{run}:{name}{tau}": 1000 * np.minimum(time / tau, 1) + rng.normal(0, 4, 100).cumsum()
        for run in ("one", "two")
        for name, own in taus.items()
        for tau in own
    }
    plate = t2cd.read(time, wells).assign_coords(
        experiment=("well", np.repeat(["one", "two"], 6)),
        speed=("well", np.tile(np.repeat(list(taus), 2), 2)),
    )
    return t2cd.fit(plate, group_by="speed", control="fast", jobs=1)


def test_a_group_that_had_not_settled_has_no_number_but_is_known_to_be_later(slow_and_fast):
    groups = slow_and_fast.groups().set_index("group")
    assert groups.n_wells.tolist() == [4, 4, 4]
    assert groups.n_censored.tolist() == [0, 0, 4]
    assert groups.loc["slow", ["tau", "tau_hi", "d"]].isna().all()
    assert groups.tau_lo["slow"] == pytest.approx(40)
    assert groups.note["slow"] == "4 of 4 wells still grow at 40 h."
    late = slow_and_fast.contrasts().set_index(["group", "quantity"]).loc["slow"]
    assert late.filter(like="difference").isna().all(axis=None)
    assert late.p_positive["tau"] > 0.95
    assert np.isnan(late.p_positive["d"])


def test_each_experiments_own_contrast_stands_beside_the_common_one(slow_and_fast, tmp_path):
    row = slow_and_fast.contrasts().set_index(["group", "quantity"]).loc["middle", "tau"]
    assert [row["difference:one"], row["difference:two"]] == pytest.approx([9, 9], abs=1.5)
    assert row.difference_lo < row["difference_lo:one"]
    tau = slow_and_fast.unpooled["tau"]
    for run in ("one", "two"):
        middle = tau.sel(well=[f"{run}:middle24", f"{run}:middle26"]).mean("well")
        fast = tau.sel(well=[f"{run}:fast15", f"{run}:fast17"]).mean("well")
        plain = float((middle - fast).median())
        assert row[f"difference_unshrunk:{run}"] == pytest.approx(plain, abs=0.5)
    text = "\n".join(findings(slow_and_fast.idata, well_table(slow_and_fast.idata)))
    assert f"own difference in tau: +{row['difference_unshrunk:one']:.1f} h in “one”" in text
    assert "“slow” has no tau or d, because 4 of 4 wells still grow" in text
    assert "the mean to expect in a new experiment" in text
    slow_and_fast.save(tmp_path / "fit.nc")
    saved = t2cd.load(tmp_path / "fit.nc")
    saved.report(tmp_path / "report.html")
    pd.testing.assert_frame_equal(saved.contrasts(), slow_and_fast.contrasts())


def test_a_term_that_only_censored_wells_show_has_a_sign_and_no_size(slow_and_fast):
    # As one experiment: with two, so few wells leave the pool at the edge of converging.
    plate = slow_and_fast.plate
    one = t2cd.read(plate.time[0].values, plate.value.values)
    own = t2cd.fit(one.assign_coords(speed=("well", plate.speed.values)), jobs=1)
    fit = own.pool(formula="tau ~ speed", jobs=1)
    effects = fit.effects().set_index("term")
    assert effects.estimate["speed[T.middle]"] == pytest.approx(9, abs=1.5)
    assert np.isnan(effects.estimate["speed[T.slow]"])
    assert effects.p_positive["speed[T.slow]"] > 0.95
    xr.testing.assert_equal(fit.pool("none", jobs=1).unpooled, own.unpooled)


def test_of_many_mean_curves_only_the_control_and_those_furthest_from_it_are_named(pooled):
    curves = PlateCurves.of(pooled.idata, well_table(pooled.idata))
    labels = np.array([f"g{i}" for i in range(8)])
    values = curves.values + 9000 * (labels == "g3")[:, None]
    many = PlateCurves(curves.tree, curves.wells, curves.time, values, labels, ["group"])
    keys = [mark.label for mark in many.means().marks]
    assert keys[:2] == ["2 other groups", "g3 (n = 1)"]
