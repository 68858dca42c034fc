"""The groups' differences in their landmarks, in the units in which people speak of them."""

import pandas as pd

from t2cd_bayes.results.landmark_table import TIMES
from t2cd_bayes.results.tables import leaves_zero
from t2cd_bayes.support.time_units import TimeUnit


def growth_differences(landmarks: pd.DataFrame, time: TimeUnit) -> pd.DataFrame:
    """The rows that have a difference: a time in the run's unit, a size in % of the reference's.

    There is no percentage of a size that may be zero.
    """
    rows = landmarks.dropna(subset="difference")
    if rows.empty:
        return rows
    keys = list(zip(rows["reference"], rows["quantity"], strict=True))
    reference = landmarks.set_index(["group", "quantity"]).loc[keys].set_axis(rows.index)
    percent = 100 / reference["estimate"].where(leaves_zero(reference, "estimate"))
    factor = percent.mask(rows["quantity"].isin(TIMES), time.per_hour)
    # The sizes of a falling curve are negative, and a larger one is more so.
    ends = rows[["difference_lo", "difference_hi"]].mul(factor, axis=0)
    return rows.assign(
        difference=factor * rows["difference"],
        difference_lo=ends.min(axis=1),
        difference_hi=ends.max(axis=1),
    ).dropna(subset="difference")
