"""The default model on real runs, with no options but the layout. --out keeps each fit.

There is no truth for these, so tau is checked for being plausible: the curve's 3-hour median there
is at least 80% of its highest within the fitted hours, and tau is not pinned to an event (an
interval under 3 h, from 0.5 h before the event to 3 h after it).
"""

import argparse
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import t2cd_bayes as t2cd
from benchmarks.common import cpu_a_well, flagged, shared, show
from t2cd_bayes.plate import readings

GRAVE = "no_equilibrium|no_growth|poor_fit|not_converged"
# The last readings before each run's medium change and treatment.
SCREENS = {
    "screen_240304_RbA.csv": (47.8, 65.7),
    "screen_250917_RbA.csv": (39.4, 47.1),
    "screen_250925_RbA.csv": (61.6, 70.4),
    "screen_251111_RbA.csv": (47.6, 63.2),
}


def smooth(plate, well):
    time, value = readings(plate.sel(well=well))
    series = pd.Series(value, pd.to_timedelta(time, "h"))
    return time, series.rolling("3h", center=True).median().to_numpy()


def grows(plate):
    """Judged apart from the model: a well that gets a quarter as far as the plate's usual one."""
    rises = pd.Series({w: np.ptp(smooth(plate, w)[1]) for w in plate.well.values})
    return rises.index[rises > 0.25 * rises.median()]


def judged(fit, events=()):
    table = fit.summary().set_index("well").loc[grows(fit.plate)]
    for well, row in table.iterrows():
        time, curve = smooth(fit.plate, well)
        time, curve = time[time <= row.fitted_to], curve[time <= row.fitted_to]
        pinned = row.tau_hi - row.tau_lo < 3 and any(-0.5 <= row.tau - e <= 3 for e in events)
        table.loc[well, "high"] = float(
            np.interp(row.tau, time, curve) >= 0.8 * curve.max() and not pinned
        )
    return table.assign(plausible=table.high == 1, settled=~flagged(table, "no_equi|no_growth"))


def rates(table):
    return {
        "wells": len(table),
        "censored": table.censored.mean(),
        "settled": table.settled.mean(),
        "plausible, of those": table.plausible[table.settled].mean(),
        "ok but implausible": ((table.status == "ok") & ~table.plausible).mean(),
        "ok": (table.status == "ok").mean(),
        "tau_at_event": flagged(table, "tau_at_event").mean(),
        "not_converged": flagged(table, "not_converged").mean(),
        "median interval, h": (table.tau_hi - table.tau_lo)[table.settled].median(),
    }


def screens(fit_file):
    tables, rows = [], {}
    for name, events in SCREENS.items():
        fit = fit_file(name)
        print(f"{name}: events at {fit.events.time.round(1).tolist()}, against {events}", end="; ")
        print(f"treated at {fit.treatments.time.round(1).tolist()}")
        tables.append(judged(fit, events))
        rows[name] = rates(tables[-1]) | {"CPU a well, s": cpu_a_well(fit)}
    show(rows | {"all": rates(pd.concat(tables))})


def densities(fit_file):
    fit = fit_file("ECIS_200722_MFT_1_RbA.csv", "ECIS_200722_key.csv").pool(group_by="HCMVEC")
    summary, contrast = fit.summary(), fit.contrasts().set_index("quantity").loc["tau"]
    dense = summary[summary.HCMVEC == "80000"]
    print(
        f"{(dense.tau_unpooled < 40).sum()} of {len(dense)} dense wells settle before 40 h;",
        end=" ",
    )
    print(f"{(dense.tau < 40).sum()} after pooling.")
    print(
        f"P({contrast.group} settles before {contrast.reference}) = {1 - contrast.p_positive:.3f}"
    )
    print(
        fit.groups()[["group", "n_wells", "n_censored", "tau", "tau_lo", "tau_hi", "d"]], end="\n\n"
    )


def seeding(fit_file):
    fit = fit_file("seeding.csv", "seeding_layout.csv")
    table = fit.summary().astype({"cells": float}).query("cells > 5000")
    pairs = [(a, b) for a, b in combinations(table.itertuples(), 2) if a.cells != b.cells]
    ordered = np.mean([(a.cells - b.cells) * (a.tau - b.tau) < 0 for a, b in pairs])
    print(f"seeding: the denser well is earlier in {ordered:.0%} of {len(pairs)} pairs;", end=" ")
    print(f"{1 - flagged(table, GRAVE).mean():.0%} of {len(table)} wells are free of grave flags.")
    seeded = fit.plate.isel(well=fit.plate.cells.values != "0")
    print(t2cd.fit(seeded, formula="tau ~ log(cells)").effects(), end="\n\n")


def hcmec(fit_file):
    table = judged(fit_file("hcmec_growth.csv"))
    print(
        table[["tau", "tau_lo", "tau_hi", "d", "drift", "plausible", "flags"]].round(2), end="\n\n"
    )


def cell_lines(fit_file):
    wells = t2cd.read(shared("real/cell_lines.csv")).well.values
    fit = fit_file(
        "cell_lines.csv", wells=[w for w in wells if w.startswith(("MDCKII", "H1299", "DU145"))]
    )
    summary, rows = fit.summary(), []
    for well, tau in zip(summary.well, summary.tau, strict=True):
        time, value = readings(fit.plate.sel(well=well))
        rows.append({"tau at or after the peak": tau >= time[value.argmax()]})
    table = pd.DataFrame(rows).assign(
        **{name: flagged(summary, name) for name in ("no_equilibrium", "not_converged")}
    )
    show(table.groupby(summary.well.str.split("-").str[0]).mean().to_dict("index"))


def confluent_yet(fit_file):
    """Each well is cut where it has made 60% of its rise. One left too short is not counted."""
    rows = {}
    for name in (*SCREENS, "ECIS_200722_MFT_1_RbA.csv", "hcmec_growth.csv"):
        plate = t2cd.read(shared(f"real/{name}"))
        plate = plate.sel(well=grows(plate))
        for well in plate.well.values:
            time, curve = smooth(plate, well)
            end = time[np.argmax(curve >= curve.min() + 0.6 * np.ptp(curve))]
            plate["value"].loc[well] = plate.value.sel(well=well).where(
                plate.time.sel(well=well) <= end
            )
        table = t2cd.fit(plate).summary()
        fitted = table[table.status != "skipped"]
        growing = fitted.note.str.contains("still growing")
        rows[name] = {
            "too short": len(table) - len(fitted),
            "fitted": len(fitted),
            "still growing": growing.sum(),
        }
    table = pd.DataFrame(rows).T
    print(
        table,
        f"\n{table['still growing'].sum() / table.fitted.sum():.1%} are called still growing.\n",
    )


def other_instruments(fit_file):
    names = (
        "three_wells.xlsx",
        "ecis_TimeResample.abp",
        "ECIS_200728_MFT_1_RbA.csv",
        "cellzscope_model.txt",
    )
    for name in (*names, "rtca_table.csv", "rtca_decimal_comma.txt", "rtca_export.xlsx"):
        fit = fit_file(name)
        summary = fit.summary()
        flags = summary["flags"].str.split(";").explode().value_counts().drop("", errors="ignore")
        print(f"{name}: {summary.status.value_counts().to_dict()}; {cpu_a_well(fit):.1f} s a well")
        print(f"  events {fit.events.time.round(1).tolist()}; {flags.to_dict()}", flush=True)


CHECKS = (screens, densities, seeding, hcmec, cell_lines, confluent_yet, other_instruments)


def main():
    checks = {check.__name__: check for check in CHECKS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", default=list(checks), help=", ".join(checks))
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()

    def fit_file(name, layout=None, wells=None):
        fit = t2cd.fit(
            t2cd.read(
                shared(f"real/{name}"), wells=wells, layout=layout and shared(f"real/{layout}")
            )
        )
        if options.out:
            options.out.mkdir(parents=True, exist_ok=True)
            fit.save(options.out / f"{Path(name).stem}.nc")
        return fit

    for name in options.checks:
        checks[name](fit_file)


if __name__ == "__main__":
    main()
