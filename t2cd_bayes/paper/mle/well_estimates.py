"""The estimators over a whole plate, where one bad well never stops the others."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.paper.mle.estimators import METHODS, Estimate, shared_d
from t2cd_bayes.paper.mle.resampling import PARAMETERS, redraw
from t2cd_bayes.paper.mle.scaled import Span, checked_spacing, scale_series
from t2cd_bayes.plate import group_labels, readings
from t2cd_bayes.preparation import Preparation, Series, checked_span, prepare
from t2cd_bayes.support.parallel.workers import run_tasks
from t2cd_bayes.support.time_units import unsuited_knots

NUMBERS = ("tau", "d", "mu", "nu", "loglik", "drift")
INTERVAL = (0.05, 0.95)


@dataclass(frozen=True)
class PlateEstimates:
    """Each well's estimate or the reason why it has none, and what was done to its readings."""

    method: str
    outcomes: dict[str, Estimate | Exception]
    notes: dict[str, str]

    @property
    def fitted(self) -> dict[str, Estimate]:
        return {well: e for well, e in self.outcomes.items() if isinstance(e, Estimate)}

    def table(self) -> pd.DataFrame:
        rows = [
            [well, self.method, *(getattr(outcome, n, np.nan) for n in NUMBERS), self.notes[well]]
            for well, outcome in self.outcomes.items()
        ]
        return pd.DataFrame(rows, columns=["well", "method", *NUMBERS, "note"])

    def pooled(self, groups: Sequence[Sequence[str]]) -> "PlateEstimates":
        """With one d for each of the groups of wells."""
        outcomes = dict(self.outcomes)
        for wells in self._fitted_in(groups):
            if len(wells) > 1:
                shared = shared_d([self.fitted[well] for well in wells])
                outcomes.update(zip(wells, shared, strict=True))
        return PlateEstimates(self.method, outcomes, self.notes)

    def intervals(
        self, groups: Sequence[Sequence[str]], replicates: int, seed: int, jobs: int | None
    ) -> pd.DataFrame:
        """Equal-tailed 90% bootstrap intervals for tau and d; a group is resampled as one."""
        groups, fitted = self._fitted_in(groups), self.fitted
        tasks = [
            ([fitted[well] for well in wells], (seed, zlib.crc32(wells[0].encode()), replicate))
            for wells in groups
            for replicate in range(replicates)
        ]
        draws = [np.full((replicates, len(wells), len(PARAMETERS)), np.nan) for wells in groups]
        for index, result in run_tasks(redraw, tasks, jobs=jobs, label="Bootstrap"):
            if not isinstance(result, Exception):
                draws[index // replicates][index % replicates] = result
        rows: list[tuple] = []
        for wells, drawn in zip(groups, draws, strict=True):
            low, high = np.nanquantile(drawn, INTERVAL, axis=0)
            rows += zip(wells, low[:, 0], high[:, 0], low[:, 1], high[:, 1], strict=True)
        return pd.DataFrame(rows, columns=["well", "tau_lo", "tau_hi", "d_lo", "d_hi"])

    def _fitted_in(self, groups: Sequence[Sequence[str]]) -> list[list[str]]:
        """Sorted, so that a group's random stream does not depend on the order of the wells."""
        kept = (sorted(self.fitted.keys() & set(wells)) for wells in groups)
        return [wells for wells in kept if wells]


def replicate_groups(plate: xr.Dataset, columns: Sequence[str]) -> list[list[str]]:
    """Wells that agree in all of ``columns``. A well with a blank in one of them stands alone."""
    groups: dict[tuple[str, str], list[str]] = {}
    for well, label in group_labels(plate, columns).items():
        groups.setdefault((label, "" if label else str(well)), []).append(str(well))
    return list(groups.values())


def prepare_wells(
    plate: xr.Dataset, preparation: Preparation | None
) -> dict[str, Series | Exception]:
    """Each well's series, or the reason why it has none."""
    if "well" not in plate.dims:
        plate = plate.expand_dims("well")
    wells: dict[str, Series | Exception] = {}
    for row, well in enumerate(plate["well"].values):
        try:
            wells[str(well)] = prepare(*readings(plate.isel(well=row)), preparation)
        except Exception as error:
            wells[str(well)] = error
    return wells


def estimate_wells(
    wells: Mapping[str, Series | Exception],
    method: str,
    *,
    tau_range: Span | None = None,
    knot_spacing: float = 1.0,
    jobs: int | None = None,
    progress: bool = False,
) -> PlateEstimates:
    """Fit wells that are already prepared. One given as an exception keeps that as its note."""
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose {' or '.join(METHODS)}.")
    span = None if tau_range is None else checked_span(tau_range, "--tau-range")
    one = partial(_estimate_well, method, span, checked_spacing(knot_spacing))
    ready = [well for well, series in wells.items() if isinstance(series, Series)]
    label = f"T2CD-{method}" if progress else None
    finished = run_tasks(one, [wells[well] for well in ready], jobs=jobs, label=label)
    results: dict = {**wells, **{ready[index]: result for index, result in finished}}
    outcomes, notes = {}, {}
    for well, result in results.items():
        if isinstance(result, Exception):
            expected = isinstance(result, InputError)
            result = result, str(result) if expected else f"The fit failed: {result!r}."
        outcomes[well], notes[well] = result
    return PlateEstimates(method, outcomes, notes)


def plate_estimates(
    plate: xr.Dataset,
    method: str = "step",
    *,
    tau_range: Span | None = None,
    preparation: Preparation | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The paper's estimates for every well of a plate.

    Parameters
    ----------
    plate : xarray.Dataset
        From `t2cd_bayes.read`.
    method : {"step", "sigmoid"}
        The estimator.
    tau_range : pair of float, optional
        The first and last hour at which tau is sought. By default 10-85% of the run.
    preparation : Preparation, optional
        Which readings to use.
    jobs : int, optional
        The number of cores to use. By default all.
    progress : bool
        Whether to show progress.

    Returns
    -------
    pandas.DataFrame
        One row a well: ``well, method, tau, d, mu, nu, loglik, drift, note``. A well that cannot
        be fitted has NaN for its numbers, and the reason as its note.
    """
    wells = prepare_wells(plate, preparation)
    return estimate_wells(wells, method, tau_range=tau_range, jobs=jobs, progress=progress).table()


def _estimate_well(
    method: str, tau_range: Span | None, knot_spacing: float, series: Series
) -> tuple[Estimate, str]:
    scaled = scale_series(series, tau_range, knot_spacing)
    estimate, notes = METHODS[method](scaled), list(series.notes)
    if wrong := unsuited_knots(knot_spacing, series.time):
        notes.append(f"{wrong}: check the time unit, or set --knot-spacing.")
    if estimate.tau in scaled.time[scaled.starts[[0, -1]]]:
        notes.append("tau is at an end of its range; try a wider --tau-range.")
    return estimate, " ".join(notes)
