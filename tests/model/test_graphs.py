"""The PyMC graphs against dense algebra and finite differences."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

from t2cd_bayes.model.equilibrium import tabulate
from t2cd_bayes.model.explicit import add_explicit_well
from t2cd_bayes.model.integrated import add_well
from t2cd_bayes.model.noise_walk import rough_log_variance, walk_coordinates
from t2cd_bayes.sampling.evidence import log_evidence
from t2cd_bayes.sampling.laplace import laplace
from t2cd_bayes.sampling.nuts import Effort, run_nuts
from t2cd_bayes.sampling.target import make_target
from tests import dense

# Evaluating a graph a few times is quicker than compiling it.
UNCOMPILED = pytensor.compile.mode.Mode(linker="py", optimizer=None)


def differences(function, point, step=1e-6):
    return np.array(
        [
            (function(point + h) - function(point - h)) / (2 * step)
            for h in step * np.eye(point.size)
        ]
    )


@pytest.mark.parametrize("in_trend", [0.0, 1.0])
def test_the_sampled_density_is_the_stated_prior_times_the_likelihood(small_problem, in_trend):
    """Whatever coordinates the noise's walk is given, through their Jacobian."""
    problem = small_problem(missing=(9, 20, 21), priors={"wander": False})
    table, index = tabulate(problem), np.arange(len(problem.candidates))
    walk = walk_coordinates(problem, np.full(problem.reach, in_trend), rough_log_variance(problem))
    target = make_target(problem, problem.candidates.log_prior + table.integrated(), index, walk)
    point = target.start() + np.random.default_rng(0).normal(0, 0.3, target.start().size)

    def variables(at):
        natural = target.natural(at[None])[0]
        return np.r_[natural[:4], np.diff(natural[4:])]

    natural = target.natural(point[None])[0]
    step, rho, noise_step, level, theta = *natural[:4], natural[4:]
    assert theta.mean() == pytest.approx(2 * (level + np.log(problem.scales.trend_noise)))
    prior = (
        stats.lognorm.logpdf(step, 2, scale=0.03)
        + stats.halfnorm.logpdf(noise_step)
        + stats.norm.logpdf(level)
        + stats.norm.logpdf(np.diff(theta), scale=noise_step).sum()
    )
    d = np.linspace(-0.475, 1.475, 40)
    terms = [
        dense.log_trend(problem, np.r_[step, rho, theta], c)
        + logsumexp([dense.log_equilibrium(problem, slot, value) for value in d], b=1 / d.size)
        for c, slot in enumerate(problem.candidates.slot)
    ]
    jacobian = np.linalg.slogdet(differences(variables, point))[1]
    value, gradient = target.log_density(point)
    assert value == pytest.approx(prior + logsumexp(terms, b=1 / index.size) + jacobian, abs=5e-3)
    np.testing.assert_allclose(
        gradient, differences(lambda x: target.log_density(x)[0], point), atol=1e-4
    )


@pytest.mark.parametrize("add", [add_well, add_explicit_well])
@pytest.mark.parametrize("tau_range", [(3, 9), (6, 6.2)])
def test_gradients_in_d_at_the_awkward_values(small_problem, add, tau_range):
    with pm.Model() as model:
        d = pm.Flat("d")
        add(small_problem(missing=(9, 30), tau_range=tau_range), d)
    logp, slope = model.compile_logp(mode=UNCOMPILED), model.compile_dlogp([d], mode=UNCOMPILED)
    start = model.initial_point()
    for value in (0.0, 0.5, 1.0):
        numeric = differences(
            lambda x: logp(start | {"d": np.array(x[0])}), np.array([value]), 1e-5
        )
        assert slope(start | {"d": np.array(value)}) == pytest.approx(numeric, rel=1e-4, abs=1e-4)


def test_the_model_with_d_is_a_brute_force_sum_over_tau(small_problem):
    problem = small_problem("paper", (9, 30))
    with pm.Model() as model:
        add_well(problem, pm.Flat("d"))
    names = ("likelihood", "trend_step", "rho", "theta_standardised")
    outputs = model.replace_rvs_by_values([model[name] for name in names])
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, mode=UNCOMPILED)
    for d in (0.0, 0.5, 1.0):
        likelihood, *parameters = evaluate(model.initial_point() | {"d": np.array(d)})
        terms = [
            dense.log_trend(problem, np.hstack(parameters), c)
            + dense.log_equilibrium(problem, slot, d)
            for c, slot in enumerate(problem.candidates.slot)
        ]
        assert likelihood == pytest.approx(logsumexp(terms, b=1 / len(terms)), abs=2e-3)


def test_bridge_sampling_finds_a_known_constant():
    def log_density(x):
        return float(7 + stats.logistic.logpdf(x[0]) - 0.5 * x[1] ** 2), np.array(
            [1 - 2 * expit(x[0]), -x[1]]
        )

    rng = np.random.default_rng(0)
    chains = run_nuts(log_density, laplace(log_density, np.ones(2)), Effort(2, 400, 100, 0.8), rng)
    assert log_evidence(log_density, chains, rng) == pytest.approx(
        7 + 0.5 * np.log(2 * np.pi), abs=0.07
    )
