"""Predictive scores of fits that prepare the same readings differently."""

import numpy as np
import pytest
from scipy import stats

import t2cd_bayes as t2cd

TIME = np.linspace(0, 50, 400)
NOISE = np.random.default_rng(0).normal(0, 2, TIME.size)


def fitted(value, model, **options):
    return t2cd.fit(t2cd.read(TIME, value), model=model, jobs=1, **options)


def test_white_noise_scores_as_under_its_own_distribution():
    fits = {model: fitted(100 + NOISE, model) for model in ("ecis", "equilibrium")}
    found = t2cd.leave_future_out(fits, jobs=1)
    assert found["n_readings"].tolist() == [120, 120]
    exact = stats.norm.logpdf(NOISE[-120:], 0, 2).sum()
    assert found["elpd"].tolist() == pytest.approx([exact, exact], abs=2)


def test_a_fit_that_took_a_step_out_is_scored_on_the_same_readings():
    value = 100 + NOISE + 60 * (TIME > 15)
    fits = {
        "whole": fitted(value, "equilibrium"),
        "after": fitted(value, "equilibrium", window=(16, 50)),
    }
    assert "step" in fits["whole"].summary()["note"][0]
    found = t2cd.leave_future_out(fits, jobs=1)
    assert found["n_readings"].min() > 70
    assert found["difference"].min() > -2
    with pytest.raises(t2cd.InputError, match="no reading in common"):
        t2cd.leave_future_out(fits | {"other": fitted(value + 1, "equilibrium")}, jobs=1)
