"""Splitting curves into components in which the wells' noise is independent."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize

from t2cd_bayes.errors import InputError

# The sd of the log variance of each kind of noise, about equal parts.
_KIND_SD = 3.0
# A well is far at this many times the distance that a quarter of the wells exceed.
_FAR = 3.0


def _ordinary(aligned: xr.Dataset) -> xr.Dataset:
    """Without the wells that lie far from their replicates. Their faults would pass for noise."""
    change = pd.DataFrame(aligned["change"].values)
    cells = change.groupby([aligned["in_experiment"].values, aligned["belongs_to"].values])
    distance = np.linalg.norm(change - cells.transform("median"), axis=1)
    usual = np.quantile(distance[distance > 0], 0.75) if distance.any() else 0
    return aligned.isel(well=distance <= _FAR * usual)


def residuals(aligned: xr.Dataset) -> tuple[np.ndarray, bool]:
    """Independent contrasts between replicates; or, without any (False), between all wells."""
    change = pd.DataFrame(aligned["change"].values)
    experiment, group = aligned["in_experiment"].values, aligned["belongs_to"].values
    for replicated, keys in ((True, [experiment, group]), (False, [experiment])):
        # Helmert's: each well against the mean of those before it.
        cells = change.groupby(keys)
        before = cells.cumcount().to_numpy()[:, None]
        found = ((before + 1) * change - cells.cumsum()) / np.sqrt(
            np.maximum(before * (before + 1), 1)
        )
        found = found.to_numpy()[found.abs().max(axis=1) > 1e-9 * change.abs().max().max()]
        if len(found):
            return found, replicated
    raise InputError(
        "All wells change alike after the treatment, so there is no response to model."
    )


def _kinds(aligned: xr.Dataset) -> np.ndarray:
    """The covariances of white noise, a level, a walk, a drift, a smooth walk, a jolt that fades,
    and steps at later events."""
    hours = aligned["hours"].values
    t = hours / hours[-1]
    early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
    fading = np.exp(-np.add.outer(t, t) / 0.1 - np.log(late / early) ** 2)
    kinds = [aligned["white"].values, 0 * early + 1, early, early * late]
    kinds += [early**2 * (3 * late - early), fading]
    if (steps := 1.0 * (hours[:, None] > aligned["later_events"].values)).any():
        kinds.append(steps @ steps.T)
    return np.array([kind / np.trace(kind) for kind in kinds])


def noise_root(aligned: xr.Dataset) -> np.ndarray:
    """Over (hours, component), slowest first: a typical well's noise is this times normals.

    The mix of kinds is fitted to the residuals' directions alone (Tyler's likelihood), so a noisy
    well has no more say in it than any other.
    """
    left, kinds = residuals(_ordinary(aligned))[0], _kinds(aligned)
    unit = left / np.linalg.norm(left, axis=1, keepdims=True)

    def root_of(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variances, axes = np.linalg.eigh(np.tensordot(np.exp(logs), kinds, 1))
        return np.sqrt(np.maximum(variances[::-1], 1e-9 * variances[-1])), axes[:, ::-1]

    def loss(logs: np.ndarray) -> float:
        sds, axes = root_of(logs)
        sizes = np.log(np.linalg.norm(unit @ axes / sds, axis=1))
        return (
            sds.size * sizes.sum() + len(unit) * np.log(sds).sum() + logs @ logs / _KIND_SD**2 / 2
        )

    sds, axes = root_of(minimize(loss, np.zeros(len(kinds)), method="L-BFGS-B").x)
    # An eigenvector's sign is the library's choice, and would change the draws.
    axes = axes * np.where(axes[-1] < 0, -1, 1)
    return axes * sds * np.median(np.sqrt(((left @ axes / sds) ** 2).mean(axis=1)))
