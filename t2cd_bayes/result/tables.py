"""A fit's table of wells, as medians with 90% intervals."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import layout_table
from t2cd_bayes.result.landmarks import LANDMARKS
from t2cd_bayes.result.memory import readings_after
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


def leaves_zero(rows: Any, name: str) -> Any:
    """Whether the interval of an `estimate` excludes zero, for one row or for each of a table's."""
    return rows[f"{name}_lo"] * rows[f"{name}_hi"] > 0


def well_frame(dataset: xr.Dataset) -> pd.DataFrame:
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


def counts_after_tau(tree: xr.DataTree, draws: xr.Dataset) -> pd.Series:
    """Each fitted well's readings from the median of these ``draws`` of its tau on."""
    prepared, taus = group(tree, "prepared"), draws["tau"].transpose("well", ...).values
    rows = zip(prepared["time"].values, prepared["value"].values, taus, strict=True)
    return pd.Series([readings_after(*row) for row in rows], prepared["well"].values)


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
    plate, verdicts = group(tree, "plate"), well_frame(group(tree, "verdicts"))
    table = own = verdicts.join(intervals(group(tree, "posterior"), ("tau", "d", "mu", "nu")))
    extra = table[list(_EXTRA_COLUMNS)].astype({"n_readings": "Int64"})
    if "pooling" in tree.children:
        pooling = well_frame(group(tree, "pooling"))
        table["flags"] = [
            ";".join(dict.fromkeys(both.split(";")))
            for both in _joined(";", table["flags"], pooling["flags"])
        ]
        table["advice"] = _joined(" ", table["advice"], pooling["advice"])
        if not pooling_of(tree)["failed"]:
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
    described = layout_table(plate)
    parts = [table[list(SUMMARY_COLUMNS)], described]
    if "mle" in tree.children:
        parts.append(_mle_columns(well_frame(group(tree, "mle")), own))
    extra = extra.join(_further_columns(tree)).assign(
        censored=verdicts["censored"] == 1,
        p_change=verdicts["p_change"],
        n_after_tau=counts_after_tau(tree, group(tree, "posterior")).astype("Int64"),
    )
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
