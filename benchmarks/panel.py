"""Accuracy on the reference panel of 70 simulated series: whole, with gaps, and with spikes."""

import numpy as np
import pandas as pd

import t2cd_bayes as t2cd
from benchmarks.common import accuracy, cpu_a_well, shared, show

INNOVATION_SD = 0.5


def with_gaps(panel, rng):
    """A tenth of each series deleted at random, and one stretch of two hours."""
    damaged = panel.mask(rng.random(panel.shape) < 0.1)
    for well in panel:
        start = rng.uniform(0, panel.index[-1] - 2)
        damaged.loc[start : start + 2, well] = np.nan
    return damaged


def with_spikes(panel, truth, rng):
    """Three isolated spikes of 20 innovation sds in each equilibrium."""
    damaged = panel.copy()
    for well, tau in zip(truth.well, truth.tau, strict=True):
        times = rng.choice(panel.index[panel.index > tau][::3], 3, replace=False)
        damaged.loc[times, well] += 20 * INNOVATION_SD * rng.choice([-1, 1], 3)
    return damaged


def main():
    panel = pd.read_csv(shared("reference/panel.csv"), index_col="time")
    truth, rng = pd.read_csv(shared("reference/truth.csv")), np.random.default_rng(0)
    cases = {
        "ecis": ("ecis", panel),
        "paper": ("paper", panel),
        "paper-sigmoid": ("paper-sigmoid", panel),
        "ecis, gaps": ("ecis", with_gaps(panel, rng)),
        "ecis, spikes": ("ecis", with_spikes(panel, truth, rng)),
    }
    rows, summaries = {}, {}
    for name, (model, table) in cases.items():
        fit = t2cd.fit(table, model=model, tau_range=(10, 50))
        summaries[name] = fit.summary()
        rows[name] = accuracy(fit.summary(), truth) | {"CPU a well, s": cpu_a_well(fit)}
        print(name, fit.summary()["flags"].value_counts().to_dict(), flush=True)
    show(rows)
    moved = (summaries["ecis, spikes"].d - summaries["ecis"].d).abs()
    print(f"Spikes move d by {moved.mean():.4f} on average, and by {moved.max():.3f} at most.")


if __name__ == "__main__":
    main()
