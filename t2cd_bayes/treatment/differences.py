"""From the cells' draws to the response's tables: each group less its control."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.draws import stream
from t2cd_bayes.result.tables import estimate
from t2cd_bayes.specs import Specification
from t2cd_bayes.treatment.bands import (
    Band,
    common_effect,
    described,
    mean_over_hours,
    simultaneous_bands,
)
from t2cd_bayes.treatment.comparison import Comparison

type Cells = dict[tuple[str, str], np.ndarray]
"""By experiment and group, the change over (draw, hours)."""


def _mean(parts: Iterable[np.ndarray]) -> np.ndarray:
    """It lies between its parts, and is missing wherever one of them is."""
    return np.mean(list(parts), axis=0)


@dataclass(frozen=True, eq=False)
class Differences:
    aligned: xr.Dataset
    cells: Cells
    suffix: str = ""

    @property
    def hours(self) -> np.ndarray:
        return self.aligned[f"hours{self.suffix}"].values

    @property
    def width(self) -> np.ndarray:
        return self.aligned[f"width{self.suffix}"].values

    @cached_property
    def references(self) -> dict[str, str]:
        """Each group's control. The controls themselves are left out."""
        pairs = self.aligned["reference"].to_series().items()
        return {str(name): reference for name, reference in pairs if name != reference}

    def experiments_of(self, *groups: str) -> list[str]:
        """Those that have all these groups."""
        names = self.aligned["experiment"].values.tolist()
        return [name for name in names if all((name, group) in self.cells for group in groups)]

    def own(self, experiment: str, group: str) -> np.ndarray:
        return self.cells[experiment, group] - self.cells[experiment, self.references[group]]

    @cached_property
    def bands(self) -> dict[str, Band]:
        """Of each group's mean over the experiments that had it."""
        return simultaneous_bands(
            {
                group: _mean(self.own(name, group) for name in self.experiments_of(group))
                for group in self.references
            }
        )

    @cached_property
    def own_bands(self) -> dict[tuple[str, str], Band]:
        """By experiment and group. Each experiment is judged as if it stood alone."""
        names = self.aligned["experiment"].values.tolist()
        bands: dict[tuple[str, str], Band] = {}
        if len(names) == 1:
            return {(names[0], group): band for group, band in self.bands.items()}
        for name in names:
            present = [group for group in self.references if (name, group) in self.cells]
            bands |= simultaneous_bands({(name, x): self.own(name, x) for x in present})
        return bands

    def effects(self, group: str) -> np.ndarray:
        """Over (draw, experiment): the mean over the hours that all its experiments have."""
        shared = 0 * self.bands[group].middle
        parts = (self.own(name, group) + shared for name in self.experiments_of(group))
        return np.column_stack([mean_over_hours(part, self.width) for part in parts])

    def at(self, experiment: str, group: str, hours: list[float]) -> np.ndarray:
        """A cell over (draw, ``hours``), between two bins that both have readings."""
        draws, place = self.cells[experiment, group], np.arange(self.hours.size)
        at = np.interp(hours, self.hours, place)
        low, high = draws[:, np.floor(at).astype(int)], draws[:, np.ceil(at).astype(int)]
        own = (self.aligned["in_experiment"] == experiment) & (self.aligned["belongs_to"] == group)
        read = self.aligned["time"].values[self.aligned["level"][own.values].notnull().any("well")]
        # An hour in a pause of the whole plate lies between two bins, and far from any reading.
        after = np.searchsorted(read, hours).clip(1, read.size - 1)
        away = np.minimum(abs(read[after] - hours), abs(read[after - 1] - hours))
        known = away <= np.maximum(np.diff(read[read >= 0]).min(), 0.06 * np.array(hours))
        return np.where(known, low + at % 1 * (high - low), np.nan)


def curves_table(found: Differences) -> pd.DataFrame:
    """``response.csv``."""
    names = ({"group": group, "reference": x} for group, x in found.references.items())
    parts = [
        pd.DataFrame(row | {"hours": found.hours} | found.bands[row["group"]].columns("difference"))
        for row in names
    ]
    return pd.concat(parts, ignore_index=True)


def _row(found: Differences, group: str, experiments: list[str], band: Band) -> dict[str, Any]:
    aligned = found.aligned
    own = (aligned["belongs_to"] == group) & aligned["in_experiment"].isin(experiments)
    return {
        "group": group,
        "reference": found.references[group],
        "n_wells": int(own.sum()),
        "n_experiments": len(experiments),
        **described(band, found.hours, found.width),
    }


def experiments_table(found: Differences) -> pd.DataFrame:
    """``response_experiments.csv``."""
    bands = found.own_bands.items()
    return pd.DataFrame([{"experiment": e} | _row(found, g, [e], band) for (e, g), band in bands])


def summary_table(
    found: Differences, before: Differences | None, spec: Specification, seed: int
) -> pd.DataFrame:
    """``response_summary.csv``, without its flags and notes."""
    rows, blank = [], np.full(1, np.nan)
    for group, band in found.bands.items():
        names, effects, common = found.experiments_of(group), found.effects(group), blank
        if len(names) > 1 and np.isfinite(effects).all():
            prior = spec.hyperparameters["response_common"]
            common = common_effect(effects, prior, stream(seed, group, "common"))
        earlier = mean_over_hours(before.bands[group].draws, before.width) if before else blank
        rows.append(
            _row(found, group, names, band)
            | {"n_clear": sum(bool(found.own_bands[x, group].outside.any()) for x in names)}
            | estimate("common", common)
            | estimate("before", earlier)
        )
    return pd.DataFrame(rows)


def at_table(found: Differences, hours: list[float]) -> pd.DataFrame:
    """``response_at.csv``. Its bands are simultaneous over the groups and these hours."""
    differences, percents = {}, {}
    for group, reference in found.references.items() if hours else ():
        pairs = [
            (found.at(name, group, hours), found.at(name, reference, hours))
            for name in found.experiments_of(group)
        ]
        differences[group] = _mean(own - control for own, control in pairs)
        percents[group] = _mean(100 * (1 + own) / (1 + control) for own, control in pairs)
        if not found.aligned.attrs["relative"]:
            percents[group] *= np.nan
    parts, of_control = [], simultaneous_bands(percents)
    for group, band in simultaneous_bands(differences).items():
        names = {"group": group, "reference": found.references[group], "hours": hours}
        numbers = band.columns("difference") | of_control[group].columns("percent_of_control")
        parts.append(pd.DataFrame(names | {"clear": band.outside} | numbers))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def interaction_tables(
    found: Differences, comparison: Comparison
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """``response_interaction.csv``, and the interactions' curves.

    ``background`` is the mean by which the control of that background differs from the reference's.
    """
    groups = found.aligned[["treatment", "background"]].to_pandas().loc[list(found.references)]
    own: dict[tuple[str, str], dict[str, np.ndarray]] = {}
    backgrounds = {}
    for group, (treatment, level) in groups.iterrows() if comparison.within else ():
        twin = f"{treatment} / {comparison.level}"
        if level != comparison.level and (names := found.experiments_of(group, twin)):
            own[treatment, level] = {x: found.own(x, group) - found.own(x, twin) for x in names}
            control, other = found.references[group], found.references[twin]
            backgrounds[treatment, level] = _mean(
                found.cells[x, control] - found.cells[x, other] for x in names
            )
    clear_in: Counter[tuple[str, str]] = Counter()
    for name in found.aligned["experiment"].values.tolist():
        alone = simultaneous_bands({key: x[name] for key, x in own.items() if name in x})
        clear_in.update(key for key, band in alone.items() if band.outside.any())
    rows, parts = [], []
    for key, band in simultaneous_bands({k: _mean(x.values()) for k, x in own.items()}).items():
        labels = {"group": key[0], "within": key[1], "against": comparison.level}
        background = mean_over_hours(backgrounds[key] + 0 * band.middle, found.width)
        rows.append(
            labels
            | described(band, found.hours, found.width)
            | estimate("background", background)
            | {"n_experiments": len(own[key]), "n_clear": clear_in[key]}
        )
        parts.append(pd.DataFrame(labels | {"hours": found.hours} | band.columns("difference")))
    return pd.DataFrame(rows), pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def wells_table(aligned: xr.Dataset) -> pd.DataFrame:
    """``response_wells.csv``. The controls come first, and then each group's wells together."""
    groups = [*aligned["reference"].values.tolist(), *aligned["any_group"].values.tolist()]
    order = np.argsort([*map(groups.index, aligned["belongs_to"].values)], kind="stable")
    table = pd.DataFrame(aligned["level"].values[order].T, columns=aligned["well"].values[order])
    table.insert(0, "hours", aligned["time"].values, allow_duplicates=True)
    return table
