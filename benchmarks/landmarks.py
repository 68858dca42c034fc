"""Simulated plates with a lag, two events, a decline and fading noise: do the intervals cover?

Each has two groups of four wells. The second is about 4 h later, and 7% lower.
"""

import argparse

import numpy as np
import pandas as pd
import xarray as xr

import t2cd_bayes as t2cd
from benchmarks.common import SAME_TIME, show
from t2cd_bayes.results.landmark_table import QUANTITIES, TIMES

WELLS = 4
# The groups' true means are those of this many more wells.
MANY = 300
TAUS = {"no": (44, 51), "yes": (48, 55)}


def simulated(seed):
    """The plate, its wells' truth, and the true difference between its groups."""
    halves, truths, means = [], [], {}
    for infected, tau in TAUS.items():
        plate, truth = t2cd.simulate(
            "treated", seed=seed, tau=tau, clean=MANY, infected=MANY, empty=0
        )
        rows = np.flatnonzero(plate.infected == infected)
        halves.append(plate.isel(well=rows[:WELLS]))
        truths.append(truth.iloc[rows[:WELLS]])
        own = truth.iloc[rows]
        means[infected] = pd.Series(
            {x: own[x].mean() if x in TIMES else np.exp(np.log(own[x]).mean()) for x in QUANTITIES}
        )
    return xr.concat(halves, "well"), pd.concat(truths), means["yes"] - means["no"]


def scores(table, name, truth):
    given = table.dropna(subset=name)
    low, high, error = given[f"{name}_lo"], given[f"{name}_hi"], given[name] - given[truth]
    return {
        "given": len(given),
        "covered": given[truth].between(low - SAME_TIME, high + SAME_TIME).mean(),
        "bias": error.mean(),
        "error": error.abs().mean(),
        "width": (high - low).median(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plates", type=int, default=40)
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    wells, contrasts = [], []
    for seed in range(options.seed, options.seed + options.plates):
        plate, truth, difference = simulated(seed)
        fit = t2cd.fit(plate, group_by="infected", pool="none", seed=seed, progress=False)
        wells.append(fit.summary().merge(truth, on="well", suffixes=("", "_true")))
        contrast = fit.landmarks().query("group == 'yes'")
        contrasts.append(contrast.assign(truth=contrast.quantity.map(difference)))
    wells, contrasts = pd.concat(wells), pd.concat(contrasts)
    print(f"{len(wells)} wells: {wells['flags'].value_counts().to_dict()}")
    names = ("tau", "d", *(name for name in QUANTITIES if name != "nu"))
    show({name: scores(wells, name, f"{name}_true") for name in names})
    print("The contrasts:")
    show({name: scores(own, "difference", "truth") for name, own in contrasts.groupby("quantity")})


if __name__ == "__main__":
    main()
