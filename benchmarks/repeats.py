"""Real wells have no truth, so: do tau and d repeat when nothing that matters changes?"""

import argparse

import numpy as np

import t2cd_bayes as t2cd
from benchmarks.common import shared, show

CYTOKINES = ("real/ECIS_200722_MFT_1_RbA.csv", "real/ECIS_200728_MFT_1_RbA.csv")
# Each run's layout, and the columns in which replicates agree after the treatment.
TREATED = {
    **dict.fromkeys(CYTOKINES, ("cytokines", ["treatment", "cells"])),
    "real/screen_250925_RbA.csv": ("screens", ["sample"]),
    **{f"experiments/compounds_{n}.txt": ("compounds", ["compound"]) for n in (1, 3, 5, 7)},
    "experiments/solvent_only.csv": (None, []),
}
# A 90% interval is this many sds wide.
WIDTH = 3.29


def read(name):
    layout = TREATED.get(name, [None])[0]
    return t2cd.read(shared(name), layout=layout and shared(f"experiments/{layout}_layout.csv"))


def summary(plate, **options):
    return t2cd.fit(plate, progress=False, **options).summary().set_index("well")


def scatter(table, columns):
    """The sd of d among replicates, in posterior sds. With no ``columns``, all wells are alike."""
    table = table.dropna(subset=["d", *columns])
    table = table[(table[columns] != "").all(axis=1)]
    groups = table.groupby(columns or np.zeros(len(table)))
    score = (table.d - groups.d.transform("mean")) / ((table.d_hi - table.d_lo) / WIDTH)
    return np.sqrt((score**2).sum() / (len(table) - groups.ngroups))


def d():
    """After the treatment; and on the long runs from 16 h after it, against from 8 h after it."""
    rows = {}
    for name, (_, columns) in TREATED.items():
        plate = read(name)
        table = summary(plate, model="equilibrium")
        rows[name] = {
            "wells": len(table),
            "with a d": table.d.count(),
            "d": table.d.median(),
            "instrument's sd": table.instrument_sd.median(),
            "scatter": scatter(table, columns),
        }
        if name in CYTOKINES:
            end = float(plate.time.max())
            early, late = (summary(plate, model="equilibrium", window=(x, end)) for x in (56, 64))
            rows[name]["rms move"] = np.sqrt(((early.d - late.d) ** 2).mean())
    show(rows)


def tau():
    """Every reading against every fourth. Each quarter of an ECIS array was seeded alike."""
    rows = {}
    for name in ("real/hcmec_growth.csv", *CYTOKINES):
        plate = read(name)
        table, sparse = summary(plate), summary(plate.isel(reading=slice(None, None, 4)))
        settled = table.dropna(subset="tau")
        quarters = settled.index.map(lambda well: (well[0] > "D", well[1:] > "03"))
        replicates = quarters.values if name in CYTOKINES else [0] * len(settled)
        usual = settled.groupby(replicates).tau.transform("median")
        rows[name] = {
            "wells": len(table),
            "with a tau": len(settled),
            "in both": (table.tau - sparse.tau).count(),
            "mean move, h": (table.tau - sparse.tau).abs().mean(),
            "hold the replicates' median": usual.between(settled.tau_lo, settled.tau_hi).mean(),
            "median interval, h": (settled.tau_hi - settled.tau_lo).median(),
            "sharp": (settled.p_sharp > 0.5).sum(),
        }
    show(rows)


def main():
    checks = {check.__name__: check for check in (d, tau)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", default=list(checks), help=", ".join(checks))
    for name in parser.parse_args().checks:
        checks[name]()


if __name__ == "__main__":
    main()
