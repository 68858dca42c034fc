"""A group's earlier course: it may have been leaving its control already, or be late to grow."""

import numpy as np
import pandas as pd

from t2cd_bayes.treatment.allowances.experiment import Experiment, Measurement

# Trends are taken over the last hours before the treatment: this many, twice as many, and so on,
# but over at least this many readings.
_SHORTEST_HOURS, _LEAST_READINGS = 1.5, 3
# A trend that is older than this many hours counts only if it has held ever since.
_RECENT_HOURS = 6.0
# It may go on for this many times as long as it has held.
_REACH = 3.0
# Groups differed before the treatment at the first of these one-sided p-values. The second will do
# for a trend that has held since, and on a plate where this share of the groups meets the first.
_SURE_P, _LIKELY_P, _MANY = 0.001, 0.025, 0.25
# A course that could raise a group could lower it by this share as much, and the reverse.
_OTHER_WAY = 0.2
# The pace of growth is taken over this share of the hours before the treatment.
_PACE_SHARE = 0.15
# A group has not begun to grow if it never had this share of the other's fastest pace. It has
# levelled off if it is down to this share of its own.
_STILL = 0.25


def _differed(apart: Measurement) -> np.ndarray:
    """Each group's difference from its control, or zero where it may be chance."""
    sure = apart.beyond_chance(_SURE_P)
    return apart.beyond_chance(_LIKELY_P) if np.mean(sure != 0) >= _MANY else sure


def _slopes(value: pd.DataFrame) -> pd.Series:
    """Each well's, by least squares."""
    time = value.notna().mul(value.columns.to_numpy(float)).where(value.notna())
    time = time.sub(time.mean(axis=1), axis=0)
    return (time * value).sum(axis=1) / (time**2).sum(axis=1)


def _continued(experiment: Experiment, before: pd.DataFrame) -> np.ndarray:
    """Over (trend, group, bin): how far it would go from its control, if it went on as it had."""
    time = before.columns.to_numpy(float)
    # The baseline lies about one reading before the treatment.
    since = experiment.hours - time[-2]
    found, fastest = [], np.full(len(experiment.references), np.inf)
    span = max(_SHORTEST_HOURS, -time[-_LEAST_READINGS])
    while True:
        gaining = experiment.less_control(_slopes(before.loc[:, time >= -span]))
        rate = _differed(gaining).clip(-fastest, fastest)
        found.append(np.outer(rate, np.minimum(since, _REACH * min(span, -time[0]))))
        if span >= -time[0]:
            return np.array(found)
        # A trend that has slowed will not go on at its earlier rate.
        fastest = np.fmin(fastest, np.abs(gaining.value) + gaining.error)
        if span >= _RECENT_HOURS:
            fastest = np.minimum(fastest, np.abs(gaining.beyond_chance(_LIKELY_P)))
        span *= 2


def _catching_up(own: pd.Series, ahead: pd.Series, gap: float, hours: np.ndarray) -> np.ndarray:
    """How far the curve ``own`` may yet rise, if it is only late. All are in the data's units.

    It may close the ``gap`` to the curve ``ahead`` at that one's pace, as far as that one grew
    through those levels itself, and less as it has levelled off.
    """
    lag = max(round(_PACE_SHARE * own.size), 1)
    own_pace, pace = (
        (x.diff(lag) / own.index.to_series().diff(lag)).dropna() for x in (own, ahead)
    )
    if own_pace.empty or pace.empty or pace.max() <= 0:
        return 0 * hours
    growing = 1.0
    if own_pace.max() > _STILL * pace.max():
        growing = max(own_pace.iloc[-1] / own_pace.max() - _STILL, 0) / (1 - _STILL)
    grown = ahead.dropna().iloc[-1] - ahead.min()
    return growing * np.minimum(min(gap, grown), pace.max() * hours)


def course_sd(experiment: Experiment) -> dict[str, np.ndarray]:
    """By group, over (way, bin): how far its past alone could lower it, and raise it."""
    readings, hours = experiment.readings, experiment.hours
    before = readings.loc[:, readings.columns <= 0]
    if before.shape[1] < _LEAST_READINGS:
        return dict.fromkeys(experiment.references, np.zeros((2, hours.size)))
    baseline = experiment.wells["baseline"].to_series()
    unit = baseline if experiment.relative else 0 * baseline + 1
    levels = before.mul(unit, axis=0).add(baseline, axis=0).groupby(experiment.groups).median()
    units = unit.groupby(experiment.groups).median()
    continued = _continued(experiment, before)
    gaps = _differed(experiment.less_control(baseline))
    found = {}
    for row, (group, control) in enumerate(experiment.references.items()):
        late, ahead = (group, control) if gaps[row] < 0 else (control, group)
        rise = _catching_up(levels.loc[late], levels.loc[ahead], abs(gaps[row]), hours)
        courses = np.vstack([continued[:, row], -np.sign(gaps[row]) * rise / units[late]])
        ways = np.array([-courses.min(axis=0), courses.max(axis=0)]).clip(0)
        found[group] = np.maximum(ways, _OTHER_WAY * ways[::-1])
    return found
