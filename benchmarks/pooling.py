"""Pooling on simulated plates whose truth is known."""

import argparse

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import t2cd_bayes as t2cd
from benchmarks.common import SAME_TIME, converged
from t2cd_bayes.paper.simulation.curves import Terms, settle
from t2cd_bayes.results.tree import pool_failed


def covers(table, name, truth):
    """The share of the intervals that hold the truth. A blank is no interval."""
    low, high = table[f"{name}_lo"], table[f"{name}_hi"]
    holds = (low - SAME_TIME <= truth) & (truth <= high + SAME_TIME)
    return holds[high.notna()].mean()


def faint(seed):
    """Two equal groups of 8 wells that just level off. It is uniform over 6 h in both."""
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
    fit = t2cd.fit(plate, group_by="infected", seed=seed, progress=False)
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
    row["wells with both numbers"] = wells[["tau", "d"]].notna().all(axis=1).mean()
    return row | {"wells pooled": (wells.pooled_in != "").mean()}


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
    wells = [one_well(100 * seed + i, tau[i], d[i]).plate for i in range(18)]
    plate = joined(wells, experiment=experiment, dose=dose, infected=infected)
    formulas = [f"{name} ~ I(log(dose) - 2) * infected" for name in effects]
    fit = t2cd.fit(plate, formula=formulas, seed=seed, progress=False)
    row = {"wells pooled": (fit.summary().pooled_in != "").mean()}
    where = "d near 1.3" if seed % 2 else "d near 0.7"
    for name, table in fit.effects().query("term != 'Intercept'").groupby("quantity"):
        row[f"{name}: slopes covered, {where}"] = covers(table[:2], "estimate", effects[name][:2])
        row[f"{name}: interaction covered, {where}"] = covers(
            table[2:], "estimate", effects[name][2:]
        )
    return row


def joined(wells, **columns):
    """One plate of single simulated wells."""
    names = [f"{e}:w{i}" for i, e in enumerate(columns.get("experiment", ["run"] * len(wells)))]
    return xr.concat(wells, "well").assign_coords(
        well=names, **{name: ("well", np.array(x, str)) for name, x in columns.items()}
    )


def one_well(seed, tau, d, recipe="lifelike"):
    options = {"spread": 0, "clean": 1, "infected": 0, "empty": 0}
    return t2cd.simulate(recipe, seed=seed, tau=tau, d=np.clip(d, -0.4, 1.45), **options)


def experiments(seed):
    """Two groups of 3 wells in each of 3 or 4 experiments, whose effects vary.

    The sd of the effect between experiments is 0.03-0.25 in d and 0.5-4 h in tau.
    """
    rng, count = np.random.default_rng([3, seed]), 3 + seed % 2
    experiment, group = np.repeat(np.arange(count), 6), np.tile([0, 1], 3 * count)
    common, values = {"d": rng.uniform(-0.1, 0.3), "tau": rng.uniform(-4, 4)}, {}
    for name, mean, shift, varies, spread in (
        ("d", 0.75, 0.05, (0.03, 0.25), 0.04),
        ("tau", 28, 2, (0.5, 4), 1.5),
    ):
        own = rng.normal(common[name], np.exp(rng.uniform(*np.log(varies))), count)
        centres = rng.normal(mean, shift, count)[experiment] + (group - 0.5) * own[experiment]
        values[name] = rng.normal(centres, spread)
    wells = [
        one_well(300_000 + 100 * seed + i, values["tau"][i], values["d"][i])
        for i in range(group.size)
    ]
    plate = joined([well.plate for well in wells], experiment=experiment, group=group)
    fit = t2cd.fit(plate, group_by="group", seed=seed, progress=False)
    contrasts, summary = fit.contrasts().set_index("quantity"), fit.summary()
    row = {"converged": float(converged(summary).all() and not pool_failed(fit.idata))}
    for name in ("d", "tau"):
        row[f"common effect on {name} covered"] = covers(
            contrasts.loc[[name]], "difference", common[name]
        )
        truth = np.array([well.truth[name][0] for well in wells])
        row[f"wells' {name} covered"] = covers(summary, name, truth)
    return row


def abrupt_well(seed, tau, d):
    """It still rises at tau, along a parabola to 80% of the way to its vertex."""
    rng, time = np.random.default_rng(seed), np.linspace(0, 70, 281)
    start = int(np.searchsorted(time, tau))
    curve = 1700 + 7000 * (1 - (1 - 0.8 * time[:start] / tau) ** 2)
    growth = curve + lfilter([1.0], [1.0, -0.6], rng.normal(0, 30, start))
    after = settle(time, start, curve[-1], 15.0, d, 7000.0, Terms(), rng).value
    return t2cd.read(time, {"A01": np.r_[growth, after]})


def censored(seed, recipe="abrupt"):
    """One group of 12 wells, recorded until a third of such wells are yet to settle."""
    rng = np.random.default_rng([4, seed])
    mean, sd = rng.uniform(28, 38), rng.uniform(3, 6)
    taus, seeds = rng.normal(mean, sd, 12), 400_000 + 100 * seed + np.arange(12)
    wells = [
        abrupt_well(own, tau, 0.75)
        if recipe == "abrupt"
        else one_well(own, tau, 0.75, recipe).plate
        for own, tau in zip(seeds.tolist(), taus, strict=True)
    ]
    plate, end = joined(wells), mean + 0.43 * sd
    fit = t2cd.fit(plate, window=(0, end), pool="partial", seed=seed, progress=False)
    # A well's tau is the first reading after its drawn hour.
    truth, group = mean + float(plate.time[0, 1]) / 2, fit.groups()
    draws = fit.idata["posterior"]["group_tau"].values
    return {
        "wells that settle after the end": np.mean(taus > end),
        "wells called censored": fit.summary().censored.mean(),
        "groups given a number": float(group.tau.notna()[0]),
        "their tau covered": covers(group, "tau", truth) if group.tau.notna()[0] else np.nan,
        "all groups' draws cover": float(0.05 <= np.mean(draws < truth) <= 0.95),
        "bias, h": np.median(draws) - truth,
        "converged": float(converged(fit.summary()).all()),
    }


def censored_faint(seed):
    """The same, where the curve is flat well before tau."""
    return censored(seed, "faint")


STUDIES = (faint, slopes, experiments, censored, censored_faint)


def main():
    studies = {study.__name__: study for study in STUDIES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies), help=", ".join(studies))
    parser.add_argument("--plates", type=int, default=30)
    parser.add_argument("--first", type=int, default=0, help="the first plate's seed")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.plates)
    for name in options.studies:
        means = pd.DataFrame([studies[name](seed) for seed in seeds]).mean()
        print(f"{name}, {options.plates} plates\n{means.round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
