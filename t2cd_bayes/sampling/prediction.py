"""Comparing fits of one plate by how well they predict each reading from those before it.

The log predictive densities of a span of readings add up to the log evidence at its end less
that at its start. Both are computed afresh. Reweighting the fit's draws would be quicker, but
fails just where models differ: when the end of a run is unlike the rest.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError, MachineryError, described
from t2cd_bayes.plate import listed
from t2cd_bayes.preparation import Series
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.results.tree import own_draws, pooling_of, require_model
from t2cd_bayes.sampling.partial_evidence import EvidenceTask, partial_evidence
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.parallel.workers import run_tasks

_PREDICTED, _LEAST_BEFORE, _LEAST_UNITS = 0.3, 4, 10


@dataclass(frozen=True)
class _End:
    series: Series
    spec: Specification
    slots: dict[tuple[float, float], int]
    """Of each reading that is predicted, by its time and its value as it was read.

    One fit may have taken a step or a cycle out of the values, and another not.
    """


def _ends(name: str, fit: Any) -> dict[str, _End]:
    """For each well, the last of the readings that are almost surely in its equilibrium."""
    require_model(fit.idata)
    if fit.specification.transition == "sigmoid":
        raise InputError(f"{name} has no predictive densities: a sigmoid gives none.")
    own = own_draws(fit.idata)
    starts = own.get("handover", own["tau"]).fillna(-np.inf)
    ends = {}
    for well in fit.idata["posterior"].indexes["well"]:
        fitted = find_well(fit.idata, well)
        series = fitted.series
        seen = np.flatnonzero(series.observed)
        after = seen[series.time[seen] >= np.quantile(starts.sel(well=well), 0.95, method="higher")]
        last = after[max(after.size - int(_PREDICTED * after.size), _LEAST_BEFORE) :].tolist()
        as_read = np.interp(series.time, *fitted.readings)
        slots = {(series.time[i], as_read[i]): i for i in last}
        ends[well] = _End(series, fitted.under_its_priors.spec, slots)
    return ends


def _spans(series: Series, slots: np.ndarray) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of ``slots`` that no other reading interrupts."""
    seen = np.flatnonzero(series.observed)
    ranks = np.searchsorted(seen, slots)
    for run in np.split(ranks, np.flatnonzero(np.diff(ranks) > 1) + 1):
        yield int(seen[run[0] - 1]) + 1, int(seen[run[-1]]) + 1


def leave_future_out(fits: Mapping[str, Any], jobs: int | None = None) -> pd.DataFrame:
    """Rank fits of one plate by how well they predict each next reading.

    The log predictive density is summed over the readings that all of them predict, which lie late
    in each equilibrium. Each well is sampled again and scored alone, even in a pooled fit. A step
    or a cycle that a fit took out of the readings counts as known.

    Parameters
    ----------
    fits : dict of Fit
        By label.
    jobs : int, optional
        The number of cores to use. By default all.

    Returns
    -------
    pandas.DataFrame
        One row a fit, with its ``elpd`` and its ``difference`` from the best. ``error`` is the
        standard error of that: over the wells, or over parts of them if there are fewer than ten.
        ``n_doubtful`` counts the wells whose score cannot be trusted, and a warning names them.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('leave_future_out takes a dictionary of fits, such as {"ecis": fit}.')
    ends = {name: _ends(name, fit) for name, fit in fits.items()}
    common = {
        well: sorted(set.intersection(*(set(by_well[well].slots) for by_well in ends.values())))
        for well in next(iter(ends.values()))
        if all(well in by_well for by_well in ends.values())
    }
    if not (common := {well: readings for well, readings in common.items() if readings}):
        raise InputError(
            "These fits predict no reading in common. "
            "Fit the same plate, with the same events and window."
        )
    if pooled := [str(x) for x, fit in fits.items() if pooling_of(fit.idata)["pool"] != "none"]:
        warnings.warn(
            f"leave_future_out scores each well alone, so it ignores the pooling of "
            f"{listed(pooled)}. It compares specifications, and not ways of pooling.",
            stacklevel=2,
        )

    rows, tasks = [], {}
    for name in fits:
        for well, readings in common.items():
            end = ends[name][well]
            series, spec = end.series, end.spec
            slots = [end.slots[reading] for reading in readings]
            parts = np.array_split(slots, min(len(slots), math.ceil(_LEAST_UNITS / len(common))))
            settled = int(np.flatnonzero(series.observed[: slots[0]])[-2])
            for part, members in enumerate(parts):
                for span in _spans(series, members):
                    for sign, stop in zip((-1, 1), span, strict=True):
                        tasks[name, well, stop] = EvidenceTask(well, series, spec, stop, settled)
                        rows.append((name, well, part, sign, stop))
    keys, evidence = list(tasks), {}
    for index, result in run_tasks(partial_evidence, list(tasks.values()), jobs=jobs):
        if isinstance(result, Exception):
            name, well, _ = keys[index]
            raise MachineryError(f"Cannot score {well} of {name} ({described(result)}).")
        evidence[keys[index]] = result

    scores: dict[Any, dict[tuple[str, int], float]] = {name: {} for name in fits}
    doubtful: dict[Any, set[str]] = {name: set() for name in fits}
    for name, well, part, sign, stop in rows:
        value, trusted = evidence[name, well, stop]
        scores[name][well, part] = scores[name].get((well, part), 0.0) + sign * value
        doubtful[name] |= set() if trusted else {well}
    for name, wells in doubtful.items():
        if wells:
            warnings.warn(
                f"The score of {name} cannot be trusted for {listed(sorted(wells))}, where "
                "sampling did not settle. Compare the fits without those wells too.",
                stacklevel=2,
            )
    units = pd.DataFrame(scores)
    differences = units.sub(units[units.sum().idxmax()], axis=0)
    found = pd.DataFrame(
        {
            "elpd": units.sum(),
            "difference": differences.sum(),
            "error": differences.std() * np.sqrt(len(units)),
            "n_wells": len(common),
            "n_readings": sum(map(len, common.values())),
            "n_doubtful": {name: len(wells) for name, wells in doubtful.items()},
        }
    )
    return found.rename_axis("model").sort_values("elpd", ascending=False)
