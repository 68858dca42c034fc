"""The groups' differences in their landmarks, in the units in which people speak of them."""

import numpy as np
import pandas as pd
from scipy.special import exprel

from t2cd_bayes.results.landmark_table import TIMES
from t2cd_bayes.results.tables import leaves_zero
from t2cd_bayes.support.time_units import TimeUnit


def growth_differences(landmarks: pd.DataFrame, time: TimeUnit) -> pd.DataFrame:
    """The rows that have a difference: a time in the run's unit, a size in % of the reference's.

    A difference over the logarithmic mean of two sizes is the log of their ratio. The interval's
    ends are scaled alike, so they keep their signs, and none lies below -100%. Sizes of opposite
    signs have no ratio.
    """
    rows = landmarks.dropna(subset="difference")
    if rows.empty:
        return rows
    keys = list(zip(rows["reference"], rows["quantity"], strict=True))
    reference = landmarks.set_index(["group", "quantity"]).loc[keys].set_axis(rows.index)
    ratio = rows["estimate"] / reference["estimate"].where(leaves_zero(reference, "estimate"))
    logarithmic_mean = reference["estimate"] * exprel(np.log(ratio.where(ratio > 0)))
    values = rows[["difference", "difference_lo", "difference_hi"]]
    percent = 100 * np.expm1(values.div(logarithmic_mean, axis=0))
    values = percent.mask(rows["quantity"].isin(TIMES), time.per_hour * values, axis=0)
    # The rates of a falling curve are negative, and a larger one is more so.
    return rows.assign(
        difference=values["difference"],
        difference_lo=values.min(axis=1),
        difference_hi=values.max(axis=1),
    ).dropna(subset="difference")
