"""Small simulated wells whose right answers are plain. Growth ends at 25 h unless it is told."""

import numpy as np

import t2cd_bayes as t2cd
from t2cd_bayes.paper.simulation.curves import integrate

HOURS = np.arange(0, 70, 0.25)


def fluctuation(d=0.7, nu=10.0, seed=0, size=HOURS.size):
    return integrate(np.random.default_rng(seed).normal(0, nu, size), d)


def well(end=25.0, rise=4000.0, start=0.0, hours=HOURS, **noise):
    """It rises from ``start`` and levels off at ``end``, with the same noise throughout."""
    progress = np.clip((hours - start) / (end - start), 0, 1)
    return 1000 + rise * np.sin(np.pi / 2 * progress) ** 2 + fluctuation(size=hours.size, **noise)


def plate_of(wells, hours=HOURS, groups=None):
    plate = t2cd.read(hours, np.array(wells))
    return plate.assign_coords(group=("well", list(groups))) if groups else plate
