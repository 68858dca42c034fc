"""A fit's tables: wells, groups and contrasts. Estimates are medians with 90% intervals."""

from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import layout_columns
from t2cd_bayes.result.tree import group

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


def well_estimates(posterior: xr.Dataset) -> pd.DataFrame:
    table = pd.DataFrame(index=posterior["well"].values)
    for name in ("tau", "d", "mu", "nu"):
        draws = posterior[name].values.reshape(-1, len(table))
        # tau stays the time of a reading, never a point between two.
        method = "inverted_cdf" if name == "tau" else "linear"
        quantiles = np.quantile(draws, LEVELS, axis=0, method=method)  # type: ignore[call-overload]
        table[[name, f"{name}_lo", f"{name}_hi"]] = quantiles.T
    return table


def summary_table(tree: xr.DataTree) -> pd.DataFrame:
    plate, verdicts = group(tree, "observed_data"), _frame(group(tree, "verdicts"))
    table = verdicts.join(well_estimates(group(tree, "posterior")))
    extra = list(_EXTRA_COLUMNS)
    if "pooling" in tree.children:
        pooling = _frame(group(tree, "pooling"))
        table["flags"] = [
            ";".join(dict.fromkeys(both.split(";")))
            for both in _joined(";", table["flags"], pooling["flags"])
        ]
        table["advice"] = _joined(" ", table["advice"], pooling["advice"])
        table["r_hat"] = np.fmax(table["r_hat"], pooling["r_hat"])
        table["ess"] = np.fmin(table["ess"], pooling["ess"])
        table["pooled_in"] = pooling["pooled_in"]
        table["d_unpooled"] = group(tree, "unpooled")["d"].median(("chain", "draw")).to_series()
        extra += ["pooled_in", "d_unpooled"]
    table["note"] = _joined(" ", table["advice"], table["preparation"])
    table["status"] = np.where(
        table["d"].isna(), "skipped", np.where(table["flags"] != "", "flagged", "ok")
    )
    table["ess"] = np.floor(table["ess"])
    table["n_readings"] = table["n_readings"].astype("Int64")
    table["well"] = table.index
    parts = [
        table[list(SUMMARY_COLUMNS)],
        pd.DataFrame(
            {name: plate[name].values for name in layout_columns(plate)}, index=table.index
        ),
    ]
    if "mle" in tree.children:
        parts.append(_mle_columns(_frame(group(tree, "mle")), table))
    return pd.concat([*parts, table[extra]], axis=1).reset_index(drop=True)


def _mle_columns(mle: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    columns = {f"mle_{name}": mle[name] for name in ("tau", "d")}
    for name, slack in (("tau", _SAME_TIME), ("d", 0.0)):
        inside = mle[name].between(table[f"{name}_lo"] - slack, table[f"{name}_hi"] + slack)
        columns[f"mle_{name}_inside"] = inside.astype("boolean").where(
            mle[name].notna() & table[name].notna()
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
    ]
    if "pooling" not in tree.children:
        return pd.DataFrame(columns=columns)
    pooling, posterior, draws = (
        _frame(group(tree, "pooling")),
        group(tree, "posterior"),
        _group_draws(tree),
    )
    rows = []
    for label in sorted(set(pooling["belongs_to"]) - {""}):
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
        rows.append(row)
    return pd.DataFrame(rows, columns=columns)


def contrast_draws(tree: xr.DataTree) -> dict[tuple[str, str, str], np.ndarray]:
    """Draws of a group's mean less a reference group's, by (group, reference, quantity)."""
    draws = _group_draws(tree)
    return {
        (later, earlier, name): draws[later][name] - draws[earlier][name]
        for earlier, later in combinations(draws, 2)
        for name in ("d", "tau")
    }


def contrasts_table(tree: xr.DataTree) -> pd.DataFrame:
    rows = [
        (
            *key,
            *estimate("difference", draws).values(),
            np.mean(draws > 0) if np.isfinite(draws).all() else np.nan,
        )
        for key, draws in contrast_draws(tree).items()
    ]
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
