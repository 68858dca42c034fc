"""Real treated plates with their layouts: is the treatment found, and are like groups called alike?

Up to the treatment the groups of these plates are alike, but for seeding density. --out keeps each
fit.
"""

import argparse
from pathlib import Path

import pandas as pd

import t2cd_bayes as t2cd
from benchmarks.common import flagged, shared, show
from t2cd_bayes.preparation.timeline import find_timelines
from t2cd_bayes.results.tree import pool_failed

# Each file's treatment as its source gives it, and its layout, column and control.
SCREEN, COMPOUNDS = ("screens", "sample", "vehicle"), ("compounds", "compound", "DMSO")
RUNS = {
    "experiments/screen_250921.csv": (64.2, SCREEN),
    "real/screen_250925_RbA.csv": (70.7, SCREEN),
    "experiments/screen_251005.csv": (64.1, SCREEN),
    **{f"experiments/compounds_{number}.txt": (24.6, COMPOUNDS) for number in (1, 3, 5, 7)},
    "real/screen_240304_RbA.csv": (65.7, None),
    "real/screen_250917_RbA.csv": (47.1, None),
    "real/screen_251111_RbA.csv": (63.2, None),
    "real/ECIS_200722_MFT_1_RbA.csv": (48.0, None),
    "real/ECIS_200728_MFT_1_RbA.csv": (48.0, None),
    "experiments/cellzscope_200907.txt": (48.0, None),
    "experiments/solvent_only.csv": (24.8, None),
    "experiments/doses.csv": (49.5, None),
}


def treatments(keep):
    for name, (hour, _) in RUNS.items():
        (found,) = find_timelines(t2cd.read(shared(name))).values()
        print(f"{Path(name).name}: {found.treatment:.1f} h against {hour}. {found.doubt}")


def at_five_seeds(fit, **options):
    """The wells are fitted once, and only the pool's seed changes."""
    trees = [fit.idata.copy() for _ in range(5)]
    for seed, tree in enumerate(trees):
        tree.attrs = tree.attrs | {"seed": seed}
    return [t2cd.Fit(tree).pool(**options) for tree in trees]


def at_first_try(fit):
    return not pool_failed(fit.idata) and fit.idata["pool_stats"].attrs["runs"] == 1


def panel_groups(keep):
    """The reference panel in ten groups by its true d."""
    plate, truth = (
        t2cd.read(shared("reference/panel.csv")),
        pd.read_csv(shared("reference/truth.csv")),
    )
    plate = plate.assign_coords(true_d=("well", truth.d.to_numpy(str)))
    pools = at_five_seeds(t2cd.fit(plate, tau_range=(10, 50), progress=False), group_by="true_d")
    errors = [round((x.summary().d - truth.d).abs().mean(), 4) for x in pools]
    print(f"Panel: {sum(not pool_failed(x.idata) for x in pools)} of 5 converge,", end=" ")
    print(f"{sum(map(at_first_try, pools))} at the first try. Wells' error in d: {errors}")


def alike(keep):
    rows = {}
    for name, (_, design) in RUNS.items():
        if design:
            layout, column, control = design
            plate = t2cd.read(shared(name), layout=shared(f"experiments/{layout}_layout.csv"))
            # Without a control there is no response, and every group is a reference.
            pools = at_five_seeds(t2cd.fit(plate, progress=False), group_by=column)
            fit = keep(name, pools[0])
            summary, contrasts = fit.summary(), fit.contrasts()
            sized = contrasts[contrasts.reference == control].dropna(subset="difference")
            clear = (sized.difference_lo * sized.difference_hi > 0).groupby(sized.quantity).sum()
            rows[Path(name).stem] = {
                "groups": len(fit.groups()),
                "mostly unsettled": fit.groups().tau.isna().sum(),
                "contrasts of tau": (sized.quantity == "tau").sum(),
                "of d": (sized.quantity == "d").sum(),
                "clear in tau": clear.get("tau", 0),
                "clear in d": clear.get("d", 0),
                "plate's R-hat": float(fit.idata["pooling"]["r_hat"].max()),
                "converged, of 5 seeds": sum(not pool_failed(x.idata) for x in pools),
                "at the first try": sum(map(at_first_try, pools)),
                "wells censored": summary.censored.sum(),
                "wells not converged": flagged(summary, "not_converged").sum(),
            }
    show(rows)


def second_rise(keep):
    name = "experiments/cellzscope_200907.txt"
    summary = keep(name, t2cd.fit(t2cd.read(shared(name)), progress=False)).summary()
    summary = summary[summary.status != "skipped"]
    sparse = summary.well.str.fullmatch("[A-C]0[45]")
    print(f"The sparse cellZscope wells' tau: {summary.tau[sparse].round(1).tolist()}")
    print(f"{flagged(summary, 'tau_at_bound').sum()} of {len(summary)} wells pile on a bound.")


def main():
    checks = {check.__name__: check for check in (treatments, panel_groups, alike, second_rise)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", default=list(checks), help=", ".join(checks))
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()

    def keep(name, fit):
        if options.out:
            options.out.mkdir(parents=True, exist_ok=True)
            fit.save(options.out / f"{Path(name).stem}.nc")
        return fit

    for name in options.checks:
        checks[name](keep)


if __name__ == "__main__":
    main()
