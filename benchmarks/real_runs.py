"""The default model on real runs, with no options but the layout. --out keeps each fit."""

import argparse
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import t2cd_bayes as t2cd
from benchmarks.common import cpu_a_well, flagged, shared, show
from t2cd_bayes.plate import readings

SCREENS = [f"real/screen_{day}_RbA.csv" for day in (240304, 250917, 250925, 251111)]
# Up to the treatment, these plates' groups are alike. Each has a layout, a column and a control.
ALIKE = {
    **dict.fromkeys(
        (f"experiments/compounds_{number}.txt" for number in (1, 3, 5, 7)),
        ("experiments/compounds_layout.csv", "compound", "DMSO"),
    ),
    **dict.fromkeys(
        ("experiments/screen_250921.csv", SCREENS[2], "experiments/screen_251005.csv"),
        ("experiments/screens_layout.csv", "sample", "vehicle"),
    ),
}


def smooth(plate, well):
    time, value = readings(plate.sel(well=well))
    series = pd.Series(value, pd.to_timedelta(time, "h"))
    return time, series.rolling("3h", center=True).median().to_numpy()


def grows(plate):
    """Judged apart from the model: a well that gets a quarter as far as the plate's usual one."""
    rises = pd.Series({w: np.ptp(smooth(plate, w)[1]) for w in plate.well.values})
    return rises.index[rises > 0.25 * rises.median()]


def screens(fit_file):
    tables = {}
    for name in SCREENS:
        fit = fit_file(name)
        tables[Path(name).stem] = fit.summary().set_index("well").loc[grows(fit.plate)]
    tables["all"] = pd.concat(tables.values())
    show(
        {
            name: {
                "wells that grow": len(table),
                "ok": (table.status == "ok").sum(),
                "still growing": table.censored.sum(),
                "with a tau": table.tau.count(),
                "with a d": table.d.count(),
                "median interval, h": (table.tau_hi - table.tau_lo).median(),
                "words in a note": table.note.str.split().str.len().mean(),
            }
            for name, table in tables.items()
        }
    )


def like_groups(fit_file):
    """Contrasts with the control before the treatment, and how many of them are clear."""
    rows = {}
    for name, (layout, column, control) in ALIKE.items():
        fit = fit_file(name, layout).pool(group_by=column, control=control)
        contrasts = pd.concat([fit.contrasts(), fit.landmarks()]).dropna(subset="difference")
        clear = contrasts.difference_lo * contrasts.difference_hi > 0
        kinds = contrasts.quantity.where(contrasts.quantity.isin(["tau", "d"]), "landmarks")
        counts = clear.groupby(kinds.values).agg(["size", "sum"])
        rows[Path(name).stem] = {
            **counts["size"].to_dict(),
            **counts["sum"].add_prefix("clear: ").to_dict(),
            "unlike replicates": flagged(fit.summary(), "unlike_replicates").sum(),
        }
    show(rows | {"all": pd.DataFrame(rows).sum(axis=1)})


def seeding(fit_file):
    """A well that still grows is later than any that has settled."""
    table = fit_file("real/seeding.csv", "real/seeding_layout.csv").summary().query("cells > 5000")
    table = table.assign(tau=table.tau.mask(table.censored, np.inf)).dropna(subset="tau")
    pairs = [
        (a.cells - b.cells) * (a.tau - b.tau) < 0
        for a, b in combinations(table.itertuples(), 2)
        if a.cells != b.cells and not (a.censored and b.censored)
    ]
    print(f"Seeding: the denser well is earlier in {np.mean(pairs):.0%} of {len(pairs)} pairs,")
    print(f"among {len(table)} wells, of which {table.censored.sum()} still grow.\n")


def hcmec(fit_file):
    fit = fit_file("real/hcmec_growth.csv")
    print(fit.summary()[["well", "tau", "tau_lo", "tau_hi", "plateau_time", "d"]].round(2))
    print(fit.pool("partial").groups()[["d", "d_lo", "d_hi"]].round(2), end="\n\n")


def nile(fit_file):
    print(fit_file("real/nile_minima.csv").summary()[["d", "d_lo", "d_hi", "flags"]], end="\n\n")


def cell_lines(fit_file):
    summary = fit_file("real/cell_lines.csv", "real/cell_lines_layout.csv").summary()
    table = pd.DataFrame(
        {
            "ok": summary.status == "ok",
            "still growing": summary.censored,
            "with a tau": summary.tau.notna(),
            "with a d": summary.d.notna(),
            "sharp": summary.p_sharp > 0.5,
        }
    )
    show(table.groupby(summary.cell).sum().to_dict("index") | {"all": table.sum()})


def confluent_yet(fit_file):
    """Each well is cut where it has made 60% of its rise. One left too short is not counted."""
    rows = {}
    for name in (*SCREENS, "real/ECIS_200722_MFT_1_RbA.csv", "real/hcmec_growth.csv"):
        plate = t2cd.read(shared(name))
        plate = plate.sel(well=grows(plate))
        for well in plate.well.values:
            time, curve = smooth(plate, well)
            end = time[np.argmax(curve >= curve.min() + 0.6 * np.ptp(curve))]
            plate["value"].loc[well] = plate.value.sel(well=well).where(
                plate.time.sel(well=well) <= end
            )
        table = t2cd.fit(plate, progress=False).summary()
        fitted = table[table.status != "skipped"]
        growing = fitted.censored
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
        "cellzscope_model.txt",
    )
    for name in (*names, "rtca_table.csv", "rtca_decimal_comma.txt", "rtca_export.xlsx"):
        fit = fit_file(f"real/{name}")
        summary = fit.summary()
        flags = summary["flags"].str.split(";").explode().value_counts().drop("", errors="ignore")
        print(f"{name}: {summary.status.value_counts().to_dict()}; {cpu_a_well(fit):.1f} s a well")
        print(f"  events {fit.events.time.round(1).tolist()}; {flags.to_dict()}", flush=True)


CHECKS = (screens, like_groups, seeding, hcmec, nile, cell_lines, confluent_yet, other_instruments)


def main():
    checks = {check.__name__: check for check in CHECKS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", default=list(checks), help=", ".join(checks))
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()

    def fit_file(name, layout=None):
        fit = t2cd.fit(t2cd.read(shared(name), layout=layout and shared(layout)), progress=False)
        if options.out:
            options.out.mkdir(parents=True, exist_ok=True)
            fit.save(options.out / f"{Path(name).stem}.nc")
        return fit

    for name in options.checks:
        checks[name](fit_file)


if __name__ == "__main__":
    main()
