"""What one well cannot tell: no change point, too few readings for d, disturbances, slow wells."""

import argparse
import time
from unittest.mock import patch

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import t2cd_bayes as t2cd
from benchmarks.common import flagged, shared, show
from benchmarks.pooling import covers
from t2cd_bayes.paper.simulation.curves import Terms, faint_well, integrate
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.results import memory_checks
from t2cd_bayes.results.flags import findings_in
from t2cd_bayes.sampling.running.first_stage import prepare_tasks
from t2cd_bayes.sampling.running.well_task import fit_well

FLAGS = ("no_change_point", "d_undetermined", "d_at_bound")


def shares(summary):
    return {"wells": len(summary), "ok": (summary.status == "ok").mean()} | {
        flag: flagged(summary, flag).mean() for flag in FLAGS
    }


def no_change(seed):
    rng, rows = np.random.default_rng(seed), {}
    for size in (60, 200):
        walks = rng.normal(size=(50, size)).cumsum(axis=1)
        rows[f"random walks of {size}"] = shares(
            t2cd.fit(t2cd.read(np.linspace(0, 50, size), walks)).summary()
        )
    rise = 400 * np.tanh(np.arange(120) / 30) + rng.normal(0, 2, (10, 120))
    beyond = [np.r_[x, 400 + integrate(rng.normal(0, 0.01, 280), 1.9)] for x in rise]
    rows["d = 1.9"] = shares(
        t2cd.fit(t2cd.read(np.linspace(0, 70, 400), np.array(beyond))).summary()
    )
    show(rows)


def short_equilibria(seed, plates=10):
    """Groups of 12 wells that level off smoothly, some readings before the end of 100."""
    rng, hours, rows = np.random.default_rng(seed), np.linspace(0, 25, 100), {}
    for after in (5, 10, 15, 25, 40):
        found = []
        for _ in range(plates):
            d, quiet = rng.uniform(0.3, 1.0), rng.uniform(0.1, 1)
            wells = [smooth_well(hours, 100 - after, d, quiet, rng) for _ in range(12)]
            plate = t2cd.read(hours, np.array(wells))
            group = t2cd.fit(plate, pool="partial", progress=False).groups()
            # The same if every settled well could inform d. Workers would not see the change.
            with patch.object(memory_checks, "LEAST_FOR_D", 0):
                unguarded = t2cd.fit(plate, pool="partial", progress=False, jobs=1).groups()
            found.append(
                {
                    f"{name}: {what}": value
                    for name, x in (("as given", group), ("with every well", unguarded))
                    for what, value in (
                        ("has d", float(x.d.notna()[0])),
                        ("holds it", covers(x, "d", d) if x.d.notna()[0] else np.nan),
                    )
                }
            )
        rows[f"{after} readings after"] = pd.DataFrame(found).mean()
    show(rows)


def smooth_well(hours, start, d, quiet, rng):
    """A `faint_well` whose noise is ``quiet`` times as large."""
    value = faint_well(hours, start, d, 9000.0, Terms(), rng)
    progress = np.minimum(hours / hours[start], 1)
    curve = 1700 + (value.truth["mu"] - 1700) * np.sin(np.pi / 2 * progress) ** 2
    return curve + quiet * (value.value - curve)


def cell_lines(seed):
    summary = t2cd.fit(t2cd.read(shared("real/cell_lines.csv")), seed=seed).summary()
    lines = summary.groupby(summary.well.str.rsplit("-", n=2).str[0])
    show({name: shares(wells) for name, wells in lines} | {"all": shares(summary)})
    spiked = summary[summary.well.str.match("(DuPro|PPC-1)-gel")]
    print(
        f"With a spike: max_rate from {spiked.max_rate.min():.0f}, tau from {spiked.tau.min():.1f}"
    )
    print("late_step.csv:", t2cd.fit(t2cd.read(shared("cases/late_step.csv"))).summary().tau.values)


def slow_wells(seed):
    def timed(plate):
        rows = []
        for task in prepare_tasks(plate, t2cd.specification(), Preparation(), seed)[0].values():
            start = time.process_time()
            flags = " ".join(x.flag for x in findings_in(fit_well(task).facts["findings"]))
            rows.append({"seconds": time.process_time() - start, "flags": flags})
        return pd.DataFrame(rows).query("~flags.str.contains('no_growth')")

    rows = {}
    with threadpool_limits(1):
        usual = timed(t2cd.simulate(clean=7, infected=6, empty=0).plate).seconds[1:].mean()
        for run in ("200722", "200728"):
            wells = timed(t2cd.read(shared(f"real/ECIS_{run}_MFT_1_RbA.csv")))
            rows[run] = {
                "wells": len(wells),
                "not converged": flagged(wells, "not_converged").sum(),
                "mean, in simulated wells": wells.seconds.mean() / usual,
                "slowest": wells.seconds.max() / usual,
            }
    show(rows)


def prior(seed):
    """How unlike a culture the prior's series are, on the times and scale of simulated wells."""
    plate, rows = t2cd.simulate(clean=4, infected=0, empty=0, seed=seed)[0], []
    for name in plate["well"].values:
        well = plate.sel(well=name)
        drawn = t2cd.prior_predictive(well, draws=250, seed=seed)
        series = drawn["prior_predictive"]["value"].values[0]
        start = np.searchsorted(well["time"].values, drawn["prior"]["tau"].values[0] - 1e-6)
        jump = np.diff(series)[np.arange(len(series)), start - 1] / np.ptp(well["value"].values)
        rows.append(pd.DataFrame({"negative": series.min(axis=1) < 0, "jump": np.abs(jump)}))
    found = pd.concat(rows)
    print(
        f"{found.negative.mean():.0%} go negative. Median jump: {found.jump.median():.2f} ranges."
    )


if __name__ == "__main__":
    every = (prior, no_change, short_equilibria, cell_lines, slow_wells)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(parts))
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    for chosen in given.parts or parts:
        parts[chosen](given.seed)
