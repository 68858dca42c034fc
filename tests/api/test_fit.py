import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.signal import fftconvolve

import t2cd_bayes as t2cd
from t2cd_bayes.model.kernels.fractional import fractional_weights
from t2cd_bayes.plate import readings
from t2cd_bayes.sampling import templates
from t2cd_bayes.sampling.running import first_stage
from tests.conftest import ROOT
from tests.normal_wells import PLAIN_PLATE

NUMBERS = ["tau", "tau_lo", "tau_hi", "d", "d_lo", "d_hi", "mu", "nu", "r_hat", "ess"]
TIME = np.linspace(0, 40, 200)


def row(time, value, **options):
    return t2cd.fit(t2cd.read(time, value), **options).summary().iloc[0]


def test_the_truth_is_recovered(unpooled):
    summary, truth = unpooled.summary()[:7], pd.read_csv(ROOT / "data/example_truth.csv")[:7]
    assert (summary.status == "ok").all()
    assert (summary.tau - truth.tau).abs().max() < 1.2
    assert (summary.d - truth.d).abs().max() < 0.13
    np.testing.assert_allclose(summary.nu, truth.nu, rtol=0.15)
    assert unpooled.summary().loc[7, "flags"] == "no_growth"


def test_the_summary_has_the_fixed_columns_then_the_layouts_and_the_mles(unpooled):
    fixed = [
        "well",
        "status",
        "tau",
        "tau_lo",
        "tau_hi",
        "d",
        "d_lo",
        "d_hi",
        "mu",
        "nu",
        "r_hat",
        "ess",
        "flags",
        "note",
    ]
    summary = unpooled.summary()
    assert list(summary)[:18] == [*fixed, "infected", "medium", "mle_tau", "mle_d"]
    inside = summary.mle_d.between(summary.d_lo, summary.d_hi)
    assert summary.mle_d_inside.tolist() == [*inside[:7], pd.NA]


def test_jobs_order_and_subset_change_no_number(example, unpooled):
    some = t2cd.fit(example.isel(well=[5, 0, 2]), tau_range=(10, 50), seed=1, jobs=2)
    xr.testing.assert_equal(some.unpooled, unpooled.unpooled.isel(well=[5, 0, 2]))
    other = t2cd.fit(example.sel(well="A01"), tau_range=(10, 50), seed=2)
    assert other.summary().d[0] != unpooled.summary().d[0]
    assert other.summary().infected[0] == "no"


@pytest.mark.parametrize(("factor", "start"), [(1e6, 0), (1e-6, 0), (1, 48)])
def test_units_and_clock_change_only_the_units(example, unpooled, factor, start):
    well = example.isel(well=[0])
    moved = well.assign(value=well.value * factor, time=well.time + start)
    found = t2cd.fit(moved, tau_range=(10 + start, 50 + start), seed=1).summary()[NUMBERS].iloc[0]
    expected = unpooled.summary()[NUMBERS].iloc[0]
    expected[["tau", "tau_lo", "tau_hi"]] += start
    expected[["mu", "nu"]] *= factor
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_bad_wells_are_skipped_with_their_reasons(example, monkeypatch):
    time, good = readings(example.sel(well="A01"))
    fit_well = first_stage.fit_well

    def failing(task, cores):
        return 1 / 0 if task.name == "unlucky" else fit_well(task)

    monkeypatch.setattr(first_stage, "fit_well", failing)
    wells = {"good": good, "flat": 0 * good + 3, "empty": good * np.nan, "unlucky": good}
    fit = t2cd.fit(t2cd.read(time, wells | {"short": np.where(time < 2, good, np.nan)}), jobs=1)
    summary = fit.summary().set_index("well")
    assert summary.status.value_counts().to_dict() == {"skipped": 4, "ok": 1}
    reasons = {"flat": "constant", "empty": "empty", "short": "Too few", "unlucky": "ZeroDivision"}
    assert all(word in summary.note[well] for well, word in reasons.items())
    with pytest.raises(t2cd.InputError, match="flat was skipped.*constant"):
        fit.plot("flat")


def test_gaps_and_spikes_are_noted_and_move_little(example, unpooled):
    time, value = readings(example.sel(well="A03"))
    value = np.where(np.random.default_rng(0).random(time.size) < 0.1, np.nan, value)
    value[np.flatnonzero(np.isfinite(value))[[200, 250]]] += 300
    found, clean = (
        row(time, value, tau_range=(10, 50), exclude=[(55, 57)]),
        unpooled.summary().iloc[2],
    )
    assert abs(found.d - clean.d) < 0.05
    assert abs(found.tau - clean.tau) < 0.6
    assert all(word in found.preparation for word in ("Masked 2 spikes", "Excluded", "missing"))


def test_a_well_that_keeps_rising_has_no_equilibrium():
    found = row(TIME, 1000 + 50 * TIME + np.random.default_rng(0).normal(0, 5, 200).cumsum())
    assert (found["flags"], found.status, found.tau_lo) == ("no_equilibrium", "ok", 40)
    assert found[["tau", "tau_hi", "d", "d_lo", "mu", "nu", "plateau_time"]].isna().all()
    assert found.p_equilibrium < 0.1


def test_a_range_that_misses_tau_gives_none_and_disturbances_are_noted(example, unpooled):
    time, value = readings(example.sel(well="A02"))
    missed = row(time, value, tau_range=(10, 28))
    assert "tau_at_bound" in missed["flags"] and np.isnan(missed.tau)
    shifted = row(time, value + 200 * (time > 60), tau_range=(10, 50))
    assert "step" in shifted.note
    assert shifted.d == pytest.approx(unpooled.summary().d[1], abs=0.05)


def test_a_few_wild_readings_are_masked(example):
    time, value = readings(example.sel(well="A02"))
    assert "wild" in row(time, np.where((time > 12) & (time < 12.5), 7e5, value)).note


def test_d_beyond_its_range_is_flagged():
    rng = np.random.default_rng(0)
    memory = fftconvolve(rng.normal(size=140), fractional_weights(0.9, 140))[:140]
    value = np.r_[np.linspace(0, 200, 60) + rng.normal(0, 4, 60), 200 + memory]
    found = row(TIME, value, model="paper")
    assert "d_at_bound" in found["flags"] and np.isnan(found.d)


def test_short_memory_is_told_from_d_and_reported():
    plate, truth = t2cd.simulate("gp", tau=20, d=0.3, ar=0.0, ma=0.8)
    fits = {name: t2cd.fit(plate, model=name) for name in ("ecis", "arfima")}
    plain, found = (fit.summary().iloc[0] for fit in fits.values())
    ranked = t2cd.leave_future_out(fits)
    assert ranked.index[0] == "arfima"
    assert ranked.difference["ecis"] < 0 < ranked.error["ecis"]
    assert found.d_lo < 0.3 < found.d_hi < plain.d_lo
    assert (found.p_ma, plain.p_ma) == (1, 0)
    assert "arfima" in plain.note


def test_r_hat_is_the_worst_of_the_chains_as_they_ran(pooled, unpooled):
    chains, summary = unpooled.idata["chains"].to_dataset(), unpooled.summary().set_index("well")
    xr.testing.assert_identical(pooled.idata["chains"].to_dataset(), chains)
    run = unpooled.for_well("A03")["chains"].to_dataset()
    r_hat = az.rhat(run[["trend_step", "rho", "noise_step", "noise_sd", "theta"]])
    worst = max(float(x.max()) for x in r_hat.values())
    assert worst - 1e-3 < summary.r_hat["A03"] < max(worst + 1e-3, 1.008)


def test_a_fit_inside_a_users_model_leaves_it_alone():
    with pm.Model() as model:
        templates.well_graphs(("lognormal", "uniform", "halfnormal", "normal"))
        templates.plate_graphs(t2cd.specification(), PLAIN_PLATE)
    assert not model.named_vars
    assert not model.coords


def test_too_few_draws_are_flagged_and_fixed_parameters_stay_fixed(example):
    model = {"sampler": {"draws": 30}, "priors": {"d": 0.7}}
    fit = t2cd.fit(example.sel(well="A01"), model=model)
    found = fit.summary().iloc[0]
    assert (fit.unpooled.d == 0.7).all()
    assert (found["flags"], found.status) == ("not_converged", "flagged")
    assert found[["tau", "d", "nu", "half_rise_time"]].isna().all()


def test_a_prior_on_d_moves_it_as_reweighting_predicts(example, unpooled):
    prior = {"d": {"dist": "normal", "mu": 0.7, "sigma": 0.05}}
    tight = t2cd.fit(example.sel(well="A01"), tau_range=(10, 50), priors=prior).unpooled.d
    flat = unpooled.unpooled.d.sel(well="A01").values
    expected = np.average(flat, weights=np.exp(-0.5 * ((flat - 0.7) / 0.05) ** 2))
    assert float(tight.mean()) == pytest.approx(expected, abs=0.006)


def test_the_sigmoid_gives_the_same_outputs_and_pools(example, unpooled):
    fit = t2cd.fit(
        example.isel(well=[1, 2]), model="paper-sigmoid", tau_range=(10, 50), pool="shared", jobs=1
    )
    summary, step = fit.summary(), unpooled.summary().iloc[1:3]
    assert np.abs(summary.tau.values - step.tau.values).max() < 1.5
    assert step.d.min() < summary.d[0] == summary.d[1] < step.d.max()
    assert (fit.idata.posterior["width"] > 0).all()
    assert fit.forecast("A02", 2, draws=20).shape == (20, 11)


def test_residuals_are_standard_in_both_regimes(unpooled):
    table = pd.concat(unpooled.residuals(f"A0{number}") for number in range(1, 8))
    moments = table.groupby("regime").residual.agg(["mean", "std"])
    np.testing.assert_allclose(moments, [[0, 1], [0, 1]], atol=0.1)


def test_replicates_resemble_the_well(unpooled):
    tree = unpooled.for_well("a1")
    replicates, observed = tree.posterior_predictive["value"], tree.observed_data["value"]
    low, high = replicates.quantile([0.05, 0.95], ("chain", "draw"))
    assert ((low < observed) & (observed < high)).mean() > 0.8
    for hours in (slice(0, 20), slice(23, 70)):
        ours, theirs = (x.sel(time=hours).diff("time", 2).std() for x in (replicates, observed))
        assert float(ours) == pytest.approx(float(theirs), rel=0.2)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::RuntimeWarning")
def test_arviz_takes_the_result_as_it_is(pooled):
    table = az.summary(pooled.idata, var_names=["d", "group_d"], round_to="none")
    assert len(table) == 10
    assert table.r_hat.max() < 1.02
    assert az.bfmi(pooled.for_well("A01"))["energy"].min() > 0.5
