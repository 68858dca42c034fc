"""Partial pooling on simulated plates: two groups of 12 wells with equal d, spread by 0.03."""

import argparse

import numpy as np
import pandas as pd

import t2cd_bayes as t2cd


def one_plate(seed, jobs):
    mean = np.random.default_rng(seed).uniform(0.6, 1.05)
    plate, truth = t2cd.simulate(
        seed=1000 + seed, d=mean, spread=0.03, clean=12, infected=12, empty=0
    )
    fit = t2cd.fit(plate, group_by="infected", seed=seed, jobs=jobs)
    wells = fit.summary().merge(truth, on="well", suffixes=("", "_true"))
    groups, contrast = fit.groups(), fit.contrasts().set_index("quantity")
    different = contrast.difference_lo * contrast.difference_hi > 0
    return {
        "wells' error in d, unpooled": (wells.d_unpooled - wells.d_true).abs().mean(),
        "wells' error in d, pooled": (wells.d - wells.d_true).abs().mean(),
        "wells' d covered": wells.d_true.between(wells.d_lo, wells.d_hi).mean(),
        "wells' tau covered": wells.tau_true.between(
            wells.tau_lo - 1e-3, wells.tau_hi + 1e-3
        ).mean(),
        "wells flagged": (wells.status != "ok").mean(),
        "groups' d covered": ((groups.d_lo <= mean) & (mean <= groups.d_hi)).mean(),
        "called different in d": float(different["d"]),
        "called different in tau": float(different["tau"]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plates", type=int, default=40)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    means = pd.DataFrame([one_plate(seed, options.jobs) for seed in range(options.plates)]).mean()
    print(means.round(4).to_string())
    print(
        "Pooling cuts the error by "
        f"{1 - means.iloc[1] / means.iloc[0]:.1%}, over {options.plates} plates."
    )


if __name__ == "__main__":
    main()
