"""Simulation-based calibration: is the truth's rank among the posterior draws uniform?"""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import t2cd_bayes as t2cd
from t2cd_bayes.model.prepared.predictive import draw_prior, replicate
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.model.prepared.scales import Scales
from t2cd_bayes.preparation import Series
from t2cd_bayes.sampling.well_posterior import sample_well, survey
from t2cd_bayes.support.parallel.workers import run_tasks

NAMES = ("tau", "d", "mu", "nu", "drift", "bend_steps", "noise_slope", "instrument_sd", "ar", "ma")
# Calibration needs one prior for all series, so its scales are fixed at a typical well's,
# the prior that growth ends near the top of the curve is off, and the bend's knots are not doubled.
KNOTS = {"bend": {"per_run": 12, "min_readings": 8}}
SCALES = Scales(
    center=0, sd=1, range=4, late_level=0.5, trend_noise=0.05, late_noise=0.03, rounding=0
)
# Every other series has it.
INSTRUMENT_SD = 0.015
LEVELS = np.linspace(0, 1, 51)[1:-1]


def ranks(seed, model, readings):
    """The fractional ranks for one prior draw, with a twentieth of the readings missing."""
    rng = np.random.default_rng(seed)
    spec = t2cd.specification(model, tau_range=(10, 50), priors={"top": False}, knots=KNOTS)
    time = np.linspace(0, 70, readings)
    series = Series(time, np.zeros(readings), instrument_sd=INSTRUMENT_SD if seed % 2 else 0.0)
    blank = PreparedWell.of(series, spec, SCALES)
    truth = draw_prior(blank, 1, rng)
    value = replicate(blank, truth, rng)[0]
    value[1:-1][rng.random(readings - 2) < 0.05] = np.nan
    posterior = sample_well(
        survey(PreparedWell.of(replace(series, value=value), spec, SCALES), rng), rng
    )
    row = {"converged": posterior.converged}
    for name in (name for name in NAMES if name in truth):
        draws, true = posterior.draws[name], truth[name]
        if draws.ndim > 1:
            # A late knot stands for all of the bend's.
            draws, true = draws[:, -3], true[:, -3]
        below, tied = (draws < true).sum(), (draws == true).sum()
        row[name] = (below + rng.random() * (tied + 1)) / (draws.size + 1)
    return row


def _least_tail(uniforms):
    """The most extreme pointwise tail probability of each row's empirical distribution."""
    count = uniforms.shape[-1]
    below = (uniforms[..., None] <= LEVELS).sum(axis=-2)
    tails = np.minimum(
        stats.binom.cdf(below, count, LEVELS), stats.binom.sf(below - 1, count, LEVELS)
    )
    return tails.min(axis=-1)


def simultaneous_p(fractional_ranks):
    """Above 0.05, the ranks' distribution function stays inside the 95% simultaneous band."""
    null = _least_tail(np.random.default_rng(0).random((4000, len(fractional_ranks))))
    return float((null <= _least_tail(np.asarray(fractional_ranks))).mean())


def calibrate(count, model="ecis", readings=400, jobs=None):
    tasks = run_tasks(
        partial(ranks, model=model, readings=readings), range(count), jobs=jobs, label="Calibrating"
    )
    rows = dict(tasks)
    for row in rows.values():
        if isinstance(row, Exception):
            raise row
    return pd.DataFrame(rows.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--model", default="ecis")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    table = calibrate(options.draws, options.model, jobs=options.jobs)
    print(f"{len(table)} prior draws of {options.model}; {table.converged.mean():.1%} converged.")
    for name in table.columns.drop("converged"):
        p = simultaneous_p(table[name])
        covered = table[name].between(0.05, 0.95).mean()
        print(
            f"{name:>11}: {'inside' if p > 0.05 else 'OUTSIDE'} the band (p = "
            f"{p:.2f}); 90% intervals cover {covered:.1%}"
        )


if __name__ == "__main__":
    main()
