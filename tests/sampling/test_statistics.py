"""Small seeded versions of the calibration and agreement benchmarks, and the workflow."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy import signal, stats
from scipy.special import logsumexp, softmax

import t2cd_bayes as t2cd
from benchmarks import agreement, calibration, student_t
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.results.convergence import Diagnostics
from t2cd_bayes.results.verdicts import of_growth
from t2cd_bayes.sampling import mixture, strata, well_posterior
from t2cd_bayes.sampling.efforts import Effort
from t2cd_bayes.sampling.well_posterior import sample_well, survey


def sampled(well, evidence=False, search=strata.USUAL):
    rng = np.random.default_rng(0)
    return sample_well(survey(well, rng, search), rng, evidence)


def test_ranks_are_uniform():
    ranks = calibration.calibrate(40, readings=100, jobs=1)
    found = ranks.drop(columns="converged").apply(calibration.simultaneous_p)
    assert {"tau", "d", "mu", "nu", "drift", "noise_slope"} <= set(found.index)
    assert found.min() > 0.01, found


def test_the_band_catches_overconfidence():
    assert calibration.simultaneous_p(np.random.default_rng(0).beta(0.4, 0.4, 100)) < 0.01


def test_strata_and_evidence_match_importance_sampling_from_the_prior(small_well):
    well = small_well(priors={"top": False})
    prior = well.growth.standardised(well.growth.draw_prior(40_000, np.random.default_rng(0)))
    joint = logsumexp(well.growth.log_likelihoods(prior, well.table.index), axis=0, b=1 / 40_000)
    joint += well.candidates.log_prior + well.table.log_marginal
    # No segment can escape, so each one with mass gets a run of its own.
    posterior = sampled(well, True, replace(strata.USUAL, escape=2.0))
    assert len(posterior.mixture.runs) > 2
    assert posterior.mixture.log_evidence.mean() == pytest.approx(logsumexp(joint), abs=0.1)
    found = np.bincount(posterior.table.index, posterior.probability, joint.size)
    assert np.abs(found.cumsum() - softmax(joint).cumsum()).max() < 0.04


def test_the_diagnostics_are_arvizs():
    rng = np.random.default_rng(0)
    for x in (
        rng.normal(size=(4, 100)) * np.c_[[1, 1, 1, 2]],
        rng.poisson(2, (4, 100)).cumsum(axis=1),
        *(signal.lfilter([1], [1, -rho], rng.normal(size=(4, 300))) for rho in (-0.6, 0.5, 0.95)),
    ):
        found = mixture.convergence.diagnose({"x": x.ravel()}, 4)
        assert (found.r_hat, found.ess) == pytest.approx((float(az.rhat(x)), float(az.ess(x))))


def test_two_change_points_are_reported(small_well):
    well, rng = small_well(priors={"top": False}), np.random.default_rng(0)
    draws = sampled(well).draws
    for slots, expected in (([14, 15, 30], True), ([14, 15, 16], False)):
        draws["tau"] = well.time[rng.choice(slots, draws["d"].size)]
        notes = " ".join(found.note for found in of_growth(well, draws, 0.0))
        assert ("two change points" in notes) == expected


def test_a_run_that_fails_its_check_is_run_again_for_longer(small_well, monkeypatch):
    diagnose, failures = mixture.convergence.diagnose, [Diagnostics(1.2, 1000)]
    monkeypatch.setattr(
        mixture.convergence,
        "diagnose",
        lambda *given: failures.pop() if failures else diagnose(*given),
    )
    run_nuts, lengths = mixture.run_nuts, []

    def counted(density, preconditioner, effort, rng):
        lengths.append(effort.thin)
        return run_nuts(density, preconditioner, effort, rng)

    monkeypatch.setattr(mixture, "run_nuts", counted)
    posterior = sampled(small_well())
    assert (posterior.converged, posterior.draws["d"].size) == (True, 1200)
    assert lengths[1] > lengths[0]


def test_chains_that_have_not_mixed_are_flagged_although_tau_and_d_look_fine(example, monkeypatch):
    """One short step a draw leaves each chain near where it started."""
    creeping = [Effort(4, 300, 40, 0.999, depth=1)]
    monkeypatch.setattr(well_posterior, "efforts", lambda spec, cores: creeping)
    fit = t2cd.fit(example.sel(well=["A03"]), pool="partial", jobs=1)
    row, well = fit.summary().iloc[0], fit.for_well("A03")
    assert float(az.rhat(well["posterior"]["d"])) < 1.01
    assert float(az.rhat(well["chains"]["theta"]).max()) > 1.1
    assert row.r_hat > 1.1
    assert "not_converged" in row["flags"]
    assert row.pooled_in == ""


def test_pm_sample_on_the_built_model_agrees_with_the_fit(example, unpooled):
    model = t2cd.build_model(example.sel(well="A03"), tau_range=(10, 50))
    theirs = t2cd.draw_back(model, agreement.sample(model, 300))
    for name in ("d", "mu", "nu", "rho"):
        ours = unpooled.idata.posterior[name].sel(well="A03")
        assert abs(agreement.difference(ours, theirs[name])["z of mean"]) < 4


def test_two_stages_agree_with_one_joint_model_on_three_wells(monkeypatch):
    """The joint posterior comes by brute force: sampling from the priors, and sums over grids."""
    # The sums below have no term for a well that may still grow.
    settled = property(lambda well: np.zeros(len(well.candidates)))
    monkeypatch.setattr(PreparedWell, "later", settled)
    rng, time = np.random.default_rng(0), 0.25 * np.arange(48)
    curves = {
        name: 20 * np.tanh(time / rate) + rng.normal(0, 0.5, 48) + rng.normal(0, 0.2, 48).cumsum()
        for name, rate in (("a", 2.5), ("b", 3.0), ("c", 3.5))
    }
    plate = t2cd.read(time, curves)
    spec = t2cd.specification(tau_range=(3, 9), priors={"top": False})
    ours = t2cd.fit(plate, model=spec, pool="partial", jobs=1).idata["posterior"]

    size, run = 40_000, time[-1]
    joint = {
        "group_d": rng.uniform(-0.5, 1.5, size),
        "spread": np.abs(rng.normal(0, 0.1, size)),
        "group_tau": rng.uniform(-1, 13, size),
        "tau_spread": rng.lognormal(np.log(0.04 * run), 1, size),
    }
    weight, own = stats.norm.pdf(joint["group_tau"], run / 2, run), {}
    for name in curves:
        well = t2cd.prepare(plate.sel(well=name), spec)
        prior = well.growth.standardised(well.growth.draw_prior(30_000, rng))
        growth = logsumexp(well.growth.log_likelihoods(prior, well.table.index), axis=0)
        axis = well.table.axes.summed_d
        both = softmax(
            well.table.by_d(axis.weights) + (growth + well.candidates.log_prior)[:, None]
        )
        # The floors keep each normal wider than its grid.
        by_d = stats.norm.pdf(
            axis.centres, np.c_[joint["group_d"]], np.c_[np.hypot(joint["spread"], 0.02)]
        )
        # A well's d lies in the range of its prior.
        by_d /= by_d.sum(axis=1, keepdims=True)
        by_tau = stats.norm.pdf(
            well.tau, np.c_[joint["group_tau"]], np.c_[np.hypot(joint["tau_spread"], 0.175)]
        )
        over_tau, over_d = by_tau * (by_d @ both.T), by_d * (by_tau @ both)
        total = over_tau.sum(axis=1) + 1e-300
        own[name], weight = (
            (over_tau @ well.tau / total, over_d @ axis.centres / total),
            weight * total,
        )

    for name, values in joint.items():
        mean = np.average(values, weights=weight)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weight))
        assert float(ours[name].mean()) == pytest.approx(mean, abs=0.15 * sd)
        assert float(ours[name].std()) == pytest.approx(sd, rel=0.2)
    for name, means in own.items():
        for quantity, values in zip(("tau", "d"), means, strict=True):
            draws = ours[quantity].sel(well=name)
            assert float(draws.mean()) == pytest.approx(
                np.average(values, weights=weight), abs=0.15 * float(draws.std())
            )


def test_wells_draw_back_from_streams_of_their_own(example):
    drawn = []
    for name in ("A01", "A02"):
        model = t2cd.build_model(example.sel(well=name), model="paper", tau_range=(35, 36))
        size = len(model.coords["noise_coefficient"])
        point = {
            "d": 0.7,
            "trend_step": 100,
            "rho": 0,
            "noise_step": 1,
            "noise_level": 0,
            "theta_standardised": np.full(size, -7),
        }
        posterior = {
            key: np.tile(x, (1, 400, *[1] * np.ndim(x))).astype(float) for key, x in point.items()
        }
        drawn.append(
            t2cd.draw_back(model, az.from_dict({"posterior": posterior}))["nu"].values.ravel()
        )
    assert abs(np.corrcoef(drawn)[0, 1]) < 0.15


def test_a_student_t_equilibrium_from_the_blocks_recovers_a_heavy_tailed_well():
    well, truth = student_t.heavy_tailed_well()
    idata = student_t.fit_student_t(well)
    posterior = idata["posterior"]
    assert idata.attrs["converged"]
    assert float(az.rhat(idata["chains"]["d"]).max()) < 1.01
    assert float(posterior["tau"].median()) == pytest.approx(truth["tau"], abs=1)
    assert float(posterior["d"].median()) == pytest.approx(truth["d"], abs=0.12)
    assert float(posterior["df"].median()) < 6


def test_the_evidence_prefers_the_noise_that_made_the_data_in_any_units(example):
    well = example.sel(well="A01")
    white = t2cd.specification(priors={"rho": 0})
    table = t2cd.compare(well, {"white": white, "ecis": "ecis"})
    assert table.index[0] == "ecis"
    assert table.probability["ecis"] > 0.95
    scaled = t2cd.compare(well.assign(value=well.value * 10), ["ecis"])
    assert scaled.log_evidence["ecis"] == pytest.approx(
        table.log_evidence["ecis"] - 400 * np.log(10), abs=0.01
    )
    with pytest.raises(t2cd.InputError, match="generalised"):
        t2cd.compare(well, ["ecis", "paper-sigmoid"])


def test_sensitivity_tells_a_harmless_prior_from_a_forceful_one(example):
    variants = {
        "mild": {"mu": {"sigma": 9}},
        "forceful": {"d": {"dist": "normal", "mu": 0.2, "sigma": 0.03}},
    }
    table = t2cd.sensitivity(example.sel(well="A03"), variants)
    assert table.sensitive.tolist() == [False, False, True]


def test_prior_draws_follow_the_specification(example):
    tree = t2cd.prior_predictive(
        example.sel(well="A01"), draws=2000, model="paper", tau_range=(10, 50)
    )
    assert tree.prior_predictive["value"].shape == (1, 2000, 400)
    assert float(tree.prior["tau"].mean()) == pytest.approx(30, abs=1)
    assert float(tree.prior["d"].std()) == pytest.approx(2 / np.sqrt(12), rel=0.05)


def test_a_trend_far_livelier_than_the_prior_expects_is_still_followed():
    """Climbed from the prior, every segment after 7 h ends at a stiff trend with huge noise."""
    grid = {"tau": [11, 13, 15, 17], "d": [-0.25, 0.15, 0.55, 0.95, 1.25]}
    plate, truth = t2cd.simulate("gp", seed=1, **grid)
    fit = t2cd.fit(plate.isel(well=[3], reading=slice(200)), model="paper", seed=1, jobs=1)
    row = fit.summary().iloc[0]
    assert row.tau == pytest.approx(truth.tau[3], abs=1.5)
    assert "not_converged" not in row["flags"]


def test_a_tau_that_mixes_more_slowly_than_the_sampler_gets_a_longer_run(shared):
    plate = t2cd.read(shared / "reference/hard_panel.csv").sel(well=["h51"])
    fit = t2cd.fit(plate, tau_range=(10, 50), jobs=1)
    assert fit.idata["verdicts"]["attempts"].item() == 2
    assert fit.summary().status[0] == "ok"
