"""Accuracy on simulated series of 400 readings, with tau sought in 10-50 h.

The series come from our simulator. --reference takes the reference panels instead.
"""

import argparse

import numpy as np
import pandas as pd

import t2cd_bayes as t2cd
from benchmarks.common import accuracy, cpu_a_well, shared, show

INNOVATION_SD = 0.5


def wide(plate):
    return pd.DataFrame(plate.value.values.T, plate.time.values[0], plate.well.values).rename_axis(
        "time"
    )


def simulated():
    """The study's grid; and 40 series each with ARFIMA equilibria, and with a fading decline."""
    grid = {"tau": (15, 22, 29, 36, 43), "d": np.linspace(-0.15, 1.25, 8)}
    made = {
        "plain": t2cd.simulate("gp", seed=1),
        "arfima": t2cd.simulate("gp", seed=2, arfima=True, **grid),
        "declining": t2cd.simulate("gp", seed=3, drift=-0.7, noise_slope=-1.0, **grid),
    }
    return {name: (wide(plate), truth) for name, (plate, truth) in made.items()}


def reference():
    def load(panel, truth):
        plate, truth = (
            t2cd.read(shared(f"reference/{panel}")),
            pd.read_csv(shared(f"reference/{truth}")),
        )
        return wide(plate), truth.assign(well=plate.well.values)

    hard, truth = load("hard_panel.csv", "hard_truth.csv")
    kinds = {kind: (hard[own.well], own) for kind, own in truth.groupby("kind")}
    return {"plain": load("panel.csv", "truth.csv"), **kinds}


def with_gaps(panel, rng):
    """A tenth of each series deleted at random, and one span of two hours."""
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases",
        nargs="*",
        default=["plain", "gaps", "spikes", "declining", "arfima:arfima"],
        help="each a kind of series, or kind:model",
    )
    parser.add_argument("--reference", action="store_true")
    options = parser.parse_args()
    series, rng = reference() if options.reference else simulated(), np.random.default_rng(0)
    panel, truth = series["plain"]
    series |= {
        "gaps": (with_gaps(panel, rng), truth),
        "spikes": (with_spikes(panel, truth, rng), truth),
    }
    rows = {}
    for case in options.cases:
        kind, _, model = case.partition(":")
        fit = t2cd.fit(series[kind][0], model=model or "ecis", tau_range=(10, 50))
        rows[case] = accuracy(fit.summary(), series[kind][1]) | {"CPU a well, s": cpu_a_well(fit)}
        print(case, fit.summary()["flags"].value_counts().to_dict(), flush=True)
    show(rows)


if __name__ == "__main__":
    main()
