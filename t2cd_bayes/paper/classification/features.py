"""Each well's features. None of them looks at another well, or at a label."""

import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import t2cd_bayes
from t2cd_bayes.errors import InputError, UnusableWell
from t2cd_bayes.paper.mle.well_estimates import plate_estimates
from t2cd_bayes.plate import listed, readings, split_names
from t2cd_bayes.preparation import Preparation, checked_span
from t2cd_bayes.preparation.grid import usual_interval
from t2cd_bayes.results.tree import own_draws
from t2cd_bayes.results.well_table import flagged, well_table
from t2cd_bayes.specs import specification
from t2cd_bayes.support.wording import joined

FEATURE_SETS = ("original", "single", "step", "sigmoid", "posterior", "equilibrium")
FROM_A_FIT = ("posterior", "equilibrium")
ORIGINAL = ("at_mark", "maximum", "final")
ESTIMATED = ("tau", "d")
# What replicates agree on, even where their readings are too few for d.
EQUILIBRIUM = ("log_level", "log_nu", "late_slope")
# These join them only where they help. In a short equilibrium they are mostly their priors.
OPTIONAL = ("d", "tau", "relative_drift")
SMOOTHING = 5
DRAWS = 200
# Intervals are the same if their logs differ by less than this.
_SAME_INTERVAL = 0.15
_NOT_OF_THE_MODEL = ("name", "description", "sampler", "tau_range")


@dataclass(frozen=True)
class Extraction:
    """How features are computed. A classifier keeps it, to treat a new plate the same way."""

    mark: float = 17.0
    tau_range: tuple[float, float] | None = None
    window: tuple[float, float] | None = None
    model: dict[str, Any] = field(default_factory=lambda: specification().to_dict())
    interval: float | None = None
    """The hours between the readings that were fitted. d and nu depend on it."""
    model_is_gone: bool = False
    """Whether this release no longer has the ``model``, so that only its saved fits will do."""

    def __post_init__(self) -> None:
        if not np.isfinite(self.mark):
            raise InputError(f"--mark must be a number of hours, not {self.mark}.")
        for name in ("tau_range", "window"):
            if (span := getattr(self, name)) is not None:
                object.__setattr__(self, name, checked_span(span, f"--{name.replace('_', '-')}"))


def extraction_of(fit: Any) -> Extraction:
    """The settings that a saved fit was made with."""
    window = json.loads(fit.idata.attrs["preparation"])["window"]
    return Extraction(
        Extraction.mark,
        fit.specification.tau_range,
        window,
        json.loads(fit.idata.attrs["settings"]),
        float(fit.idata["verdicts"]["interval"].median()),
        "successor" in fit.idata.attrs,
    )


def intervals(plate: xr.Dataset) -> np.ndarray:
    """The usual hours between each well's readings."""
    clocks = (readings(plate.isel(well=row))[0] for row in range(plate.sizes["well"]))
    return np.array([usual_interval(x) if x.size and np.ptp(x) else np.nan for x in clocks])


def _by_experiment(plate: xr.Dataset, of_wells: np.ndarray) -> np.ndarray:
    experiments = [name for name, _ in split_names(plate)]
    return pd.Series(of_wells).groupby(experiments).median().dropna().to_numpy()


def _out_of_step(own: np.ndarray, interval: float) -> np.ndarray:
    """Which of these intervals no choice of every nth reading brings to ``interval``."""
    steps = interval / own
    return np.abs(np.log(steps / np.maximum(steps.round(), 1))) > _SAME_INTERVAL


def common_interval(plate: xr.Dataset) -> float | None:
    """The shortest multiple of the sparsest experiment's interval that suits all the others."""
    usual = _by_experiment(plate, intervals(plate))
    if not usual.size:
        return None
    multiples = (count * float(usual.max()) for count in itertools.count(1))
    return next(x for x in multiples if not _out_of_step(usual, x).any())


def _interval_notes(plate: xr.Dataset, how: Extraction) -> np.ndarray:
    """For each well that cannot be brought to the classifier's interval, why not."""
    notes = np.full(plate.sizes["well"], "", dtype=object)
    if how.interval is None:
        return notes
    own = intervals(plate)
    off = _out_of_step(own, how.interval)
    for row in np.flatnonzero(off):
        notes[row] = (
            f"It was read every {60 * own[row]:.3g} min, and the classifier needs a reading every "
            f"{60 * how.interval:.3g} min, since d and nu depend on that."
        )
    if off.any() and (off | np.isnan(own)).all():
        raise InputError(
            f"No well can be labelled. {plate['well'].values[off][0]}: {notes[off][0]} Train a "
            "classifier on wells that were read as these were."
        )
    return notes


def _at_interval(plate: xr.Dataset, how: Extraction) -> float | None:
    """The interval at which to select the wells' readings, unless none is read more often."""
    if how.interval is None or not (how.interval > 1.5 * intervals(plate)).any():
        return None
    return how.interval


def _settings(how: Extraction) -> dict[str, Any]:
    """All that changes a well's own draws, but for the interval."""
    model = json.loads(json.dumps(how.model))
    changing = {name: value for name, value in model.items() if name not in _NOT_OF_THE_MODEL}
    return {
        "tau range": how.tau_range,
        "window": how.window,
        "preparation of the readings": changing.pop("preparation", None),
        "model": changing,
    }


def _require_same_settings(fit: Any, how: Extraction) -> None:
    """Draws from other readings, or from another model, are not the classifier's features."""
    found, wanted = _settings(extraction_of(fit)), _settings(how)
    differing = [name for name in wanted if found[name] != wanted[name]]
    fitted_at = _by_experiment(fit.plate, fit.idata["verdicts"]["interval"].values)
    if how.interval and (np.abs(np.log(fitted_at / how.interval)) > _SAME_INTERVAL).any():
        differing.append("interval")
    if json.loads(fit.idata.attrs["preparation"])["exclude"]:
        differing.append("choice of hours (--exclude)")
    if differing:
        raise InputError(
            f"A saved fit has another {joined(differing)} than the classifier. "
            "Leave out --posterior, so that the wells are fitted with the classifier's settings."
        )


@dataclass(frozen=True, eq=False)
class Features:
    """``values`` is over (well, draw, name). A well that lacks one has NaN, and a note."""

    names: tuple[str, ...]
    values: np.ndarray
    notes: np.ndarray

    @property
    def complete(self) -> np.ndarray:
        return np.isfinite(self.values).all(axis=(1, 2))

    def take(self, names: Sequence[str]) -> np.ndarray:
        return self.values[:, :, [self.names.index(name) for name in names]]

    def of(self, wells: np.ndarray) -> "Features":
        return Features(self.names, self.values[wells], self.notes[wells])


def _in_window(time: np.ndarray, value: np.ndarray, how: Extraction) -> tuple[np.ndarray, ...]:
    first, last = how.window or (-np.inf, np.inf)
    inside = (time >= first) & (time <= last)
    return time[inside], value[inside]


def late_slope(time: np.ndarray, value: np.ndarray, how: Extraction) -> float:
    """The change an hour over the second half of the readings, wherever the well's tau lies."""
    time, value = (x[x.size // 2 :] for x in _in_window(time, value, how))
    return float(np.polyfit(time, value, 1)[0]) if np.unique(time).size > 1 else np.nan


def original_features(time: np.ndarray, value: np.ndarray, how: Extraction) -> np.ndarray:
    """The moving average of five readings: at the mark, at its greatest, and at the end."""
    time, value = _in_window(time, value, how)
    if time.size < SMOOTHING:
        raise UnusableWell(f"Too few readings: {time.size}.")
    if not time[0] <= how.mark <= time[-1]:
        raise UnusableWell(
            f"--mark {how.mark:g} h is outside the readings, {time[0]:.4g}-{time[-1]:.4g} h."
        )
    average = np.convolve(value, np.full(SMOOTHING, 1 / SMOOTHING), "valid")
    middle = time[SMOOTHING // 2 :][: average.size]
    return np.array([average[np.abs(middle - how.mark).argmin()], average.max(), average[-1]])


def names_of(kind: str) -> tuple[str, ...]:
    """The features that a set can choose from."""
    if kind == "equilibrium":
        return (*EQUILIBRIUM, *OPTIONAL)
    return ORIGINAL if kind in ("original", "single") else (*ORIGINAL, *ESTIMATED)


def fits_for(
    plate: xr.Dataset, how: Extraction, fits: Sequence[Any], seed: int, jobs: int | None
) -> Sequence[Any]:
    """The ``fits`` if any are given, and otherwise a new one."""
    for saved in fits:
        _require_same_settings(saved, how)
    if fits:
        return fits
    options: dict[str, Any] = {"model": how.model, "tau_range": how.tau_range, "window": how.window}
    options["interval"] = _at_interval(plate, how)
    return [t2cd_bayes.fit(plate, **options, pool="none", seed=seed, jobs=jobs)]


def _equilibrium_features(level: np.ndarray, slope: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Over (well, 1, name): posterior means. ``draws`` has tau, d, nu and the drift."""
    tau, d, nu, drift = np.moveaxis(draws, -1, 0)
    size = np.abs(level)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        found = np.log(size), np.log(nu), slope[:, None] / size, d, tau, drift / size
    return np.stack(np.broadcast_arrays(*found), axis=-1).mean(axis=1, keepdims=True)


def extract(
    plate: xr.Dataset,
    kind: str,
    how: Extraction,
    *,
    fits: Sequence[Any] = (),
    seed: int = 0,
    jobs: int | None = None,
) -> Features:
    """The features of `names_of`. Those of a fit come from `fits_for`."""
    count = plate.sizes["well"]
    original, notes = np.full((count, 1, len(ORIGINAL)), np.nan), np.full(count, "", dtype=object)
    for row in range(count):
        try:
            original[row] = original_features(*readings(plate.isel(well=row)), how)
        except UnusableWell as error:
            notes[row] = str(error)
    if notes.all():
        raise InputError(f"No well has the original features. {notes[0]}")
    if names_of(kind) == ORIGINAL:
        return Features(ORIGINAL, original, notes)

    other_interval = _interval_notes(plate, how)
    if kind in FROM_A_FIT:
        draws, reasons = _posterior_draws(plate, fits_for(plate, how, fits, seed, jobs))
        estimated = draws[..., : len(ESTIMATED)]
    else:
        preparation = Preparation(window=how.window, interval=_at_interval(plate, how))
        table = plate_estimates(
            plate, kind, tau_range=how.tau_range, preparation=preparation, jobs=jobs, progress=True
        )
        estimated, reasons = table[list(ESTIMATED)].to_numpy()[:, None], table["note"].to_numpy()
    failed = np.isnan(estimated).any(axis=(1, 2))
    if kind == "equilibrium":
        level = original[:, 0, ORIGINAL.index("final")]
        slope = [late_slope(*readings(plate.isel(well=row)), how) for row in range(count)]
        values = _equilibrium_features(level, np.array(slope), draws)
        notes[level == 0] = "Its final level is zero, which has no logarithm."
    else:
        values = np.concatenate([original.repeat(estimated.shape[1], axis=1), estimated], axis=-1)
    values[other_interval != ""] = np.nan
    notes = np.where(failed, reasons, notes)
    return Features(names_of(kind), values, np.where(other_interval != "", other_interval, notes))


def _fingerprint(plate: xr.Dataset, row: int) -> bytes:
    return np.array(readings(plate.isel(well=row))).tobytes()


def _posterior_draws(plate: xr.Dataset, fits: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Draws from before any pooling, since pooled ones can carry the label.

    Wells are matched by their readings: every plate has an A01.
    """
    known = {}
    for fit in fits:
        own = own_draws(fit.idata)
        # A well with no change point had settled by its first reading.
        own["tau"] = own["tau"].fillna(fit.idata["prepared"]["time"].min("slot"))
        own = own.assign(drift=own.get("drift", 0 * own["d"]))[[*ESTIMATED, "nu", "drift"]]
        draws = own.to_dataarray("name").reindex(well=fit.plate["well"].values)
        flat = draws.transpose("well", "chain", "draw", "name").to_numpy()
        flat = flat.reshape(len(flat), -1, draws.sizes["name"])
        thinned = flat[:, np.arange(DRAWS) * flat.shape[1] // DRAWS]
        summary = well_table(fit.idata).set_index("well")
        notes = summary["note"]
        # The draws carry each well's uncertainty. Those of an empty well or a failed fit do not.
        thinned[(~summary["grew"] | flagged(summary, "not_converged")).to_numpy()] = np.nan
        for row, well in enumerate(fit.plate["well"].values):
            known[_fingerprint(fit.plate, row)] = thinned[row], notes[well]
    keys = [_fingerprint(plate, row) for row in range(plate.sizes["well"])]
    if absent := [w for w, key in zip(plate["well"].values, keys, strict=True) if key not in known]:
        raise InputError(
            f"No saved fit has the readings of {listed(absent)}. Give a --posterior for every "
            "file, fitted to the same quantity and frequency."
        )
    found, reasons = zip(*(known[key] for key in keys), strict=True)
    return np.array(found), np.array(reasons, dtype=object)
