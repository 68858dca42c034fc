"""Simulated plates on which something other than d differs: is the contrast in d fooled?

Each has two groups of six wells, with a reading every 10 min for 70 h. Half of the plates have a
sharp change at tau, and half just level off.
"""

import argparse

import pandas as pd
import xarray as xr

import t2cd_bayes as t2cd
from benchmarks.common import show

USUAL = {"d": 0.7, "nu": 15.0}
KINDS = {
    "bent": ({}, {"bend": 0.1}),
    "instrument_noise": ({"nu": 30.0, "instrument_sd": 10.0}, {"nu": 8.0, "instrument_sd": 10.0}),
    "true_difference": ({}, {"d": 0.9}),
}


def two_groups(kind, seed):
    halves = []
    for number, (group, own) in enumerate(zip("AB", KINDS[kind], strict=True)):
        plate, _ = t2cd.simulate(
            "faint" if seed % 2 else "lifelike",
            seed=2 * seed + number,
            **{"clean": 6, "infected": 0, "empty": 0, "spread": 0, "tau": 25, "interval": 1 / 6},
            **USUAL | own,
        )
        wells = [f"{group}{column:02}" for column in range(1, 7)]
        halves.append(plate.assign_coords(well=wells, group=("well", [group] * 6)))
    return xr.concat(halves, "well")


def judged(kind, seed):
    fit = t2cd.fit(two_groups(kind, seed), group_by="group", seed=seed, progress=False)
    truth = pd.Series([(USUAL | own)["d"] for own in KINDS[kind]])
    groups, contrast = fit.groups(), fit.contrasts().set_index("quantity").loc["d"]
    return {
        "contrast leaves zero": contrast.difference_lo * contrast.difference_hi > 0,
        "difference": contrast.difference,
        "groups hold d": truth.between(groups.d_lo, groups.d_hi).mean(),
        "groups' bias": (groups.d - truth).mean(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS), help=", ".join(KINDS))
    parser.add_argument("--plates", type=int, default=20)
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.plates)
    for kind in options.kinds:
        show({kind: pd.DataFrame([judged(kind, seed) for seed in seeds]).mean()})


if __name__ == "__main__":
    main()
