import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax

import t2cd_bayes as t2cd
from t2cd_bayes.fitting.groups import mean_tau
from t2cd_bayes.model.equilibrium import d_grid
from t2cd_bayes.plate import long_table
from t2cd_bayes.sampling.pool import sample_pool


def normal_likelihoods(means, sd):
    return stats.norm.logpdf(d_grid(t2cd.specification().priors["d"]).centres, np.c_[means], sd)


def test_partial_pooling_matches_quadrature():
    means, zeros = np.array([0.62, 0.7, 0.74, 0.85, 0.66]), np.zeros(5, dtype=int)
    draws = sample_pool(
        t2cd.specification(),
        normal_likelihoods(means, 0.05),
        zeros,
        zeros,
        True,
        np.random.default_rng(0),
    ).draws
    centre, spread = np.meshgrid(np.linspace(0.3, 1.1, 300), np.linspace(0, 0.5, 300))
    log_joint = stats.norm.logpdf(means[:, None, None], centre, np.hypot(spread, 0.05)).sum(axis=0)
    weight = softmax(log_joint + stats.halfnorm.logpdf(spread, scale=0.1))
    for name, grid in (("group_d", centre), ("spread", spread)):
        mean = (weight * grid).sum()
        assert draws[name].mean() == pytest.approx(mean, abs=0.005)
        assert draws[name].std() == pytest.approx(
            np.sqrt((weight * (grid - mean) ** 2).sum()), rel=0.12
        )


def test_a_batch_effect_is_kept_out_of_an_unbalanced_contrast():
    group, experiment = np.repeat([0, 1, 0, 1], [8, 2, 2, 8]), np.repeat([0, 1], 10)
    likelihoods = normal_likelihoods(0.7 + 0.2 * experiment, 0.02)
    draws = sample_pool(
        t2cd.specification(), likelihoods, group, experiment, True, np.random.default_rng(0)
    ).draws
    np.testing.assert_allclose(draws["group_d"].mean(axis=0), [0.8, 0.8], atol=0.01)
    np.testing.assert_allclose(draws["batch"].mean(axis=0), [-0.1, 0.1], atol=0.01)


def test_a_groups_mean_tau_has_the_t_interval():
    tau = np.array([20.0, 22, 27, 31])
    draws = mean_tau(np.tile(tau, (40_000, 1)), np.zeros(4, dtype=int), np.random.default_rng(0))
    expected = stats.ttest_1samp(tau, 0).confidence_interval(0.9)
    np.testing.assert_allclose(np.quantile(draws, [0.05, 0.95]), expected, atol=0.2)


def test_groups_and_contrasts(pooled):
    groups, contrast = pooled.groups(), pooled.contrasts().iloc[0]
    assert groups[["group", "n_wells"]].values.tolist() == [["no", 3], ["yes", 4]]
    assert contrast[["group", "reference", "quantity"]].tolist() == ["yes", "no", "d"]
    assert contrast.difference == pytest.approx(groups.d[1] - groups.d[0], abs=0.01)
    assert contrast.difference_lo > 0
    assert contrast.p_positive > 0.95


def test_the_empty_well_stays_out_and_keeps_its_draws(pooled, unpooled):
    xr.testing.assert_equal(
        *(fit.idata.posterior["d"].sel(well="A08") for fit in (pooled, unpooled))
    )
    assert pooled.summary().pooled_in.tolist() == [*["no"] * 3, *["yes"] * 4, ""]


def test_pooling_again_forgets_the_earlier_pooling(pooled, unpooled, tmp_path):
    pooled.save(tmp_path / "fit.nc")
    saved = t2cd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(saved.pool("none", jobs=1).summary(), unpooled.summary())
    again, direct = (fit.pool("shared", group_by="MEDIUM", jobs=1) for fit in (saved, unpooled))
    pd.testing.assert_frame_equal(again.summary(), direct.summary())
    again.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(t2cd.load(tmp_path / "fit.nc").summary(), direct.summary())


def test_a_shared_d_that_a_well_rejects_is_flagged(unpooled):
    summary = unpooled.pool("shared", jobs=1).summary()[:7]
    assert summary.d.nunique() == 1
    conflicts = summary["flags"].str.contains("pool_conflict")
    assert conflicts[summary.d_unpooled.idxmin()]
    assert not conflicts[(summary.d_unpooled - summary.d).abs().idxmin()]


def test_a_group_of_one_and_a_mismatched_layout(unpooled):
    layout = pd.DataFrame(
        {"well": ["A1", "A2", "A3", "H12"], "group": ["alone", "pair", "pair", "x"]}
    )
    fit = unpooled.pool(group_by="group", layout=layout, jobs=1)
    assert fit.groups().n_wells.tolist() == [1, 2]
    assert fit.groups().d[0] == pytest.approx(unpooled.summary().d[0], abs=0.03)
    assert all(name in " ".join(fit.remarks) for name in ("H12", "A04, A05, A06, A07"))
    assert "group" not in unpooled.summary()


def test_nothing_to_pool_is_a_remark(example):
    fit = t2cd.fit(example.sel(well="A08"), pool="partial")
    assert fit.groups().n_wells.tolist() == [0]
    assert "No well could be pooled" in fit.remarks[-1]


def test_files_are_experiments_and_unequal_intervals_are_remarked(example, tmp_path):
    table = long_table(example.isel(well=[0, 3]))
    table.to_csv(tmp_path / "one.csv", index=False)
    table[::2].to_csv(tmp_path / "two.csv", index=False)
    fit = t2cd.fit([tmp_path / "one.csv", tmp_path / "two.csv"], pool="partial", jobs=1)
    assert fit.idata.posterior["batch"].experiment.values.tolist() == ["one", "two"]
    assert any("sampling interval" in remark for remark in fit.remarks)


def test_an_unknown_column_lists_the_known_ones(example):
    with pytest.raises(t2cd.InputError, match="no column 'virus'.*infected, medium"):
        t2cd.fit(example, group_by="virus")
