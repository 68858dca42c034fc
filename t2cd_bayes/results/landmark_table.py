"""The groups compared in the landmarks of their growth, and in nu."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.model.replicate_means import group_means
from t2cd_bayes.plate import sorted_labels, split_names
from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.comparisons import references
from t2cd_bayes.results.tables import estimate
from t2cd_bayes.support.draws import stream

TIMES = ("lag", "half_rise_time", "plateau_time")
QUANTITIES = (*TIMES, "max_rate", "peak_level", "nu")
_COLUMNS = (
    *("group", "quantity", "estimate", "estimate_lo", "estimate_hi", "reference"),
    *("difference", "difference_lo", "difference_hi", "p_positive", "n_wells"),
)
# Replicates usually differ by about this share of the run in a time, and of its size in a size.
_USUAL_IN_TIME, _USUAL_IN_SIZE = 0.02, 0.07
# A group has no plateau time if more than this share of its wells still grow.
_MOST_GROWING = 0.25
_DRAWS = 4000


def _means(tree: xr.DataTree, wells: pd.DataFrame, quantity: str) -> pd.DataFrame:
    """Draws of each group's mean. A size varies in proportion, and has the geometric one."""
    source = trees.own_draws(tree) if quantity == "nu" else trees.group(tree, "landmarks")
    draws = source[quantity].sel(well=wells.index.to_numpy(str)).values.reshape(-1, len(wells))
    low, middle, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
    value, error, sign = middle, (high - low) / 2, np.sign(middle[0])
    in_logs = quantity not in TIMES and bool((sign * middle > 0).all())
    if in_logs:
        value = np.log(sign * middle)
        error = np.arcsinh(error / np.abs(middle))
        unit = _USUAL_IN_SIZE
    elif quantity in TIMES:
        time = tree["prepared"]["time"]
        unit = _USUAL_IN_TIME * float(time.max() - time.min())
    else:
        unit = _USUAL_IN_SIZE * np.abs(middle).mean()
    scaled = wells.assign(value=value / unit, error=error / unit)
    means = unit * group_means(
        scaled, _DRAWS, stream(int(tree.attrs["seed"]), quantity, "landmarks")
    )
    return sign * means.map(np.exp) if in_logs else means


def landmarks_table(tree: xr.DataTree, verdicts: pd.DataFrame) -> pd.DataFrame:
    """``verdicts`` says of each well whether it ``has_growth``, and is ``censored``."""
    replicates, plate = trees.group(tree, "replicates"), trees.group(tree, "plate")
    wells = verdicts.assign(group=replicates["group"].values, experiment="")
    if "experiment" not in json.loads(replicates.attrs["columns"]):
        wells["experiment"] = [name for name, _ in split_names(plate)]
    labels = sorted_labels(set(wells["group"]) - {""})
    wells = wells[(wells["group"] != "") & (replicates["findings"].values == "")].sort_index()
    means, counts = {}, {}
    for quantity in QUANTITIES:
        usable = wells["has_level" if quantity == "nu" else "has_growth"].copy()
        if quantity == "plateau_time":
            usable &= wells.groupby("group")["censored"].transform("mean") <= _MOST_GROWING
        counts[quantity] = wells.loc[usable, "group"].value_counts()
        if usable.any():
            means[quantity] = _means(tree, wells[usable], quantity)

    # With no control, the reference is the first group that has any number.
    empty_last = sorted(labels, key=lambda label: all(label not in x for x in means.values()))
    rows, reference = [], references(tree, empty_last)
    earliest = min(float(plate["time"].min()), 0.0)
    for label in labels:
        for quantity in QUANTITIES:
            own, other = (means.get(quantity, {}).get(x, np.nan) for x in (label, reference[label]))
            difference = np.asarray(own - other if label != reference[label] else np.nan)
            row: dict[str, Any] = {
                "group": label,
                "quantity": quantity,
                "reference": reference[label],
            }
            if quantity in TIMES:
                own = np.maximum(own, earliest)
            row |= estimate("estimate", np.asarray(own)) | estimate("difference", difference)
            known = np.isfinite(difference).all()
            row["p_positive"] = np.mean(difference > 0) if known else np.nan
            rows.append(row | {"n_wells": counts[quantity].get(label, 0)})
    return pd.DataFrame(rows, columns=_COLUMNS)
