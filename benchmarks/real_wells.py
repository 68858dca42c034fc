"""The default model on real instrument files. --out keeps each fit and its report."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import t2cd_bayes as t2cd
from benchmarks.common import converged, cpu_a_well, flagged, shared, show
from t2cd_bayes.plate import readings

# Treated runs are fitted up to their treatment, or from it where little comes before.
FILES = {
    "cell_lines.csv": {"tau_range": (2, 17)},
    "hcmec_growth.csv": {"tau_range": (10, 85)},
    "three_wells.xlsx": {},
    "ecis_TimeResample.abp": {},
    "ecis_TimeResample_RbA.csv": {},
    "ECIS_200728_MFT_1_RbA.csv": {"window": (0, 47.5)},
    "cellzscope_model.txt": {"window": (0, 47.5)},
    "rtca_table.csv": {},
    "rtca_decimal_comma.txt": {"window": (25, 102)},
    "rtca_export.xlsx": {},
    "growth1_raw_short.abp": {},
    "ecis_16_testplate.abp": {},
    "ecis_resample_empty.csv": {},
}


def cell_lines(fit):
    summary, rows = fit.summary(), []
    for well, tau in zip(summary.well, summary.tau, strict=True):
        time, value = readings(fit.plate.sel(well=well))
        risen = (np.interp(tau, time, value) - value[0]) / (value[-8:].mean() - value[0])
        rows.append(
            {
                "tau at or after the maximum": tau >= time[value.argmax()],
                "80% risen by tau": risen >= 0.8,
            }
        )
    table = pd.DataFrame(rows).assign(
        no_equilibrium=flagged(summary, "no_equilibrium"), converged=converged(summary)
    )
    show(table.groupby(summary.well.str.split("-").str[0]).mean().to_dict("index"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=list(FILES))
    parser.add_argument("--out", type=Path)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    for name in options.files:
        try:
            fit = t2cd.fit(shared(f"real/{name}"), jobs=options.jobs, **FILES[name])
        except t2cd.InputError as error:
            print(f"{name}: refused. {error}\n", flush=True)
            continue
        summary = fit.summary()
        fitted = summary[summary.status != "skipped"]
        print(
            f"{name}: {summary.status.value_counts().to_dict()}; {converged(fitted).sum()} of "
            f"{len(fitted)} converged; {cpu_a_well(fit):.1f} s a well"
        )
        print(
            summary["flags"]
            .str.split(";")
            .explode()
            .value_counts()
            .drop("", errors="ignore")
            .to_dict()
        )
        print(*fit.remarks, sep="\n", end="\n\n", flush=True)
        if name == "cell_lines.csv":
            cell_lines(fit)
        elif len(summary) <= 6:
            print(
                summary[["well", "tau", "d", "p_equilibrium", "flags"]].round(2),
                end="\n\n",
                flush=True,
            )
        if options.out:
            (folder := options.out / Path(name).stem).mkdir(parents=True, exist_ok=True)
            fit.save(folder / "posterior.nc")
            fit.report(folder / "report.html")


if __name__ == "__main__":
    main()
