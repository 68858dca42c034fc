"""Charts of the response: the groups as measured, each against its control, and the doses."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.report.plots import chart as c
from t2cd_bayes.report.plots.chart import Chart, Mark
from t2cd_bayes.report.plots.effect_charts import column_axis
from t2cd_bayes.results.response_groups import display_unit
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.results.tree import group
from t2cd_bayes.treatment.alignment import pauses
from t2cd_bayes.treatment.comparison import comparison_of, in_background

_HOURS = "hours after the treatment"
_MOST_SHOWN = 5
# The overlay starts this share of the response's hours before the treatment.
_LEAD = 0.25

type Pauses = dict[str, np.ndarray]
"""What `pauses` finds."""


class Style(NamedTuple):
    colour: str
    pattern: int
    """Of the line. The colours come round again with the next one."""


def is_clear(table: pd.DataFrame) -> pd.Series:
    """A row without a verdict is not."""
    return table["clear"].astype("boolean").fillna(False).astype(bool)


def by_effect(summary: pd.DataFrame) -> pd.DataFrame:
    """The clear groups first, and the largest peak first among those."""
    return summary.iloc[np.lexsort((-summary["peak"].abs(), ~is_clear(summary)))]


def _leading(tree: xr.DataTree) -> list[str]:
    """The groups in the order of their interest. Of a series of doses, one stands for all."""
    summary = by_effect(stored_table(tree, "summary"))
    series = summary["group"].map(tree["aligned"]["series"].to_series())
    repeated = (series != "") & series.duplicated()
    asked = []
    if len(interactions := stored_table(tree, "interactions")):
        clear = by_effect(interactions[is_clear(interactions)])
        asked = [in_background(x.group, x.within) for x in clear.itertuples()]
    return list(dict.fromkeys([*asked, *summary["group"][~repeated], *summary["group"]]))


def group_styles(tree: xr.DataTree) -> dict[str, Style]:
    """The one look of each group in every figure. Controls are black."""
    controls = dict.fromkeys(group(tree, "aligned")["reference"].values.tolist())
    styles = {name: Style(c.INK, number) for number, name in enumerate(controls)}
    for rank, name in enumerate(_leading(tree)):
        pattern, colour = divmod(rank, len(c.PALETTE))
        styles[name] = Style(c.PALETTE[colour], pattern)
    return styles


def _experiments_of(aligned: xr.Dataset, name: str) -> np.ndarray:
    return np.unique(aligned["in_experiment"].values[aligned["belongs_to"].values == name])


def _broken(table: pd.DataFrame, paused: Pauses, experiments: Iterable[str]) -> pd.DataFrame:
    """A table by hours, with an empty row in each pause, so that no line crosses one."""
    middles = [hour for name in experiments for hour in paused[name].mean(axis=1)]
    return table.reindex(table.index.union(middles))


def _levels(aligned: xr.Dataset, name: str, experiment: str) -> pd.DataFrame:
    """Over (hour of that experiment, well of the group)."""
    inside = aligned["in_experiment"].values == experiment
    level = pd.DataFrame(aligned["level"].values.T, aligned["time"].values)
    read = level.loc[:, inside].notna().any(axis=1)
    return level.loc[read, inside & (aligned["belongs_to"].values == name)]


def mean_and_error(aligned: xr.Dataset, name: str, paused: Pauses) -> pd.DataFrame:
    """A group's ``mean`` and its standard ``error``, by hour.

    With several experiments, they are those of the experiments' means, as a paper gives them.
    """
    experiments = _experiments_of(aligned, name)
    parts = [_broken(_levels(aligned, name, x), paused, [x]) for x in experiments]
    units = parts[0]
    if len(parts) > 1:
        hours = min((part.index for part in parts), key=len)
        means = [np.interp(hours, x.index, x.mean(axis=1), np.nan, np.nan) for x in parts]
        units = pd.DataFrame(np.transpose(means), hours)
        units = units.where(units.notna().all(axis=1), axis=0)
    return pd.DataFrame({"mean": units.mean(axis=1), "error": units.sem(axis=1)})


def overlay_chart(
    tree: xr.DataTree, names: Sequence[str] | None = None, hours: c.Limits | None = None
) -> Chart:
    """The groups and their own controls. By default, the few that lead the findings."""
    aligned, styles = group(tree, "aligned"), group_styles(tree)
    names = _leading(tree)[:_MOST_SHOWN] if names is None else names
    controls = aligned["reference"].to_series()[list(names)]
    last = float(aligned["hours"][-1])
    start, end = hours or (max(-_LEAD * last, float(aligned["time"][0])), last)
    bands, lines, paused = [], [], pauses(aligned)
    for name in dict.fromkeys([*controls, *names]):
        curve = mean_and_error(aligned, name, paused).loc[start:end]
        colour, pattern = styles[name]
        low, high = curve["mean"] - curve["error"], curve["mean"] + curve["error"]
        bands.append(
            c.band(curve.index, low, high, colour, opacity=0.2 if len(names) < 9 else 0.08)
        )
        line = c.line(curve.index, curve["mean"], colour, c.shortened(name), 1.6)
        lines.append(replace(line, dashed=pattern > 0, pattern=pattern))
    y_range = c.limits(*(mark.y for mark in bands + lines), *(np.asarray(x.upper) for x in bands))
    quantity = tree["plate"].attrs.get("quantity", "value")
    label = f"{quantity} / baseline"
    if not aligned.attrs["relative"]:
        label = f"change in {quantity} ({display_unit(tree)[1]})"
    units = "experiments" if aligned.sizes["experiment"] > 1 else "wells"
    marks = [c.line([0, 0], y_range, c.GREY, size=0.6), *bands, *lines]
    return Chart(f"Mean ± SEM of the {units}", _HOURS, label, marks, (start, end), y_range)


def _measured(
    aligned: xr.Dataset, name: str, reference: str, wells: bool, paused: Pauses
) -> list[Mark]:
    """The plain differences from the control's mean: each experiment's, and each well's."""
    scale, marks = 100 if aligned.attrs["relative"] else 1, []
    sides = [aligned[key].to_pandas() for key in ("change_before", "change") if key in aligned]
    change = pd.concat(sides, axis=1).set_axis(np.concatenate([x.columns for x in sides]), axis=1)
    for experiment, own in change.groupby(aligned["in_experiment"].values):
        labels = aligned["belongs_to"].sel(well=own.index).values
        apart = scale * (own[labels == name] - own[labels == reference].mean())
        apart = _broken(apart.T, paused, [str(experiment)]).T
        for row in apart.to_numpy() if wells else ():
            marks.append(replace(c.line(apart.columns, row, c.GREY, size=0.7), optional=True))
        marks.append(c.line(apart.columns, apart.mean(), c.INK, size=0.8, opacity=0.8))
    return marks


def _banded(curve: pd.DataFrame, scale: float, colour: str) -> list[Mark]:
    middle, low, high = (scale * curve[f"difference{end}"] for end in ("", "_lo", "_hi"))
    return [c.band(curve.index, low, high, colour), c.line(curve.index, middle, colour, size=2.4)]


def _y_range(curves: pd.DataFrame, scale: float) -> c.Limits:
    """One group's very wide band must not flatten the others."""
    middle = np.array(c.limits(scale * curves["difference"].to_numpy(), [0]))
    ends = scale * curves[["difference_lo", "difference_hi"]].to_numpy()
    room = max(0.25 * np.ptp(middle), 0.6 * np.nanquantile(np.r_[0, np.ptp(ends, axis=1)], 0.75))
    return c.limits(ends.clip(middle[0] - room, middle[1] + room), [0])


def _verdict(row: pd.Series) -> str:
    if pd.isna(row["clear"]):
        return "no verdict"
    return "clear" if row["clear"] else "not clear"


def group_charts(tree: xr.DataTree, names: Sequence[str] | None, wells: bool) -> list[Chart]:
    """One chart a group, in the order of `by_effect`, on the same axes."""
    (scale, unit), aligned, styles = display_unit(tree), group(tree, "aligned"), group_styles(tree)
    summary = by_effect(stored_table(tree, "summary"))
    summary = summary if names is None else summary[summary["group"].isin(names)]
    sides = [stored_table(tree, name) for name in ("curves", "curves_before")]
    sides = [side[side["group"].isin(summary["group"])] for side in sides if len(side)]
    x_range = min(0, sides[-1]["hours"].min()), sides[0]["hours"].max()
    y_range, events, charts = _y_range(sides[0], scale), aligned["later_events"].values, []
    paused = pauses(aligned)
    for _, row in summary.iterrows():
        name = row["group"]
        marks = [
            c.line(x_range, [0, 0], c.GREY, size=0.8),
            c.line([0, 0], y_range, c.GREY, size=0.8),
        ]
        if events.size:
            marks.append(replace(c.events(events, y_range), label="", opacity=0.4))
        for side in sides:
            curve = side[side["group"] == name].set_index("hours")
            curve = _broken(curve, paused, _experiments_of(aligned, name))
            marks += _banded(curve, scale, styles[name].colour)
        marks += _measured(aligned, name, row["reference"], wells, paused)
        title = f"{c.shortened(name)}: {_verdict(row)}"
        charts.append(Chart(title, _HOURS, unit, marks, x_range, y_range))
    return charts


def interaction_charts(tree: xr.DataTree) -> list[Chart]:
    (scale, unit), styles, charts = display_unit(tree), group_styles(tree), []
    table, curves = (stored_table(tree, x) for x in ("interactions", "interaction_curves"))
    aligned = group(tree, "aligned")
    paused = pauses(aligned)
    for _, row in by_effect(table).iterrows() if len(table) else ():
        own = curves[(curves["group"] == row["group"]) & (curves["within"] == row["within"])]
        name = in_background(row["group"], row["within"])
        x_range = 0, own["hours"].max()
        curve = _broken(own.set_index("hours"), paused, _experiments_of(aligned, name))
        marks = [
            c.line(x_range, [0, 0], c.GREY, size=0.8),
            *_banded(curve, scale, styles[name].colour),
        ]
        title = f"{c.shortened(name)}: {_verdict(row)}"
        charts.append(Chart(title, _HOURS, unit, marks, x_range, _y_range(curves, scale)))
    return charts


def dose_charts(tree: xr.DataTree) -> list[Chart]:
    (scale, unit), drawn, charts = display_unit(tree), stored_table(tree, "dose_curves"), []
    column, styles = str(comparison_of(tree).dose), group_styles(tree)
    series = tree["aligned"]["series"].to_series()
    for _, row in stored_table(tree, "doses").iterrows() if len(drawn) else ():
        own = drawn[(drawn["group"] == row["group"]) & (drawn["hours"] == row["hours"])]
        points, curve = (own[own["kind"] == kind] for kind in ("dose", "curve"))
        if points.empty:
            continue
        dose_unit = row.get("unit", "")
        axis = column_axis(
            column if dose_unit in column else f"{column}, {dose_unit}", points["dose"]
        )
        x, place = axis.places.to_numpy(), np.log10 if axis.ticks else np.asarray
        colour = next(styles[name].colour for name in styles if series[name] == row["group"])
        marks = [c.line(c.limits(x), [0, 0], c.GREY, size=0.8)]
        if len(curve):
            marks += _banded(curve.set_axis(place(curve["dose"])), scale, colour)
            ec50 = place(row[["ec50", "ec50_lo", "ec50_hi"]].to_numpy(float))
            half = scale * np.interp(row["ec50"], curve["dose"], curve["difference"])
            marks.append(c.line(ec50[1:], [half, half], c.INK, size=2.0))
            marks.append(c.symbols(ec50[0], half, "◆", c.INK, "EC50"))
        middle, low, high = (scale * points[f"difference{end}"] for end in ("", "_lo", "_hi"))
        marks += [c.segments(x, x, low, high, c.INK, size=1.0), c.points(x, middle, c.INK, size=6)]
        title = f"{row['group']} after {row['hours']:.3g} h{'' if len(curve) else ': no EC50'}"
        y_range = _y_range(drawn, scale)
        charts.append(Chart(title, axis.label, unit, marks, c.limits(x), y_range, (), axis.ticks))
    return charts
