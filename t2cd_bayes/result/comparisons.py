"""A pooled fit's tables: groups, contrasts and effects, as medians with 90% intervals.

Where the wells mostly had not settled, a size would rest on the priors. Such a row has a note in
place of its numbers, and keeps the probability of its sign where the censoring gives one.
"""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import sorted_labels
from t2cd_bayes.result.tables import estimate, well_frame
from t2cd_bayes.result.tree import group, pooling_of

_ENDS = ("", "_lo", "_hi")

type Row = dict[str, Any]


def _labels(tree: xr.DataTree, belonging: pd.Series) -> list[str]:
    """The groups, with those that were pooled in the order in which they were saved."""
    posterior = group(tree, "posterior")
    saved = posterior["group"].values.tolist() if "group" in posterior.dims else []
    labels, turn = (
        pooling_of(tree).get("order") or sorted_labels(set(belonging) - {""}),
        iter(saved),
    )
    return [next(turn) if label in saved else label for label in labels]


def _members(tree: xr.DataTree) -> pd.DataFrame:
    ends = group(tree, "prepared")["time"].max("slot").to_series().rename("end")
    censored = group(tree, "verdicts")["censored"].to_series() == 1
    return well_frame(group(tree, "pooling")).assign(censored=censored).join(ends)


def unsettled_groups(tree: xr.DataTree) -> dict[str, str]:
    """The groups whose pooled wells mostly had not settled, and by when."""
    found = {}
    for label, members in _members(tree).groupby("pooled_in") if "pooling" in tree.children else ():
        if label and members["censored"].mean() > 0.5:
            ends = members.loc[members["censored"], "end"]
            hours = "-".join(dict.fromkeys(f"{hour:.3g}" for hour in (ends.min(), ends.max())))
            found[str(label)] = f"{len(ends)} of {len(members)} wells had not settled by {hours} h"
    return found


def groups_table(tree: xr.DataTree) -> pd.DataFrame:
    """Empty without pooling. A group with no well in the pool has a row without estimates."""
    columns = ["group", "n_wells", *(n + end for n in ("d", "spread", "tau") for end in _ENDS)]
    columns += ["n_left_out", *(f"tau_spread{end}" for end in _ENDS), "n_censored", "note"]
    if "pooling" not in tree.children:
        return pd.DataFrame(columns=columns)
    wells, posterior, unsettled = _members(tree), group(tree, "posterior"), unsettled_groups(tree)
    rows = []
    for label in _labels(tree, wells["belongs_to"]):
        pooled = wells[wells["pooled_in"] == label]
        row: Row = {
            "group": label,
            "n_wells": len(pooled),
            "n_left_out": int((wells["belongs_to"] == label).sum()) - len(pooled),
            "n_censored": int(pooled["censored"].sum()),
            "note": f"{unsettled[label]}." if label in unsettled else "",
        }
        if len(pooled) and label not in unsettled:
            for name in ("d", "tau"):
                row |= estimate(name, posterior[f"group_{name}"].sel(group=label).values)
            row |= estimate("spread", np.asarray(posterior.get("spread", 0.0)))
            if "tau_spread" in posterior:
                row |= estimate("tau_spread", posterior["tau_spread"].values)
        rows.append(row)
    return pd.DataFrame(rows, columns=columns)


def _draws(posterior: xr.Dataset, common: str, separate: str) -> tuple[np.ndarray, list[str]]:
    """Over (label, the common one and then each experiment's, draw); and those experiments."""
    draws, experiments = posterior[common].values[..., None], []
    if separate in posterior:
        draws = np.concatenate([draws, posterior[separate].values], axis=3)
        experiments = posterior["experiment"].values.tolist()
    return np.moveaxis(draws.reshape(-1, *draws.shape[2:]), 0, 2), experiments


def _signed(name: str, rows: np.ndarray, experiments: list[str], sized: bool) -> Row:
    """The estimate, the probability that it is above zero, and then each experiment's own."""
    draws, blank = rows[0], 1.0 if sized else np.nan
    row: Row = estimate(name, blank * draws)
    row["p_positive"] = float(np.mean(draws > 0)) if np.isfinite(draws).all() else np.nan
    for experiment, separate in zip(experiments, rows[1:], strict=True):
        row |= {f"{key}:{experiment}": x for key, x in estimate(name, blank * separate).items()}
    return row


def _table(rows: list[Row], keys: list[str], name: str) -> pd.DataFrame:
    """Only a table that has something to note has a column for it."""
    first = [*keys, *(name + end for end in _ENDS), "p_positive"]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*first, *(k for r in rows for k in r)])))
    return table.fillna({"note": ""})


def contrasts_table(tree: xr.DataTree) -> pd.DataFrame:
    """A group's mean less a reference group's."""
    posterior, control = group(tree, "posterior"), pooling_of(tree)["control"]
    labels = posterior["group"].values.tolist() if "group" in posterior.dims else []
    pairs, unsettled, rows = list(combinations(labels, 2)), unsettled_groups(tree), []
    if control is not None:
        pairs = [(control, label) for label in labels if label != control and control in labels]
    means = {x: _draws(posterior, f"group_{x}", f"experiment_{x}") for x in ("d", "tau") if pairs}
    for reference, label in pairs:
        late = [
            f"In {each}, {unsettled[each]}." for each in (label, reference) if each in unsettled
        ]
        for name in ("d", "tau"):
            draws, experiments = means[name]
            difference = draws[labels.index(label)] - draws[labels.index(reference)]
            row = {"group": label, "reference": reference, "quantity": name}
            row |= _signed("difference", difference, experiments, not late)
            if len(late) > (name == "tau"):
                row["p_positive"] = np.nan
            rows.append(row | {"note": " ".join(late)} if late else row)
    return _table(rows, ["group", "reference", "quantity"], "difference")


def effects_table(tree: xr.DataTree) -> pd.DataFrame:
    posterior, unsettled, rows = group(tree, "posterior"), pooling_of(tree)["unsettled"], []
    for name in (name for name in ("d", "tau") if f"{name}_effect" in posterior):
        effects, experiments = _draws(posterior, f"{name}_effect", f"experiment_{name}_effect")
        for term, draws in zip(posterior[f"{name}_term"].values.tolist(), effects, strict=True):
            late = term in unsettled.get(name, ()) and bool(np.isfinite(draws[0]).all())
            row = {"quantity": name, "term": term}
            row |= _signed("estimate", draws, experiments, not late)
            if late:
                row["p_positive"] = row["p_positive"] if name == "tau" else np.nan
                row["note"] = "Too few of the wells had settled to give its size."
            rows.append(row)
    return _table(rows, ["quantity", "term"], "estimate")
