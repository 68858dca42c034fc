"""A fit's tables as the terminal shows them. The files have every row and every digit."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from t2cd_bayes.plate import listed
from t2cd_bayes.results.growth_differences import growth_differences
from t2cd_bayes.results.tree import pool_failed
from t2cd_bayes.support.time_units import TimeUnit
from t2cd_bayes.support.wording import number, probability

if TYPE_CHECKING:
    from t2cd_bayes.api.fits import Fit

# Twenty groups make 380 contrasts, which belong in their file.
_MOST_ROWS = 12
_MOST_NOTES = 4
_LANDMARKS = {
    "half_rise_time": "half rise, {unit}",
    "plateau_time": "plateau, {unit}",
    "max_rate": "top rate, %",
    "peak_level": "peak, %",
    "nu": "nu, %",
}


def interval_cells(table: pd.DataFrame, name: str, spec: str, factor: float = 1.0) -> pd.Series:
    """Each row's median and interval, or a blank."""
    values = factor * table[[name, f"{name}_lo", f"{name}_hi"]].astype(float)
    cells = [
        "" if pd.isna(row[0]) else "{} ({} to {})".format(*(number(x, spec) for x in row))
        for row in values.itertuples(index=False)
    ]
    # Not every terminal has the minus sign.
    return pd.Series(cells, table.index, str).str.replace("−", "-")


def _taus(table: pd.DataFrame, spec: str, time: TimeUnit) -> pd.Series:
    cells = interval_cells(table, "tau", spec, time.per_hour)
    bounds = table.loc[table["tau"].isna(), "tau_lo"].dropna()
    cells[bounds.index] = [f"later than {time.text(hour)}" for hour in bounds]
    return cells


def _by_experiment(table: pd.DataFrame, factor: pd.Series | float = 1.0) -> pd.DataFrame:
    """Each experiment's own estimate, under its name."""
    columns = table.filter(regex="^(difference|estimate)_unshrunk:").mul(factor, axis=0).round(3)
    return columns.rename(columns=lambda name: f"in {name.partition(':')[2]}")


def _wells(summary: pd.DataFrame, time: TimeUnit) -> pd.DataFrame:
    shown = summary[["well", "status"]].copy()
    shown[f"tau, {time.name} (90% interval)"] = _taus(summary, ".2f", time)
    shown["d (90% interval)"] = interval_cells(summary, "d", ".2f")
    if "mle_tau" in summary:
        # The paper's estimators give numbers for an empty well too.
        grew = summary[~summary["flags"].str.contains("no_growth")]
        shown["MLE of tau"] = (time.per_hour * grew["mle_tau"]).round(2)
        shown["MLE of d"] = grew["mle_d"].round(2)
    shown["flags"] = summary["flags"].where(summary["status"] != "skipped", summary["note"])
    return shown


def _notes(summary: pd.DataFrame) -> Iterator[str]:
    """Why wells are flagged or have no d. Of many notes for one flag, the first stands for all."""
    chosen = (summary["status"] == "flagged") | (summary["status"] == "ok") & summary["d"].isna()
    for _, wells in summary[chosen].groupby(["status", "flags"]):
        if wells["note"].nunique() > _MOST_NOTES:
            first = wells.iloc[0]
            yield f"{first['well']}, like {len(wells) - 1} more: {first['note']}"
            continue
        for note, alike in wells.groupby("note", sort=False):
            yield f"{listed(alike['well'], 6)}: {note}"


def _groups(groups: pd.DataFrame, time: TimeUnit) -> pd.DataFrame:
    shown = groups[["group", "n_wells"]].copy()
    shown[f"tau, {time.name}"] = _taus(groups, ".1f", time)
    shown["d"] = interval_cells(groups, "d", ".2f")
    return shown.assign(note=groups["note"])


def _contrasts(contrasts: pd.DataFrame, time: TimeUnit) -> pd.DataFrame:
    """Against a group that still grows, a difference in tau has a direction and no size."""
    rows = contrasts.dropna(subset="p_positive")
    is_tau = rows["quantity"] == "tau"
    cells = interval_cells(rows, "difference", ".2f")
    cells[is_tau] = interval_cells(rows[is_tau], "difference", ".1f", time.per_hour)
    for row in rows[rows["difference"].isna()].itertuples():
        way = "later" if row.p_positive > 0.5 else "earlier"
        chance = probability(max(row.p_positive, 1 - row.p_positive))
        cells[row.Index] = f"{way}, with probability {chance}"
    shown = rows[["group", "reference"]].assign(
        quantity=rows["quantity"].mask(is_tau, f"tau, {time.name}"),
        difference=cells,
        p_positive=rows["p_positive"].round(3),
    )
    return shown.join(_by_experiment(rows, is_tau.map({True: time.per_hour, False: 1.0})))


def _growth(landmarks: pd.DataFrame, time: TimeUnit) -> pd.DataFrame:
    """One row a group. The plateau gives the timing, unless a group has not reached it."""
    rows = growth_differences(landmarks, time)
    counts = rows["quantity"].value_counts()
    has_plateaus = counts.get("plateau_time", 0) >= counts.get("half_rise_time", 0)
    shown = rows[["group", "reference"]].drop_duplicates().set_index("group")
    for quantity, heading in _LANDMARKS.items():
        if quantity != ("half_rise_time" if has_plateaus else "plateau_time"):
            own = rows[rows["quantity"] == quantity].set_index("group")
            spec = f".{time.digits}f" if quantity.endswith("time") else ".0f"
            shown[heading.format(unit=time.name)] = interval_cells(own, "difference", spec)
    return shown.reset_index()


def _effects(effects: pd.DataFrame) -> pd.DataFrame:
    shown = effects[["quantity", "term"]].assign(
        estimate=interval_cells(effects, "estimate", "sig"),
        p_positive=effects["p_positive"].astype(float).round(3),
        note=effects.get("note", ""),
    )
    return shown.join(_by_experiment(effects))


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, (table.notna() & (table != "")).any()]


def fit_tables(fit: "Fit") -> Iterator[tuple[list[str], pd.DataFrame]]:
    """Each table, with the lines that stand before it. A column that is all blank is left out."""
    summary, time = fit.summary(), TimeUnit.of(fit.plate["time"].values)
    yield [], _filled(_wells(summary, time))
    if notes := list(_notes(summary)):
        yield notes, pd.DataFrame()
    # If the pool failed, a remark has said so, and its tables have no numbers.
    if not pool_failed(fit.idata):
        groups = fit.groups()
        if len(groups) > _MOST_ROWS and groups[["tau", "d"]].isna().all(axis=None):
            line = f"None of the {len(groups)} groups has a tau or a d. groups.csv says why."
            yield [line], pd.DataFrame()
        elif len(groups):
            yield [], _filled(_groups(groups, time))
        if 0 < fit.contrasts()["p_positive"].count() <= _MOST_ROWS:
            yield [], _filled(_contrasts(fit.contrasts(), time))
        if len(effects := fit.effects()):
            yield [], _filled(_effects(effects))
    if 0 < len(growth := _growth(fit.landmarks(), time)) <= _MOST_ROWS:
        yield (
            ["Each group less its reference, with sizes in % of the reference's:"],
            _filled(growth),
        )
