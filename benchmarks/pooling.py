"""Pooling on simulated plates whose truth is known."""

import argparse

import numpy as np
import pandas as pd
import xarray as xr

import t2cd_bayes as t2cd
from benchmarks.common import SAME_TIME


def covers(table, name, truth):
    return (
        (table[f"{name}_lo"] - SAME_TIME <= truth) & (truth <= table[f"{name}_hi"] + SAME_TIME)
    ).mean()


def faint(seed):
    """Two equal groups of 8 wells whose tau is hard to see. It is uniform over 6 h in both."""
    rng = np.random.default_rng(seed)
    d, tau = rng.uniform(0.6, 0.9), rng.uniform(26, 36)
    plate, truth = t2cd.simulate(
        "faint",
        seed=1000 + seed,
        tau=(tau - 3, tau + 3),
        d=d,
        spread=0.03,
        clean=8,
        infected=8,
        empty=0,
    )
    fit = t2cd.fit(plate, group_by="infected", seed=seed)
    wells, groups = fit.summary(), fit.groups()
    contrasts = fit.contrasts().set_index("quantity")
    row = {
        "a well's own interval for tau, h": (wells.tau_unpooled_hi - wells.tau_unpooled_lo).median()
    }
    # A well's tau is the first reading after its drawn hour, a quarter of an hour later on average.
    for name, mean in (("tau", tau + 0.25), ("d", d)):
        row |= {
            f"wells' error in {name}, alone": (wells[f"{name}_unpooled"] - truth[name])
            .abs()
            .mean(),
            f"wells' error in {name}, pooled": (wells[name] - truth[name]).abs().mean(),
            f"wells' {name} covered": covers(wells, name, truth[name]),
            f"groups' {name} covered": covers(groups, name, mean),
            f"called different in {name}": 1 - covers(contrasts.loc[[name]], "difference", 0),
        }
    return row | {"wells pooled": (wells.pooled_in != "").mean()}


def short_memory(seed):
    """One group of 8 ARFIMA wells that share ar and ma, both uniform on 0-1."""
    rng = np.random.default_rng(seed)
    d, (ar, ma) = rng.uniform(-0.15, 1.05), rng.random(2)
    plate = t2cd.simulate(
        "gp", seed=2000 + seed, tau=(20, 25, 30, 35), d=d, replicates=2, ar=ar, ma=ma
    ).plate
    fit = t2cd.fit(plate, tau_range=(10, 50), pool="partial", seed=seed)
    return {
        "wells' error in d, alone": (fit.summary().d_unpooled - d).abs().mean(),
        "group's error in d": abs(fit.groups().d[0] - d),
        "group's d covered": covers(fit.groups(), "d", d),
    }


def slopes(seed):
    """18 wells, unbalanced over three experiments. Odd plates have d near 1.3."""
    rng = np.random.default_rng(seed)
    experiment = np.repeat([1, 2, 3], [8, 6, 4])
    dose = np.array([1, 1, 3, 10, 1, 3, 30, 100, 3, 10, 100, 1, 10, 100, 30, 1, 3, 100])
    infected = np.array([0, 0, 0, 0, 0, 1, 1, 0, 0, 0, 0, 1, 1, 1, 0, 1, 1, 1])
    x = np.log(dose) - 2
    x = np.column_stack([x, infected, x * infected])
    effects = {"d": np.array([0.02, 0.06, -0.015]), "tau": np.array([-1.2, 2.0, 0.6])}
    d = (1.27 if seed % 2 else 0.7) + x @ effects["d"] + rng.normal(0, 0.03, 3)[experiment - 1]
    tau = 26 + x @ effects["tau"] + rng.normal(0, 1.5, 3)[experiment - 1]
    d, tau = d + rng.normal(0, 0.03, 18), tau + rng.normal(0, 1.5, 18)
    wells = [
        t2cd.simulate(
            seed=100 * seed + i, tau=tau[i], d=d[i], spread=0, clean=1, infected=0, empty=0
        ).plate
        for i in range(18)
    ]
    columns = {"experiment": experiment, "dose": dose, "infected": infected}
    plate = xr.concat(wells, "well").assign_coords(
        well=[f"{e}:w{i}" for i, e in enumerate(experiment)],
        **{name: ("well", values.astype(str)) for name, values in columns.items()},
    )
    formulas = [f"{name} ~ I(log(dose) - 2) * infected" for name in effects]
    fit = t2cd.fit(plate, formula=formulas, seed=seed)
    row, where = (
        {"wells pooled": (fit.summary().pooled_in != "").mean()},
        "d near 1.3" if seed % 2 else "d near 0.7",
    )
    for name, table in fit.effects().query("term != 'Intercept'").groupby("quantity"):
        row[f"{name}: slopes covered, {where}"] = covers(table[:2], "estimate", effects[name][:2])
        row[f"{name}: interaction covered, {where}"] = covers(
            table[2:], "estimate", effects[name][2:]
        )
    return row


def main():
    studies = {study.__name__: study for study in (faint, short_memory, slopes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies), help=", ".join(studies))
    parser.add_argument("--plates", type=int, default=30)
    options = parser.parse_args()
    for name in options.studies:
        means = pd.DataFrame([studies[name](seed) for seed in range(options.plates)]).mean()
        print(f"{name}, {options.plates} plates\n{means.round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
