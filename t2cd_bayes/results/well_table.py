"""The summary as plots and sentences need it, whatever the layout's names and the pooling."""

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import SUMMARY_COLUMNS, layout_columns
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.results.tree import group


def flagged(wells: pd.DataFrame, *flags: str) -> pd.Series:
    """Whether each well has any of ``flags``."""
    return wells["flags"].map(lambda text: not set(flags).isdisjoint(text.split(";"))).astype(bool)


def well_table(tree: xr.DataTree) -> pd.DataFrame:
    """One row a well, without the layout, and always with ``pooled_in`` and ``*_unpooled``.

    It says which numbers a well ``has_``. One ``grew`` if it was fitted and is not empty.
    """
    summary, layout = stored_table(tree, "summary"), layout_columns(group(tree, "plate"))
    ours = np.delete(np.arange(summary.shape[1]), len(SUMMARY_COLUMNS) + np.arange(len(layout)))
    wells = summary.iloc[:, ours]
    wells.columns = wells.columns.str.replace(r"^t2cd_(.*?)(_\d+)?$", r"\1", regex=True)
    if "pooling" not in tree.children:
        unpooled = {
            f"{name}_unpooled{end}": wells[name + end]
            for name in ("tau", "d")
            for end in ("", "_lo", "_hi")
        }
        wells = wells.assign(pooled_in="", **unpooled)
    has = stored_table(tree, "verdicts").filter(like="has_")
    return wells.join(has).assign(
        grew=(wells["status"] != "skipped") & ~flagged(wells, "no_growth")
    )
