"""A fit's tables: wells, groups, contrasts and effects, as medians with 90% intervals."""

import re
from collections.abc import Iterable
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import layout_columns, sorted_labels
from t2cd_bayes.result.landmarks import LANDMARKS
from t2cd_bayes.result.tree import group, pooling_of
from t2cd_bayes.specs import TERMS

LEVELS = (0.5, 0.05, 0.95)
SUMMARY_COLUMNS = (
    *("well", "status", "tau", "tau_lo", "tau_hi", "d", "d_lo", "d_hi", "mu", "nu"),
    *("r_hat", "ess", "flags", "note"),
)
_EXTRA_COLUMNS = ("p_equilibrium", "interval", "n_readings")
# Half of the last digit of a time written to four decimals.
_SAME_TIME = 5e-5


def estimate(name: str, draws: np.ndarray) -> dict[str, float]:
    values = np.quantile(draws, LEVELS) if np.isfinite(draws).all() else np.full(3, np.nan)
    return dict(zip((name, f"{name}_lo", f"{name}_hi"), values.tolist(), strict=True))


def _frame(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {name: x.values for name, x in dataset.data_vars.items() if x.dims == ("well",)}
    return pd.DataFrame(columns, index=dataset["well"].values)


def _joined(separator: str, *columns: pd.Series) -> list[str]:
    return [separator.join(filter(None, parts)) for parts in zip(*columns, strict=True)]


def intervals(draws: xr.Dataset, names: Iterable[str]) -> pd.DataFrame:
    """Each well's median and interval for each of ``names``."""
    columns: dict[str, np.ndarray] = {}
    for name in names:
        values = draws[name].values.reshape(-1, draws.sizes["well"])
        # tau stays the time of a reading, never a point between two.
        method = "inverted_cdf" if name == "tau" else "linear"
        quantiles = np.quantile(values, LEVELS, axis=0, method=method)  # type: ignore[call-overload]
        columns |= dict(zip((name, f"{name}_lo", f"{name}_hi"), quantiles, strict=True))
    return pd.DataFrame(columns, index=draws["well"].values)


def _further_columns(tree: xr.DataTree) -> pd.DataFrame:
    """The hours that were fitted, the equilibrium's terms and the growth's landmarks."""
    posterior, time = group(tree, "posterior"), group(tree, "prepared")["time"]
    # A term that the specification leaves out is zero in every draw.
    terms = posterior.assign({name: 0 * posterior["d"] for name in TERMS if name not in posterior})
    present = {f"p_{name}": (terms[name] != 0).mean(("chain", "draw")).values for name in TERMS}
    hours = {"fitted_from": time.min("slot").values, "fitted_to": time.max("slot").values}
    parts = (
        intervals(terms, ["drift"]).assign(**present),
        intervals(group(tree, "landmarks"), LANDMARKS),
    )
    return pd.concat([pd.DataFrame(hours, parts[0].index), *parts], axis=1)


def summary_table(tree: xr.DataTree) -> pd.DataFrame:
    plate, verdicts = group(tree, "observed_data"), _frame(group(tree, "verdicts"))
    table = own = verdicts.join(intervals(group(tree, "posterior"), ("tau", "d", "mu", "nu")))
    extra = table[list(_EXTRA_COLUMNS)].astype({"n_readings": "Int64"})
    if "pooling" in tree.children:
        pooling = _frame(group(tree, "pooling"))
        table["flags"] = [
            ";".join(dict.fromkeys(both.split(";")))
            for both in _joined(";", table["flags"], pooling["flags"])
        ]
        table["advice"] = _joined(" ", table["advice"], pooling["advice"])
        table["r_hat"] = np.fmax(table["r_hat"], pooling["r_hat"])
        table["ess"] = np.fmin(table["ess"], pooling["ess"])
        own = intervals(group(tree, "unpooled"), ("d", "tau")).reindex(table.index)
        kept = own.rename(columns=lambda name: re.sub("^(d|tau)", r"\1_unpooled", name))
        extra = extra.join(pooling["pooled_in"]).join(kept)
    table["note"] = _joined(" ", table["advice"], table["preparation"])
    table["status"] = np.where(
        table["d"].isna(), "skipped", np.where(table["flags"] != "", "flagged", "ok")
    )
    table["ess"] = np.floor(table["ess"])
    table["well"] = table.index
    described = {name: plate[name].values for name in layout_columns(plate)}
    parts = [table[list(SUMMARY_COLUMNS)], pd.DataFrame(described, index=table.index)]
    if "mle" in tree.children:
        parts.append(_mle_columns(_frame(group(tree, "mle")), own))
    extra = extra.join(_further_columns(tree))
    # The layout's names stay as typed, so one of ours gives way.
    extra = extra.rename(columns={name: f"t2cd_{name}" for name in described})
    return pd.concat([*parts, extra], axis=1).reset_index(drop=True)


def _mle_columns(mle: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    """The MLE is unpooled, so it is set against each well's ``own`` interval."""
    columns = {f"mle_{name}": mle[name] for name in ("tau", "d")}
    for name, slack in (("tau", _SAME_TIME), ("d", 0.0)):
        inside = mle[name].between(own[f"{name}_lo"] - slack, own[f"{name}_hi"] + slack)
        columns[f"mle_{name}_inside"] = inside.astype("boolean").where(
            mle[name].notna() & own[name].notna()
        )
    return pd.DataFrame(columns)


def _group_draws(tree: xr.DataTree) -> dict[str, dict[str, np.ndarray]]:
    posterior = group(tree, "posterior")
    if "group" not in posterior.dims:
        return {}
    return {
        str(label): {
            name: posterior[f"group_{name}"].sel(group=label).values.ravel()
            for name in ("d", "tau")
        }
        for label in posterior["group"].values
    }


def groups_table(tree: xr.DataTree) -> pd.DataFrame:
    """Empty without pooling. A group with no well in the pool has a row without estimates."""
    columns = [
        "group",
        "n_wells",
        *(n + end for n in ("d", "spread", "tau") for end in ("", "_lo", "_hi")),
        "n_left_out",
        *(f"tau_spread{end}" for end in ("", "_lo", "_hi")),
    ]
    if "pooling" not in tree.children:
        return pd.DataFrame(columns=columns)
    pooling, posterior, draws = (
        _frame(group(tree, "pooling")),
        group(tree, "posterior"),
        _group_draws(tree),
    )
    rows = []
    for label in sorted_labels(set(pooling["belongs_to"]) - {""}):
        pooled = int((pooling["pooled_in"] == label).sum())
        row = {
            "group": label,
            "n_wells": pooled,
            "n_left_out": int((pooling["belongs_to"] == label).sum()) - pooled,
        }
        if label in draws:
            row |= estimate("d", draws[label]["d"]) | estimate("tau", draws[label]["tau"])
            row |= estimate(
                "spread", posterior["spread"].values if "spread" in posterior else np.zeros(1)
            )
            if "tau_spread" in posterior:
                row |= estimate("tau_spread", posterior["tau_spread"].values)
        rows.append(row)
    return pd.DataFrame(rows, columns=columns)


def contrast_draws(tree: xr.DataTree) -> dict[tuple[str, str, str], np.ndarray]:
    """Draws of a group's mean less a reference group's, by (group, reference, quantity)."""
    draws, control = _group_draws(tree), pooling_of(tree)["control"]
    pairs = list(combinations(sorted_labels(draws), 2))
    if control is not None:
        pairs = [(control, label) for label in draws if label != control and control in draws]
    return {
        (later, earlier, name): draws[later][name] - draws[earlier][name]
        for earlier, later in pairs
        for name in ("d", "tau")
    }


def _signed(draws: np.ndarray) -> tuple[float, ...]:
    """The median, the interval, and the probability of being above zero."""
    positive = float(np.mean(draws > 0)) if np.isfinite(draws).all() else np.nan
    return *estimate("", draws).values(), positive


def effects_table(tree: xr.DataTree) -> pd.DataFrame:
    posterior = group(tree, "posterior")
    rows = [
        (quantity, str(term), *_signed(posterior[f"{quantity}_effect"].values[..., column]))
        for quantity in ("d", "tau")
        if f"{quantity}_effect" in posterior
        for column, term in enumerate(posterior[f"{quantity}_term"].values)
    ]
    columns = ["quantity", "term", "estimate", "estimate_lo", "estimate_hi", "p_positive"]
    return pd.DataFrame(rows, columns=columns)


def contrasts_table(tree: xr.DataTree) -> pd.DataFrame:
    rows = [(*key, *_signed(draws)) for key, draws in contrast_draws(tree).items()]
    columns = [
        "group",
        "reference",
        "quantity",
        "difference",
        "difference_lo",
        "difference_hi",
        "p_positive",
    ]
    return pd.DataFrame(rows, columns=columns)
