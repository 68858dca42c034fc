"""A pooled fit's tables: groups, contrasts and effects, as medians with 90% intervals.

Where the wells mostly had not settled, a size would rest on the priors. Such a row has a note in
place of its numbers, and keeps the probability of its sign where the censoring gives one.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.model.design.pooling import PlateDesign
from t2cd_bayes.results.tables import estimate, well_frame
from t2cd_bayes.results.tree import group, pool_failed, pooling_of
from t2cd_bayes.results.unshrunk import unshrunk

_ENDS = ("", "_lo", "_hi")

type Row = dict[str, Any]


def members(tree: xr.DataTree) -> pd.DataFrame:
    ends = group(tree, "prepared")["time"].max("slot").to_series().rename("end")
    censored = group(tree, "verdicts")["censored"].to_series() == 1
    return well_frame(group(tree, "pooling")).assign(censored=censored).join(ends)


def _with_failure(tree: xr.DataTree, table: pd.DataFrame) -> pd.DataFrame:
    """A table is read apart from the remarks, so each row says if its pool failed."""
    if not pool_failed(tree) or table.empty:
        return table
    notes = table.get("note", pd.Series("", table.index))
    return table.assign(note=("The pool did not converge. " + notes).str.strip())


def groups_table(tree: xr.DataTree) -> pd.DataFrame:
    """Empty without pooling. A group with no well in the pool has a row without estimates."""
    columns = ["group", "n_wells", *(n + end for n in ("d", "spread", "tau") for end in _ENDS)]
    columns += ["n_left_out", *(f"tau_spread{end}" for end in _ENDS), "n_censored", "note"]
    if "pooling" not in tree.children:
        return pd.DataFrame(columns=columns)
    wells, posterior, unsettled = (
        members(tree),
        group(tree, "posterior"),
        pooling_of(tree)["without_tau"],
    )
    reasons, rows = pooling_of(tree)["without_d"], []
    for label in pooling_of(tree)["groups"]:
        pooled = wells[wells["pooled_in"] == label]
        row: Row = {
            "group": label,
            "n_wells": len(pooled),
            "n_left_out": int((wells["belongs_to"] == label).sum()) - len(pooled),
            "n_censored": int(pooled["censored"].sum()),
            "note": " ".join(
                f"{x}." for x in dict.fromkeys([unsettled.get(label), reasons.get(label)]) if x
            ),
        }
        if len(pooled) and label not in reasons:
            row |= estimate("d", posterior["group_d"].sel(group=label).values)
            row |= estimate("spread", np.asarray(posterior.get("spread", 0.0)))
        if len(pooled) and label not in unsettled and "group_tau" in posterior:
            row |= estimate("tau", posterior["group_tau"].sel(group=label).values)
            if "tau_spread" in posterior:
                row |= estimate("tau_spread", posterior["tau_spread"].values)
        row.setdefault("tau_lo", pooling_of(tree)["later_than"].get(label, np.nan))
        rows.append(row)
    return _with_failure(tree, pd.DataFrame(rows, columns=columns))


@dataclass(frozen=True)
class _Draws:
    """Of one mean or effect, or of each along a first axis."""

    common: np.ndarray
    by_experiment: np.ndarray
    unshrunk: np.ndarray
    """These two are over (experiment, draw)."""
    experiments: list[str]

    def of(self, row: int) -> "_Draws":
        return _Draws(
            self.common[row], self.by_experiment[row], self.unshrunk[row], self.experiments
        )

    def __sub__(self, other: "_Draws") -> "_Draws":
        return _Draws(
            self.common - other.common,
            self.by_experiment - other.by_experiment,
            self.unshrunk - other.unshrunk,
            self.experiments,
        )


def _flat(variable: xr.DataArray) -> np.ndarray:
    """With the draws along the last axis."""
    return np.moveaxis(variable.values.reshape(-1, *variable.shape[2:]), 0, -1)


def _draws(tree: xr.DataTree, design: PlateDesign | None, quantity: str, effects: bool) -> _Draws:
    """Of the groups' means, or of the formula's ``effects``."""
    posterior = group(tree, "posterior")
    common = _flat(posterior[f"{quantity}_effect" if effects else f"group_{quantity}"])
    separate = f"experiment_{quantity}_effect" if effects else f"experiment_{quantity}"
    if separate not in posterior or design is None:
        return _Draws(common, common[:, None][:, :0], common[:, None][:, :0], [])
    by_experiment = _flat(posterior[separate])
    if effects:
        columns = np.c_[np.ones(len(design.groups)), design.predictors[quantity].terms]
    else:
        columns = design.groups[posterior["group"].values].to_numpy()
        # The model has a mean for a group even in an experiment that lacked it.
        present = columns.T @ design.experiments.to_numpy() > 0
        by_experiment = np.where(present[..., None], by_experiment, np.nan)
    own = unshrunk(tree, design, quantity, columns)
    return _Draws(common, by_experiment, own, list(design.experiments))


def _signed(name: str, draws: _Draws, sized: bool) -> Row:
    """The estimate, the probability that it is above zero, and then each experiment's."""
    common, blank = draws.common, 1.0 if sized else np.nan
    row: Row = estimate(name, blank * common)
    row["p_positive"] = float(np.mean(common > 0)) if np.isfinite(common).all() else np.nan
    for key, separate in ((name, draws.by_experiment), (f"{name}_unshrunk", draws.unshrunk)):
        for experiment, own in zip(draws.experiments, blank * separate, strict=True):
            row |= {f"{column}:{experiment}": x for column, x in estimate(key, own).items()}
    return row


def _table(rows: list[Row], keys: list[str], name: str) -> pd.DataFrame:
    """Only a table that has something to note has a column for it."""
    first = [*keys, *(name + end for end in _ENDS), "p_positive"]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*first, *(k for r in rows for k in r)])))
    return table.fillna({"note": ""})


def without_background(tree: xr.DataTree, label: str) -> tuple[str, str]:
    """A group's own name and its background, either of which may have a slash in it."""
    levels = group(tree, "plate")[pooling_of(tree)["within"]].values.tolist()
    level = max((x for x in levels if label.endswith(f" / {x}")), key=len)
    return label.removesuffix(f" / {level}"), level


def references(tree: xr.DataTree, labels: list[str]) -> dict[str, str]:
    """Each group's control, or else the first group."""
    control = pooling_of(tree)["control"]
    if pooling_of(tree)["within"]:
        name = without_background(tree, control)[0]
        return {label: f"{name} / {without_background(tree, label)[1]}" for label in labels}
    return dict.fromkeys(labels, control if control in labels else next(iter(labels), ""))


def contrasts_table(tree: xr.DataTree, design: PlateDesign | None) -> pd.DataFrame:
    """A group's mean less a reference group's."""
    posterior, control = group(tree, "posterior"), pooling_of(tree)["control"]
    labels = posterior["group"].values.tolist() if "group" in posterior.dims else []
    pairs, unsettled, rows = list(combinations(labels, 2)), pooling_of(tree)["without_tau"], []
    if control is not None:
        controls = (
            references(tree, labels) if control in labels or pooling_of(tree)["within"] else {}
        )
        pairs = [(own, label) for label, own in controls.items() if label != own and own in labels]
    means = {
        name: _draws(tree, design, name, effects=False)
        for name in ("d", "tau")
        if pairs and f"group_{name}" in posterior
    }
    reasons = {"tau": unsettled, "d": pooling_of(tree)["without_d"]}
    for reference, label in pairs:
        for name in means:
            late = [
                f"In {x}, {reasons[name][x]}." for x in (label, reference) if x in reasons[name]
            ]
            difference = means[name].of(labels.index(label)) - means[name].of(
                labels.index(reference)
            )
            row = {"group": label, "reference": reference, "quantity": name}
            row |= _signed("difference", difference, not late)
            censored = name == "tau" and {label, reference} & set(pooling_of(tree)["later_than"])
            if len(late) > bool(censored):
                row["p_positive"] = np.nan
            rows.append(row | {"note": " ".join(late)} if late else row)
    return _with_failure(tree, _table(rows, ["group", "reference", "quantity"], "difference"))


def effects_table(tree: xr.DataTree, design: PlateDesign | None) -> pd.DataFrame:
    posterior, unsettled, rows = group(tree, "posterior"), pooling_of(tree)["unsettled"], []
    for name in (name for name in ("d", "tau") if f"{name}_effect" in posterior):
        effects = _draws(tree, design, name, effects=True)
        for index, term in enumerate(posterior[f"{name}_term"].values.tolist()):
            draws = effects.of(index)
            late = term in unsettled.get(name, ()) and bool(np.isfinite(draws.common).all())
            row = {"quantity": name, "term": term}
            row |= _signed("estimate", draws, not late)
            if late:
                row["p_positive"] = (
                    row["p_positive"] if name == "tau" and not pool_failed(tree) else np.nan
                )
                row["note"] = "Too few of the wells had settled for long enough to give its size."
            rows.append(row)
    return _with_failure(tree, _table(rows, ["quantity", "term"], "estimate"))
