"""Which wells are pooled with which, and the groups' mean change points."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import find_columns
from t2cd_bayes.specs import Specification

POOLS = ("none", "shared", "partial")
_SAME_INTERVAL = 1.2

type Columns = str | Sequence[str] | None


def resolve_pooling(
    plate: xr.Dataset, spec: Specification, pool: str | None, group_by: Columns
) -> tuple[str, list[str]]:
    """The kind of pooling and the layout's columns, checked before any well is sampled."""
    columns = find_columns(plate, group_by)
    pool = pool or ("partial" if columns else "none")
    if pool not in POOLS:
        raise InputError(f"Unknown pooling {pool!r}. Valid: {', '.join(POOLS)}.")
    if pool != "none" and spec.priors["d"].fixed:
        raise InputError("d is fixed by the specification, so it cannot be pooled.")
    return pool, columns


def interval_remarks(intervals: pd.Series) -> list[str]:
    if intervals.max() <= _SAME_INTERVAL * intervals.min():
        return []
    return [
        f"The pooled wells differ in their sampling interval, from {60 * intervals.min():.3g} min "
        f"({intervals.idxmin()}) to {60 * intervals.max():.3g} min ({intervals.idxmax()}), and d "
        f"depends on it. Use --interval {intervals.max():.3g} to put them on one grid."
    ]


def mean_tau(tau: np.ndarray, group: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws of each group's population mean, from draws of tau over (draw, well).

    Wells differ in tau by far more than each one's uncertainty, so the mean of a group's wells
    gets the Student t error of a normal sample. A group of fewer than three wells borrows the
    variance within all groups; if there is none to borrow, it is the mean of its own wells.
    """
    counts = np.bincount(group)
    members = np.eye(counts.size)[group]
    means = tau @ members / counts
    squares, freedom = (tau - means[:, group]) ** 2 @ members, counts - 1
    if not freedom.any():
        return means
    small = counts < 3
    squares = np.where(small, squares.sum(axis=1, keepdims=True), squares)
    freedom = np.where(small, freedom.sum(), freedom)
    return means + np.sqrt(squares / freedom / counts) * rng.standard_t(freedom, means.shape)
