"""The plate's readings at a glance: every well in miniature, and the groups' mean curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import group_labels, sorted_labels, split_names
from t2cd_bayes.report.plots import chart as c
from t2cd_bayes.report.plots.chart import TIME, Chart
from t2cd_bayes.report.plots.response_charts import group_styles
from t2cd_bayes.results.response_groups import response_of
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.results.tree import (
    events_by_experiment,
    formulas_of,
    group,
    pooling_of,
    value_label,
)
from t2cd_bayes.results.well_table import flagged

_POINTS = 240
# More mean curves than this cannot be told apart by their colours.
_MOST_NAMED = 6


@dataclass(frozen=True)
class PlateCurves:
    """Every well's readings on one clock, so that they share axes and can be averaged."""

    tree: xr.DataTree
    wells: pd.DataFrame
    time: np.ndarray
    values: np.ndarray
    """Over (well, time); NaN beyond a well's readings."""
    labels: np.ndarray
    """The curve that each well belongs to, or an empty string."""
    columns: list[str]
    """The layout's columns that define those curves."""

    @classmethod
    def of(cls, tree: xr.DataTree, wells: pd.DataFrame) -> "PlateCurves":
        plate, pooling = group(tree, "plate"), pooling_of(tree)
        times, values = plate["time"].values, plate["value"].values
        clock = np.linspace(np.nanmin(times), np.nanmax(times), _POINTS)
        curves = np.array([_resampled(*x, clock) for x in zip(times, values, strict=True)])
        formulas = formulas_of(tree).values()
        used = list(dict.fromkeys(name for x in formulas for name in x["columns"]))
        few = group_labels(plate, used).nunique() <= c.MOST_KEYS
        columns = pooling["group_by"] or (used if few else [])
        return cls(tree, wells, clock, curves, group_labels(plate, columns).to_numpy(str), columns)

    @cached_property
    def colours(self) -> dict[str, str]:
        labels = sorted_labels(set(self.labels[self.wells["grew"]]) - {""})
        response = response_of(self.tree)
        if response is None:
            return dict(zip(labels, c.colours(len(labels)), strict=True))
        # A series of doses is one group here, and has the colour of its leading dose.
        styles, series = group_styles(response), response["aligned"]["series"].to_series()
        known = {series[name]: styles[name].colour for name in reversed(styles)}
        known |= {name: style.colour for name, style in styles.items()}
        return {label: known.get(label, c.GREY) for label in labels}

    def miniatures(self) -> list[Chart]:
        """One chart a well, all on the same axes. Only a well that has a tau has it marked."""
        grew = self.wells["grew"].to_numpy()
        scaled = self.values[grew] if grew.any() else self.values
        # A few wild spans must not flatten the whole plate.
        low, high = c.limits(np.nanquantile(scaled, [0.001, 0.998]), margin=0.08)
        x_range, y_range = c.limits(self.time, margin=0.01), (low, high + 0.1 * (high - low))
        events, colours = events_by_experiment(self.tree), self.colours
        names, charts = split_names(group(self.tree, "plate")), []
        for row, well in enumerate(self.wells.itertuples()):
            (experiment, name), curve = names[row], self.values[row]
            marks = _event_marks(events.get(experiment, []), y_range)
            if well.has_tau:
                marks += [
                    c.band([well.tau_lo, well.tau_hi], *y_range, c.VERMILLION, opacity=0.2),
                    c.line([well.tau] * 2, y_range, c.VERMILLION, size=1.2),
                ]
            colour = colours.get(self.labels[row], c.GREY) if well.grew else c.GREY
            fitted = (self.time >= well.fitted_from) & (self.time <= well.fitted_to)
            marks += [
                c.line(self.time, curve, colour, size=1.2, opacity=0.4),
                c.line(self.time[fitted], curve[fitted], colour, size=1.4),
            ]
            charts.append(Chart(name, TIME, "", marks, x_range, y_range))
        return charts

    def means(self) -> Chart | None:
        """Each group's mean over its replicates, with its mean tau if it was pooled."""
        counts = self.wells["grew"] & ~flagged(self.wells, "copied_well", "unlike_replicates")
        present = set(self.labels[counts])
        colours = {label: colour for label, colour in self.colours.items() if label in present}
        if not colours:
            return None
        by_group = self.columns == pooling_of(self.tree)["group_by"]
        taus = (
            stored_table(self.tree, "groups").set_index("group")["tau"].dropna() if by_group else {}
        )
        members = {x: pd.DataFrame(self.values[counts & (self.labels == x)]) for x in colours}
        curves = pd.DataFrame(
            {x: part.mean().where(2 * part.count() > len(part)) for x, part in members.items()}
        )
        bands, lines, dots = [], [], []
        if len(colours) > _MOST_NAMED:
            named = _standing_out(curves, pooling_of(self.tree)["control"])
            if (response := response_of(self.tree)) is not None:
                leading = [name for name in group_styles(response) if name in curves]
                named = {name: colours[name] for name in leading[:_MOST_NAMED]} or named
            colours = named
            others = curves.drop(columns=list(colours)).to_numpy().T
            x, y = (
                np.c_[z, np.full(len(z), np.nan)].ravel() for z in (self.time + 0 * others, others)
            )
            lines.append(c.line(x, y, c.PALE, f"{len(others)} other groups", 1.0))
        for label, colour in colours.items():
            part, mean = members[label], curves[label].to_numpy()
            if len(members) <= 4:
                bands.append(c.band(self.time, part.min(), part.max(), colour, opacity=0.13))
            lines.append(
                c.line(self.time, mean, colour, f"{c.shortened(label)} (n = {len(part)})", 2.0)
            )
            if label in taus:
                dots.append((taus[label], np.interp(taus[label], self.time, mean)))
        y_range = c.limits(*(m.y for m in lines + bands), *(np.asarray(m.upper) for m in bands))
        events = sorted(
            {hour for part in events_by_experiment(self.tree).values() for hour in part}
        )
        marks = [*bands, *lines, *_event_marks(events, y_range)]
        if dots:
            x, y = np.transpose(dots)
            marks.append(c.symbols(x, y, "◆", c.VERMILLION, "pooled tau"))
        title = f"Mean curves by {' and '.join(self.columns)}" if self.columns else "Mean curve"
        label = value_label(group(self.tree, "plate"))
        return Chart(title, TIME, label, marks, c.limits(self.time, margin=0.01), y_range)


def _standing_out(curves: pd.DataFrame, control: str | None) -> dict[str, str]:
    """Colours for the control, and for the few groups that lie furthest from it."""
    named = {control: c.INK} if control is not None and control in curves else {}
    usual = curves[control] if named else curves.median(axis=1)
    distance = (curves.drop(columns=list(named)).sub(usual, axis=0) ** 2).mean()
    furthest = distance.nlargest(_MOST_NAMED - 1).index
    return dict(zip(furthest, c.colours(len(furthest)), strict=True)) | named


def _resampled(time: np.ndarray, value: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Medians of the readings about each hour of ``clock``, which also drops lone spikes."""
    known = np.isfinite(time) & np.isfinite(value)
    if not known.any():
        return np.full(clock.size, np.nan)
    width = max(3, int(known.sum()) // clock.size | 1)
    smooth = pd.Series(value[known]).rolling(width, center=True, min_periods=1).median()
    return np.interp(clock, time[known], smooth, left=np.nan, right=np.nan)


def _event_marks(hours: Sequence[float], y_range: c.Limits) -> list[c.Mark]:
    return [c.events(hours, y_range)] if hours else []
