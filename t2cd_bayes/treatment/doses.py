"""Hill curves through each series of doses, and why a series has no EC50 if it has none."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from t2cd_bayes.plate import sorted_labels
from t2cd_bayes.results.tables import LEVELS, estimate
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws, stream
from t2cd_bayes.treatment.bands import centre_and_error, simultaneous_bands
from t2cd_bayes.treatment.differences import Differences
from t2cd_bayes.treatment.sampling import Problem, sample_problem

NAMES = ("ec50", "max_effect", "slope", "ic50")
_LEAST_DOSES = 4
# A step back counts against a Hill curve if it is clear, and this share of the range. A low dose
# often lies a little on the other side of zero.
_REVERSAL, _REVERSAL_FROM_ZERO = 0.2, 1 / 3
# The effect has levelled off if the highest dose adds less than this share of it.
_PLATEAU = 0.15
# An interval whose ends differ by more than this factor determines nothing.
_WIDEST = 30


@dataclass(frozen=True)
class DoseSeries:
    """One series at one hour. Dose zero is its own if it has one, and otherwise the control."""

    name: str
    hours: float
    unit: str
    cells: pd.DataFrame
    """Each one's ``experiment`` and ``dose``."""
    change: np.ndarray
    control: np.ndarray
    """These two are over (draw, cell): the cell's, and that of its experiment's control."""

    @classmethod
    def of(cls, found: Differences, name: str, hours: float) -> "DoseSeries":
        groups = found.aligned[["series", "dose", "unit", "reference"]].to_pandas()
        groups = groups[groups["series"] == name].sort_values("dose")
        reference, rows = groups["reference"].iloc[0], []
        for experiment in found.experiments_of(reference):
            control = found.at(experiment, reference, [hours])[:, 0]
            own = {
                dose: found.at(experiment, group, [hours])[:, 0]
                for group, dose in groups["dose"].items()
                if (experiment, group) in found.cells
            }
            own = {dose: x for dose, x in own.items() if np.isfinite(x + control).all()}
            if any(own):
                rows += [
                    (experiment, dose, x, control) for dose, x in ({0.0: control} | own).items()
                ]
        cells = pd.DataFrame([row[:2] for row in rows], columns=["experiment", "dose"])
        change, control = (np.array([row[i] for row in rows], float).T for i in (2, 3))
        return cls(name, hours, groups["unit"].iloc[-1], cells, change, control)

    @property
    def doses(self) -> np.ndarray:
        """Those above zero."""
        return np.unique(self.cells["dose"][self.cells["dose"] > 0])

    def less(self, other: np.ndarray, doses: np.ndarray) -> np.ndarray:
        """Over (draw, dose): the mean over the experiments of the change less ``other``."""
        apart, dose = self.change - other, self.cells["dose"].to_numpy()
        return np.column_stack([apart[:, dose == x].mean(axis=1) for x in doses])

    @property
    def zero(self) -> np.ndarray:
        """For each cell, the column of its experiment's dose zero."""
        return self.cells.reset_index().groupby("experiment")["index"].transform("min").to_numpy()

    @cached_property
    def effects(self) -> np.ndarray:
        """Over (draw, dose above zero): each less dose zero."""
        return self.less(self.change[:, self.zero], self.doses)

    def problem(self, spec: Specification) -> Problem:
        found, error = centre_and_error(self.change)
        experiment, names = pd.factorize(self.cells["experiment"])
        dose, ends = self.cells["dose"].to_numpy(float), np.log(self.doses[[0, -1]])
        effect = found - found[self.zero]
        data = {
            "estimate": found,
            "error": error,
            "experiment": experiment.astype("int64"),
            "dosed": 1.0 * (dose > 0),
            "log_dose": np.log(np.where(dose > 0, dose, 1)),
            "first": found[np.unique(self.zero)],
            "extent": np.array(np.abs(effect).max() + error.max()),
            "middle": np.array(ends.mean()),
            "width": np.array(max(np.ptp(ends), 1.0)),
        }
        greatest = effect[np.abs(effect).argmax()]
        start = {
            "level": data["first"],
            "max_effect": np.array(greatest),
            "ec50": data["log_dose"][np.abs(effect - greatest / 2).argmin()],
            "slope": np.zeros(()),
            "departure": np.zeros(names.size),
            "misfit": np.zeros(()),
        }
        labels = [f"{name}:{x:g}" if name else f"{x:g}" for name, x in self.cells.to_numpy()]
        return Problem("hill", spec, data, {"experiment": list(names), "cell": labels}, start)


def hill(dose: np.ndarray, ec50: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The share of the greatest effect, with the doses along a new last axis."""
    return expit(slope[..., None] * (np.log(dose) - np.log(ec50)[..., None]))


def _objections(every: list[DoseSeries]) -> list[str]:
    """For each series, why no Hill curve is fitted to it. Empty if one is."""
    enough = {i: x.effects for i, x in enumerate(every) if x.doses.size >= _LEAST_DOSES}
    bands, found = simultaneous_bands(enough), []
    for number, series in enumerate(every):
        if number not in bands:
            found.append(f"A Hill curve needs at least {_LEAST_DOSES} doses with readings.")
        elif not bands[number].clear.any():
            found.append("No dose differs clearly from dose zero, so there is no effect to halve.")
        elif _turns_back(series.effects):
            found.append("The response is not monotone in dose.")
        else:
            found.append("")
    return found


def _turns_back(effects: np.ndarray) -> bool:
    middle = np.median(effects, axis=0)
    rising = np.pad(effects, ((0, 0), (1, 0))) * np.sign(middle[np.abs(middle).argmax()])
    lower, higher = np.triu_indices(rising.shape[1], 1)
    back, error = centre_and_error(rising[:, lower] - rising[:, higher])
    large = np.where(lower, _REVERSAL, _REVERSAL_FROM_ZERO) * np.ptp(np.median(rising, axis=0))
    least = np.maximum(ndtri(1 - 0.05 / lower.size) * error, large)
    return bool((back > least).any())


def _why_no_ec50(ec50: np.ndarray, doses: np.ndarray, effects: np.ndarray) -> str:
    """Empty if the doses determine it. The reason is read from the doses, and not the curve."""
    low, high = np.quantile(ec50, LEVELS[1:])
    if doses[0] <= low and high <= min(doses[-1], _WIDEST * low):
        return ""
    middle = np.median(effects, axis=0)
    share = middle / middle[np.abs(middle).argmax()]
    if share[0] > 0.4:
        return "The lowest dose has about half of the effect or more, so EC50 may lie below it."
    if share[-1] - share[-2] > _PLATEAU:
        return "The effect has not levelled off by the highest dose, so EC50 may lie above it."
    return "The effect levels off, but the doses scatter too much to say where it is half."


def _ic50(series: DoseSeries, draws: Draws) -> np.ndarray:
    """The dose at which the readings are half of the control's; infinite if none is."""
    first = np.unique(series.zero)
    own_zero = (series.change != series.control).any(axis=0)[first]
    control = 1 + np.where(own_zero, series.control[:, first], draws["level"])
    size = 1 + draws["departure"] - draws["departure"].mean(axis=1, keepdims=True)
    effect = (size / control).mean(axis=1) * draws["max_effect"]
    share = (0.5 - ((1 + draws["level"]) / control).mean(axis=1)) / effect
    reached = (share > 0) & (share < 1)
    odds = np.where(reached, share, 0.5) / np.where(reached, 1 - share, 0.5)
    return np.where(reached, draws["ec50"] * odds ** (1 / draws["slope"]), 1e300)


def fit_hill(
    series: DoseSeries, spec: Specification, relative: bool, rng: np.random.Generator
) -> tuple[dict[str, float | str], Draws]:
    """The columns of ``dose_response.csv`` that have a value, and the draws if there is an EC50."""
    doses, effects = series.doses, series.effects
    found = sample_problem(series.problem(spec), rng, 1)
    draws = {name: x.astype(float) for name, x in found.draws.items()}
    draws |= {name: np.exp(draws[name]) for name in ("ec50", "slope")}
    notes = [_why_no_ec50(draws["ec50"], doses, effects)]
    given = [] if notes[0] else list(NAMES[:3])
    if given and not found.diagnostics.converged:
        notes.append("The Hill curve's chains did not converge, so its intervals are rough.")
    if relative:
        draws["ic50"] = _ic50(series, draws)
        low, high = np.quantile(draws["ic50"], LEVELS[1:])
        if doses[0] <= low and high <= doses[-1]:
            given.append("ic50")
        elif given:
            notes.append("There is no IC50: the doses do not clearly cross 50% of the control.")
    columns = {key: x for name in given for key, x in estimate(name, draws[name]).items()}
    return {**columns, "note": " ".join(notes).strip()}, {} if notes[0] else draws


def _drawn(series: DoseSeries, draws: Draws) -> list[pd.DataFrame]:
    """What the chart shows: each dose less the control, and the curve."""
    own_zero = (series.change != series.control)[:, series.zero].any()
    doses = np.r_[0, series.doses] if own_zero else series.doses
    parts = {"dose": (doses, series.less(series.control, doses))} if doses.size else {}
    if draws:
        fine, first = np.geomspace(series.doses[0], series.doses[-1], 40), np.unique(series.zero)
        level = (draws["level"] - np.median(series.control[:, first], axis=0)).mean(axis=1)
        effect = draws["max_effect"][:, None] * hill(fine, draws["ec50"], draws["slope"])
        parts["curve"] = fine, level[:, None] + effect
    columns = ("difference", "difference_lo", "difference_hi")
    return [
        pd.DataFrame(np.quantile(values, LEVELS, axis=0).T, columns=columns).assign(
            group=series.name, hours=series.hours, kind=kind, dose=dose
        )
        for kind, (dose, values) in parts.items()
    ]


def series_at(found: Differences, name: str, hours: float | None) -> DoseSeries:
    """By default at the end, or for a series that ends early, as late as it has enough doses."""
    if hours is not None:
        return DoseSeries.of(found, name, hours)
    backwards = (DoseSeries.of(found, name, hour) for hour in found.hours[::-1])
    at_end = next(backwards)
    doses = found.aligned["dose"].values[found.aligned["series"].values == name]
    if at_end.doses.size >= min(_LEAST_DOSES, int((doses > 0).sum())):
        return at_end
    return next((x for x in backwards if x.doses.size >= _LEAST_DOSES), at_end)


def series_of(found: Differences, hours: list[float]) -> list[DoseSeries]:
    """Each series at each of ``hours``, or else at its end."""
    names = sorted_labels(set(found.aligned["series"].values.tolist()) - {""})
    wanted: list[float | None] = [*hours] or [None]
    return [series_at(found, name, hour) for name in names for hour in wanted]


def dose_tables(
    every: list[DoseSeries], spec: Specification, relative: bool, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """``dose_response.csv``, and the points and curves of its charts."""
    rows, drawn = [], []
    for series, objection in zip(every, _objections(every), strict=True):
        columns: dict[str, float | str] = {"note": objection}
        draws: Draws = {}
        if not objection:
            columns, draws = fit_hill(series, spec, relative, stream(seed, series.name, "hill"))
        rows.append({"group": series.name, "hours": series.hours, "unit": series.unit} | columns)
        drawn += _drawn(series, draws) if len(series.cells) else []
    estimates = (name + end for name in NAMES for end in ("", "_lo", "_hi"))
    table = pd.DataFrame(rows, columns=["group", "hours", "unit", *estimates, "note"])
    return table, pd.concat(drawn, ignore_index=True) if drawn else pd.DataFrame()
