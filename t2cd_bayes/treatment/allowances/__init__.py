"""What else than the treatment can set a group apart from its control.

Replicates in neighbouring wells share their handling, their place and their past, so their scatter
cannot reveal these. Each gets a term with median zero, whose sd at each hour is read from the
plate. The terms widen the intervals, and move no estimate.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, ndtri

from t2cd_bayes.support.draws import Draws
from t2cd_bayes.treatment.allowances.course import course_sd
from t2cd_bayes.treatment.allowances.experiment import Experiment
from t2cd_bayes.treatment.allowances.handling import handling_sd
from t2cd_bayes.treatment.allowances.place import place_sd, positions


def with_allowances(aligned: xr.Dataset, plate: xr.Dataset, cells: pd.MultiIndex) -> xr.Dataset:
    """``aligned`` with the terms' sds. That of a place has the sign in which it moves a cell."""
    aligned = aligned.assign(position=positions(aligned, plate))
    handling, course, place = {}, {}, {}
    for name in aligned["experiment"].values.tolist():
        experiment = Experiment.of(aligned, name)
        handling[name] = handling_sd(experiment)
        course[name] = course_sd(experiment)
        place[name] = place_sd(experiment)
    return aligned.assign(
        handling_sd=(("cell", "hours"), [handling[name][group] for name, group in cells]),
        course_sd=(("cell", "way", "hours"), [course[name][group] for name, group in cells]),
        place_sd=(("cell", "direction", "hours"), [place[name][group] for name, group in cells]),
        cell_group=("cell", aligned.indexes["any_group"].get_indexer(cells.get_level_values(1))),
    )


@dataclass(frozen=True, eq=False)
class Allowances:
    """Experiments often repeat a layout, so a group's terms are the same draws in all of them."""

    handling: np.ndarray
    """Over (cell, hours)."""
    course: np.ndarray
    """Over (cell, way, hours): the sd downwards, and upwards."""
    place: np.ndarray
    """Over (cell, direction, hours)."""
    group: np.ndarray
    """Each cell's number in ``any_group``."""

    @classmethod
    def saved(cls, aligned: xr.Dataset) -> "Allowances":
        names = ("handling_sd", "course_sd", "place_sd", "cell_group")
        return cls(*(aligned[name].values for name in names))

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """The readings cannot tell a term from a cell's mean, so its posterior is its prior."""
        groups = self.group.max() + 1
        sizes = {"handling": groups, "course": groups, "place": self.place.shape[1]}
        # Evenly spaced quantiles in random order, so that chance does not move a wide median.
        normal = ndtri((np.arange(count) + 0.5) / count).astype(np.float32)[:, None]
        return {name: rng.permuted(normal.repeat(n, axis=1), axis=0) for name, n in sizes.items()}

    def artefact(self, draws: Draws, cell: int) -> np.ndarray:
        """Over (draw, hours): the part of a cell's change that is not the treatment's doing."""
        handling = np.outer(draws["handling"][:, self.group[cell]], self.handling[cell])
        score, (down, up) = draws["course"][:, self.group[cell], None], self.course[cell]
        course = score * (down + (up - down) * expit(2 * score))
        return (handling + course + draws["place"] @ self.place[cell]).astype(np.float32)
