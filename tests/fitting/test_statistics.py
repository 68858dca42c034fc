"""Small seeded versions of the calibration and agreement benchmarks, and the workflow."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import t2cd_bayes as t2cd
from benchmarks import agreement, calibration
from t2cd_bayes.kernels import trend
from t2cd_bayes.model import predictive
from t2cd_bayes.model.draws import kernel_parameters, standardised
from t2cd_bayes.model.equilibrium import tabulate
from t2cd_bayes.sampling import well as sampling
from t2cd_bayes.verdicts import judge


def test_ranks_are_uniform():
    ranks = calibration.calibrate(40, readings=100)
    assert min(calibration.simultaneous_p(ranks[name]) for name in calibration.NAMES) > 0.01


def test_the_band_catches_overconfidence():
    assert calibration.simultaneous_p(np.random.default_rng(0).beta(0.4, 0.4, 100)) < 0.01


def test_strata_and_evidence_match_importance_sampling_from_the_prior(small_problem, monkeypatch):
    problem, rng = small_problem(), np.random.default_rng(0)
    sampled = standardised(problem, predictive.draw_prior(problem, 40_000, rng))
    joint = trend.log_likelihoods(
        kernel_parameters(sampled), *problem.kernel_inputs(problem.candidates)
    )
    joint = (
        logsumexp(joint, axis=0, b=1 / len(sampled))
        + problem.candidates.log_prior
        + tabulate(problem).integrated()
    )
    # No stretch can escape, so each one with mass gets a run of its own.
    monkeypatch.setattr(sampling, "USUAL", replace(sampling.USUAL, escape=2.0))
    posterior = sampling.sample_well(problem, rng, evidence=True)
    assert posterior.strata > 2
    assert posterior.log_evidence.mean() == pytest.approx(logsumexp(joint), abs=0.1)
    assert (
        np.abs(posterior.conditionals.probability.cumsum() - softmax(joint).cumsum()).max() < 0.04
    )


def test_two_change_points_are_reported(small_problem):
    problem, rng = small_problem(), np.random.default_rng(0)
    draws = sampling.sample_well(problem, rng).draws
    for slots, expected in (([14, 15, 30], True), ([14, 15, 16], False)):
        draws["tau"] = problem.series.time[rng.choice(slots, draws["d"].size)]
        assert (
            "two_change_points" in [flag.name for flag in judge(problem, draws, 1.0)]
        ) == expected


def test_a_well_that_fails_its_check_is_run_again_for_longer(small_problem, monkeypatch):
    verdicts = iter([False, True])
    monkeypatch.setattr(sampling.convergence, "converged", lambda *numbers: next(verdicts))
    posterior = sampling.sample_well(small_problem(), np.random.default_rng(0))
    assert (posterior.attempts, posterior.converged, posterior.draws["d"].size) == (2, True, 1200)


def test_pm_sample_on_the_built_model_agrees_with_the_fit(example, unpooled):
    model = t2cd.build_model(example.sel(well="A03"), tau_range=(10, 50))
    theirs = t2cd.draw_back(model, agreement.sample(model, 300))
    for name in ("d", "mu", "nu", "rho"):
        ours = unpooled.idata.posterior[name].sel(well="A03")
        assert abs(agreement.difference(ours, theirs[name])["z of mean"]) < 4


def test_the_evidence_prefers_the_noise_that_made_the_data_in_any_units(example):
    well = example.sel(well="A01")
    table = t2cd.compare(well, ["paper", "ecis"])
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
