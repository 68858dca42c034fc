"""Comparing fits of one plate by how well they predict each reading from those before it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.result.tree import group


def _densities(name: str, fit: Any) -> pd.Series:
    prepared = group(fit.idata, "prepared")
    if "log_predictive" not in prepared or prepared["log_predictive"].isnull().all():
        raise InputError(
            f"{name} has no predictive densities: a sigmoid gives none, "
            "and format version 1 saved none."
        )
    table = prepared[["time", "value", "log_predictive"]].to_dataframe().dropna().reset_index()
    return table.set_index(["well", "time", "value"])["log_predictive"]


def leave_future_out(fits: Mapping[str, Any]) -> pd.DataFrame:
    """Named fits of one plate, ranked by their one-step-ahead log predictive density, ``elpd``.

    It is summed over the readings that all of them predict, which lie late in each equilibrium.
    ``error`` is the standard error of the ``difference`` from the best: over the wells, or over
    the readings if there are fewer than ten wells.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('leave_future_out takes a dictionary of fits, such as {"ecis": fit}.')
    table = pd.concat({name: _densities(name, fit) for name, fit in fits.items()}, axis=1).dropna()
    if table.empty:
        raise InputError(
            "These fits predict no reading in common. "
            "Fit the same plate, with the same events and window."
        )
    by_well = table.groupby("well").sum()
    units = by_well if len(by_well) >= 10 else table
    differences = units.sub(units[table.sum().idxmax()], axis=0)
    found = pd.DataFrame(
        {
            "elpd": table.sum(),
            "difference": differences.sum(),
            "error": differences.std() * np.sqrt(len(units)),
            "n_wells": len(by_well),
            "n_readings": len(table),
        }
    )
    return found.rename_axis("model").sort_values("elpd", ascending=False)
