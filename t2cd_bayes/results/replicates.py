"""Which wells are replicates of one another, and which of them are copies or unlike the rest."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import split_names
from t2cd_bayes.preparation.artefacts import MAD_TO_SD
from t2cd_bayes.preparation.copies import copied_wells
from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.flags import Finding, findings_in

# A well is unlike its replicates if it lies this many of their robust sds from their median.
_SDS = 4.0
# In the log of its rise, and in time as a share of a rise's duration: less does not matter, and
# more always does. So half the height is never a replicate's.
_LEAST_AWAY, _MOST_AWAY = (np.log(1.4), 0.35), (np.log(1.75), np.inf)
_LEAST_WELLS = 3
# Without groups, wells that are far from most may be another condition. They are if this many, and
# this share of the plate, are like them. That many always do.
_LEAST_ALIKE, _SHARE_ALIKE, _ENOUGH_ALIKE = 2, 0.05, 5


def _curves(tree: xr.DataTree) -> pd.DataFrame:
    """For each well that grows: its ``rise``, ``timing`` and ``duration``, if it climbs."""
    verdicts, rows = trees.group(tree, "verdicts")["findings"].to_series(), {}
    timing = trees.group(tree, "landmarks")["half_rise_time"].mean(("chain", "draw")).to_series()
    for name, hour in timing.items():
        if not {"no_growth", "no_change_point"} & {x.flag for x in findings_in(verdicts[name])}:
            series = trees.prepared_series(tree, str(name))
            shape = series.shape
            duration = shape.duration * series.interval if shape.climbs else np.nan
            rows[name] = shape.direction * shape.rise, hour, duration + 0 * hour
    return pd.DataFrame.from_dict(rows, orient="index", columns=["rise", "timing", "duration"])


def _robust_sd(departures: pd.Series) -> float:
    """A group's median well departs by nothing, and says nothing of the scatter."""
    sizes = departures[departures != 0].abs().dropna()
    return MAD_TO_SD * float(sizes.median()) if len(sizes) else 0.0


def _unlike(wells: pd.DataFrame, grouped: bool) -> dict[str, str]:
    """For one experiment's ``wells``, which have a ``group`` each."""
    groups = wells.groupby("group")
    # The rule is for cultures, most of which climb.
    climbing = groups["duration"].transform("count")
    wells = wells[
        (climbing >= _LEAST_WELLS - 1) & (2 * climbing > groups["rise"].transform("size"))
    ]
    wells = wells[wells.groupby("group")["rise"].transform("size") >= _LEAST_WELLS]
    usual = wells.groupby("group").transform("median")
    ratio = wells["rise"] / usual["rise"]
    late = wells["timing"] - usual["timing"]
    away = pd.DataFrame({"rise": np.log(ratio.clip(1e-3)), "timing": late / usual["duration"]})
    enough = np.clip(_SHARE_ALIKE * len(wells), _LEAST_ALIKE, _ENOUGH_ALIKE)
    found = {}
    for name, own in away[away.abs().gt(list(_LEAST_AWAY)).any(axis=1)].iterrows():
        # Among a few wells, its own departure would widen its limits.
        limits = (_SDS * away.drop(name).apply(_robust_sd)).clip(_LEAST_AWAY, _MOST_AWAY)
        far = own.abs() > limits
        alike = ((away - own).abs().fillna(0) < limits).all(axis=1).sum() - 1
        if not far.any() or (not grouped and alike >= enough):
            continue
        others = "its replicates" if grouped else "the other wells"
        if far["rise"]:
            found[name] = f"It rises {max(ratio[name], 0):.0%} as far as {others}."
        else:
            way = "later" if late[name] > 0 else "earlier"
            found[name] = f"It grows {abs(late[name]):.3g} h {way} than {others}."
    return found


def replicates_dataset(tree: xr.DataTree, labels: pd.Series, columns: list[str]) -> xr.Dataset:
    """Each well's ``group`` of these ``labels``, and as JSON the ``findings`` that leave it out."""
    plate = trees.group(tree, "plate")
    findings = {
        name: Finding("copied_well", f"It is a copy of {original}, and counts once.")
        for name, original in copied_wells(plate).items()
    }
    experiments = pd.Series([name for name, _ in split_names(plate)], labels.index)
    if "top" in trees.specification_of(tree).hyperparameters:
        wells = _curves(tree).drop(index=list(findings), errors="ignore").assign(group=labels)
        for _, own in wells[wells["group"] != ""].groupby(experiments):
            for name, note in _unlike(own, bool(columns)).items():
                findings[name] = Finding("unlike_replicates", note)
    if not columns:
        # Without groups, several plates are compared with one another.
        labels, columns = experiments, ["experiment"] if experiments.nunique() > 1 else []
    saved = [json.dumps([asdict(findings[x])]) if x in findings else "" for x in labels.index]
    table = pd.DataFrame(
        {"group": labels.where(bool(columns) & labels.notna(), ""), "findings": saved}
    )
    return trees.table_dataset(table).assign_attrs(columns=json.dumps(columns))
