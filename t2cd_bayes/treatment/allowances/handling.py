"""The jolt of handling a plate, which differs with the order in which its wells were dosed."""

import numpy as np
import pandas as pd

from t2cd_bayes.preparation.artefacts import noise_sd
from t2cd_bayes.treatment.allowances.experiment import Experiment

# A plate has settled this many hours after it was handled.
SETTLING_HOURS = 2.0
# A group's jolt has this share of the plate's as its sd. Groups of real screens have lain up to
# one and a half of the control's jolts from it.
_SHARE = 0.6
# A detour within this many sds of a curve's noise is no jolt.
_NOISE = 2.0
# A spike in the first reading is the plate's if it shows in the groups above this quantile.
_SHARED = 0.9
# But only up to this share of the baseline, since many groups may have one fast drug.
_LARGEST_SPIKE = 0.1
# It may keep this share of its size for a reading, or for these hours if they are longer.
_LINGERS, _SPIKE_HOURS = 1 / 3, 0.3


def _detour(curve: pd.Series, start: float) -> pd.Series:
    """How far a curve has yet to stray from the line between ``start`` and its settled level."""
    curve = curve.dropna()
    hours, value = curve.index.to_numpy(float), curve.to_numpy()
    first, settled = np.searchsorted(hours, [start, start + SETTLING_HOURS], "right")
    ends = [max(first - 1, 0), min(settled, hours.size - 1)]
    line = np.interp(hours[first:settled], hours[ends], value[ends])
    away = np.abs(value[first:settled] - line) - _NOISE * noise_sd(value)
    return pd.Series(np.maximum.accumulate(away.clip(0)[::-1])[::-1], hours[first:settled])


def _spike(experiment: Experiment, start: float) -> pd.Series:
    """How far many groups leap in the first reading. The control may have been spared."""
    curves, time = experiment.curves, experiment.curves.columns.to_numpy(float)
    first = int(np.searchsorted(time, start, "right"))
    if not 0 < first < time.size - 1 or time[first] > start + SETTLING_HOURS:
        return pd.Series(dtype=float)
    stride = max(round(_SPIKE_HOURS / (time[first + 1] - time[first])), 1)
    three = curves.iloc[:, [first - 1, first, min(first + stride, time.size - 1)]]
    spikes = (three.iloc[:, 1] - three.median(axis=1)).abs()
    baseline = 1 if experiment.relative else curves.abs().max().max()
    size = min(spikes.quantile(_SHARED, "lower"), _LARGEST_SPIKE * baseline)
    hours = time[(time > start) & (time <= start + SETTLING_HOURS)]
    return pd.Series(size * _LINGERS ** (np.arange(hours.size) / stride), hours)


def handling_sd(experiment: Experiment) -> dict[str, np.ndarray]:
    """By group, over the bins. It follows the treatment and each later event."""
    starts, hours = [0.0, *experiment.wells["later_events"].values], experiment.hours
    controls = experiment.curves.loc[sorted(set(experiment.references.values()))]
    jolts = [_spike(experiment, start) for start in starts]
    jolts += [_detour(curve, start) for _, curve in controls.iterrows() for start in starts]
    time = experiment.curves.columns[experiment.curves.columns > 0]
    size = pd.concat([jolt.reindex(time) for jolt in jolts], axis=1).max(axis=1).fillna(0)
    nearest_bin = np.searchsorted((hours[1:] + hours[:-1]) / 2, time)
    binned = size.groupby(nearest_bin).mean()
    sd = _SHARE * np.interp(np.arange(hours.size), binned.index, binned)
    return dict.fromkeys(experiment.references, sd)
