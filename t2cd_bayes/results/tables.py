"""A fit's table of wells, as medians with 90% intervals."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import SUMMARY_COLUMNS, free_names, layout_table
from t2cd_bayes.results.landmarks import LANDMARKS
from t2cd_bayes.results.tree import group, own_draws, pooling_of
from t2cd_bayes.specs import TERMS

LEVELS = (0.5, 0.05, 0.95)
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


def _where(known: pd.Series, table: pd.DataFrame) -> pd.DataFrame:
    """With a row for each well, and blank where a number is not ``known``."""
    return table.reindex(known.index).where(known, axis=0)


def _further_columns(tree: xr.DataTree, verdicts: pd.DataFrame) -> pd.DataFrame:
    """The hours that were fitted, the equilibrium's terms and the growth's landmarks."""
    posterior, time = group(tree, "posterior"), group(tree, "prepared")["time"]
    # A term that the specification leaves out is zero in every draw.
    terms = posterior.assign({name: 0 * posterior["d"] for name in TERMS if name not in posterior})
    present = {f"p_{name}": (terms[name] != 0).mean(("chain", "draw")).values for name in TERMS}
    hours = {"fitted_from": time.min("slot").to_series(), "fitted_to": time.max("slot").to_series()}
    landmarks = group(tree, "landmarks")
    parts = (
        pd.DataFrame(hours).reindex(verdicts.index),
        _where(verdicts["has_level"], intervals(terms, ["drift"]).assign(**present)),
        _where(verdicts["has_growth"], intervals(landmarks, LANDMARKS[:-1])),
        _where(verdicts["has_plateau"], intervals(landmarks, ["plateau_time"])),
    )
    return pd.concat(parts, axis=1)


def _settled_readings(tree: xr.DataTree) -> pd.Series:
    """Each fitted well's readings from the median start of its equilibrium on."""
    prepared, posterior = group(tree, "prepared"), group(tree, "posterior")
    starts = posterior.get("handover", posterior["tau"]).fillna(-np.inf)
    start = starts.quantile(0.5, ("chain", "draw"), method="inverted_cdf", skipna=False)
    return (prepared["value"].notnull() & (prepared["time"] >= start)).sum("slot").to_series()


def _estimates(draws: xr.Dataset, has_tau: pd.Series, has_d: pd.Series) -> pd.DataFrame:
    return _where(has_d, intervals(draws, ["d"])).join(_where(has_tau, intervals(draws, ["tau"])))


def summary_table(tree: xr.DataTree, verdicts: pd.DataFrame) -> pd.DataFrame:
    """``verdicts`` says which numbers each well has, as `judgement.final_verdicts` does."""
    facts, posterior = well_frame(group(tree, "verdicts")), group(tree, "posterior")
    further = _further_columns(tree, verdicts)
    table = _estimates(posterior, verdicts["has_tau"], verdicts["has_d"])
    own = _estimates(own_draws(tree), verdicts["has_tau"], verdicts["has_own_d"])
    for each in (table, own):
        later = verdicts["censored"] & ~verdicts["has_tau"]
        each["tau_lo"] = each["tau_lo"].mask(later, further["fitted_to"])
    table = table.join(_where(verdicts["has_level"], intervals(posterior, ("mu", "nu"))))
    table = table.join(verdicts[["status", "flags", "note"]]).join(facts[["r_hat", "ess"]])
    extra = facts[list(_EXTRA_COLUMNS)].astype({"n_readings": "Int64"})
    if "pooling" in tree.children:
        pooling = well_frame(group(tree, "pooling"))
        if not pooling_of(tree)["failed"]:
            table["r_hat"] = np.fmax(table["r_hat"], pooling["r_hat"])
            table["ess"] = np.fmin(table["ess"], pooling["ess"])
        kept = own.rename(columns=lambda name: re.sub("^(d|tau)", r"\1_unpooled", name))
        extra = extra.join(pooling["pooled_in"]).join(kept)
    table = table.assign(ess=np.floor(table["ess"]), well=table.index)
    if "mle" in tree.children:
        extra = _mle_columns(well_frame(group(tree, "mle")), own).join(extra)
    extra = extra.join(further).assign(
        censored=verdicts["censored"],
        p_change=facts["p_change"],
        n_after_tau=_settled_readings(tree).astype("Int64"),
        p_sharp=facts["p_sharp"].where(verdicts["has_tau"]),
        instrument_sd=group(tree, "prepared")["instrument_sd"].to_series(),
        preparation=verdicts["preparation"],
    )
    layout = layout_table(group(tree, "plate"))
    layout.columns = free_names(list(layout), SUMMARY_COLUMNS, "layout_")
    extra.columns = free_names(list(extra), list(layout), "t2cd_")
    return pd.concat([table[list(SUMMARY_COLUMNS)], layout, extra], axis=1).reset_index(drop=True)


def _mle_columns(mle: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    """The MLE is unpooled, so it is set against each well's ``own`` interval."""
    columns = {f"mle_{name}": mle[name] for name in ("tau", "d")}
    for name, slack in (("tau", _SAME_TIME), ("d", 0.0)):
        inside = mle[name].between(own[f"{name}_lo"] - slack, own[f"{name}_hi"] + slack)
        columns[f"mle_{name}_inside"] = inside.astype("boolean").where(
            mle[name].notna() & own[name].notna()
        )
    return pd.DataFrame(columns)
