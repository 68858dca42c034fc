"""From the cells' draws to each group less its control."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.support.draws import Draws
from t2cd_bayes.treatment.allowances import Allowances
from t2cd_bayes.treatment.bands import (
    Band,
    mean_over_hours,
    on_two_controls,
    simultaneous_bands,
    summary_columns,
)
from t2cd_bayes.treatment.components import Components

type Cells = dict[tuple[str, str], np.ndarray]
"""By experiment and group, the change over (draw, hours)."""
type Parts = Mapping[str, np.ndarray]
"""One difference's draws in each experiment that has it."""


def mean_of(parts: Iterable[np.ndarray]) -> np.ndarray:
    """It lies between its parts, and is missing wherever one of them is."""
    return np.mean(list(parts), axis=0)


@dataclass(frozen=True, eq=False)
class Differences:
    aligned: xr.Dataset
    cells: Cells
    suffix: str = ""

    @classmethod
    def of(cls, components: Components, draws: Draws) -> "Differences":
        """From the model's draws. Each cell is its curve less its artefact."""
        allowances = Allowances.saved(components.aligned)
        curves = components.curves(draws["cell_mean"]).items()
        cells = {name: x - allowances.artefact(draws, n) for n, (name, x) in enumerate(curves)}
        return cls(components.aligned, cells)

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

    def parts(self, group: str) -> Parts:
        return {name: self.own(name, group) for name in self.experiments_of(group)}

    @cached_property
    def _wells_read(self) -> pd.DataFrame:
        """Over (experiment and group, hours)."""
        read = pd.DataFrame(np.isfinite(self.aligned[f"change{self.suffix}"].values))
        return read.groupby([self.aligned[x].values for x in ("in_experiment", "belongs_to")]).sum()

    def judged(
        self, band: Band, parts: Parts, groups: list[str], hours: list[float] | None = None
    ) -> Band:
        """The band of a difference between ``groups`` and their controls, with its verdicts."""
        controls = []
        for name in parts:
            wells = self._wells_read.loc[[(name, self.references[x]) for x in groups]].min()
            controls.append(np.floor(np.interp(hours or self.hours, self.hours, wells)))
        return on_two_controls(band, list(parts.values()), controls)

    @cached_property
    def bands(self) -> dict[str, Band]:
        """Of each group's mean over the experiments that had it."""
        bands = simultaneous_bands({x: mean_of(self.parts(x).values()) for x in self.references})
        return {x: self.judged(band, self.parts(x), [x]) for x, band in bands.items()}

    @cached_property
    def own_bands(self) -> dict[tuple[str, str], Band]:
        """By experiment and group. Each experiment is judged as if it stood alone."""
        names = self.aligned["experiment"].values.tolist()
        if len(names) == 1:
            return {(names[0], group): band for group, band in self.bands.items()}
        bands = {}
        for name in names:
            own = {x: self.own(name, x) for x in self.references if (name, x) in self.cells}
            for group, band in simultaneous_bands(own).items():
                bands[name, group] = self.judged(band, {name: own[group]}, [group])
        return bands

    def allowance(self, term: str, group: str, experiments: Iterable[str]) -> np.ndarray:
        """The sds of a group's ``handling`` or ``course`` in these experiments, over the hours."""
        rows = [list(self.cells).index((name, group)) for name in experiments]
        return self.aligned[f"{term}_sd"].values[rows].mean(axis=0)

    def summary_columns(
        self, band: Band, groups: list[str], experiments: list[str]
    ) -> dict[str, Any]:
        """The columns from ``clear`` to ``end_hi``, for a difference between these groups."""
        # Each of them has a jolt of its own, and so has its control.
        handling = np.sqrt(2 * len(groups)) * self.allowance("handling", groups[0], experiments)
        course = self.allowance("course", groups[0], experiments)
        for subtracted in groups[1:]:
            course = np.hypot(course, self.allowance("course", subtracted, experiments)[::-1])
        return summary_columns(band, self.hours, self.width, handling, course)

    def effects(self, parts: Parts) -> np.ndarray:
        """Over (draw, experiment): the mean over the hours that all the experiments have."""
        shared = 0 * mean_of(part[0] for part in parts.values())
        return np.column_stack([mean_over_hours(x + shared, self.width) for x in parts.values()])

    def at(self, experiment: str, group: str, hours: list[float]) -> np.ndarray:
        """A cell over (draw, ``hours``), between two bins that both have readings."""
        draws, place = self.cells[experiment, group], np.arange(self.hours.size)
        # Rounded, so that an hour typed as 6 is the bin at 5.9999.
        at = np.interp(hours, self.hours, place).round(2)
        low, high = draws[:, np.floor(at).astype(int)], draws[:, np.ceil(at).astype(int)]
        own = (self.aligned["in_experiment"] == experiment) & (self.aligned["belongs_to"] == group)
        read = self.aligned["time"].values[self.aligned["level"][own.values].notnull().any("well")]
        # An hour in a pause of the whole plate lies between two bins, and far from any reading.
        after = np.searchsorted(read, hours).clip(1, read.size - 1)
        away = np.minimum(abs(read[after] - hours), abs(read[after - 1] - hours))
        known = away <= np.maximum(np.diff(read[read >= 0]).min(), 0.06 * np.array(hours))
        return np.where(known, low + at % 1 * (high - low), np.nan)
