"""Small simulated plates whose right answers are plain."""

import numpy as np

import t2cd_bayes as t2cd
from t2cd_bayes.plate import make_plate

TIME = np.arange(0, 40.1, 0.25)
TREATED_AT = 20.0
HOURS = TIME - TREATED_AT
# Enough for answers that are plain, and too few to be run again for the checks of convergence.
BRIEF_RUN = {"sampler": {"chains": 2, "draws": 66}}


def lasting(size):
    """Nine tenths of it are reached after 7 h."""
    return size * (1 - np.exp(-np.maximum(HOURS, 0) / 3))


def plate_of(changes, replicates=3, seed=0, columns=("drug",)):
    """``changes`` has each group's labels, and its share of the baseline at each of `HOURS`."""
    rng, wells, labels = np.random.default_rng(seed), {}, []
    for label, change in changes.items():
        for _ in range(replicates):
            noise = rng.normal(0, 0.004, TIME.size) + rng.normal(0, 0.002, TIME.size).cumsum()
            wells[f"w{len(wells)}"] = TIME, rng.normal(1000, 50) * (1 + change + noise)
            labels.append(label if isinstance(label, tuple) else (label,))
    layout = zip(columns, zip(*labels, strict=True), strict=True)
    return make_plate(wells).assign_coords({name: ("well", list(x)) for name, x in layout})


def in_experiment(plate, name):
    wells = [f"{name}:{well}" for well in plate["well"].values]
    return plate.assign_coords(well=wells, experiment=("well", [name] * len(wells)))


def respond(plate, **options):
    usual = {"group_by": "drug", "control": "vehicle", "treated_at": TREATED_AT, "events": "none"}
    return t2cd.response(plate, jobs=1, progress=False, **usual | {"model": BRIEF_RUN} | options)


def summary_of(plate, **options):
    return respond(plate, **options).summary().set_index("group")
