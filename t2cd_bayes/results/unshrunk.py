"""What each experiment shows by itself: least squares on its wells' own draws.

The pool draws each experiment's effect towards the common one, and with few experiments often
nearly onto it. These are the figures that a user would get from the wells, with an interval.
"""

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.model.design.hierarchy import Names
from t2cd_bayes.model.design.pooling import PlateDesign
from t2cd_bayes.results.tree import group
from t2cd_bayes.support.draws import stream


def _well_means(tree: xr.DataTree, quantity: str, wells: pd.Index) -> np.ndarray:
    """Over (draw, well): the mean that each well came from, judged by that well alone."""
    own = group(tree, "unpooled")[quantity].sel(well=wells).values.reshape(-1, wells.size)
    spread = np.ravel(group(tree, "posterior").get(Names.of(quantity).spread, 0.0))
    rng = stream(int(tree.attrs["seed"]), quantity, "unshrunk")
    return np.nan_to_num(own) + spread[:, None] * rng.standard_normal(own.shape)


def _fitted(
    means: np.ndarray, columns: np.ndarray, censored: np.ndarray, quantity: str
) -> np.ndarray:
    """Over (column, draw). NaN for a coefficient of which the wells that settled give no size.

    A censored well says nothing of d. Its own tau is too early, so most wells must have settled.
    """
    used = ~censored if quantity == "d" else np.ones(censored.size, bool)
    if not used.any():
        return np.full((columns.shape[1], len(means)), np.nan)
    weights, settled = np.linalg.pinv(columns[used]), columns[~censored]
    identified = np.isclose(np.diag(np.linalg.pinv(settled) @ settled), 1)
    mostly_settled = np.abs(weights) @ censored[used] <= 0.5001 * np.abs(weights).sum(axis=1)
    return np.where((identified & mostly_settled)[:, None], weights @ means[:, used].T, np.nan)


def unshrunk(
    tree: xr.DataTree, design: PlateDesign, quantity: str, columns: np.ndarray
) -> np.ndarray:
    """The coefficients of ``columns``, which have a row a well, over (column, experiment, draw)."""
    wells = design.groups.index
    means = _well_means(tree, quantity, wells)
    silent = tree["pooling"][f"lacks_{quantity}"]
    censored = np.asarray(silent.sel(well=wells)) == 1
    found = [
        _fitted(means[:, inside], columns[inside], censored[inside], quantity)
        for inside in design.experiments.to_numpy(bool).T
    ]
    return np.stack(found, axis=1)
