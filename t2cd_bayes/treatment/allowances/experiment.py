"""One experiment's aligned wells, as the tables that the allowances are read from."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from t2cd_bayes.preparation.artefacts import MAD_TO_SD

# A faulty well counts as if it lay this many sds from its replicates.
_FAR = 3.0
# The median of a few wells has about this many times the variance of their mean.
_MEDIAN = 1.35


@dataclass(frozen=True, eq=False)
class Experiment:
    wells: xr.Dataset
    """The part of ``aligned`` that holds its wells and its clock."""

    @classmethod
    def of(cls, aligned: xr.Dataset, name: str) -> "Experiment":
        wells = aligned.isel(well=aligned["in_experiment"].values == name)
        return cls(wells.isel(time=np.isfinite(wells["level"].values).any(axis=0)))

    @property
    def hours(self) -> np.ndarray:
        """Of the bins."""
        return self.wells["hours"].values

    @property
    def relative(self) -> bool:
        return bool(self.wells.attrs["relative"])

    @property
    def groups(self) -> np.ndarray:
        """Each well's."""
        return self.wells["belongs_to"].values

    @cached_property
    def references(self) -> dict[str, str]:
        """Each group's control. A control is its own."""
        return self.wells["reference"].to_series()[np.unique(self.groups)].to_dict()

    @cached_property
    def readings(self) -> pd.DataFrame:
        """Over (well, time): the change from the baseline at every reading."""
        return self.wells["level"].to_pandas() - self.relative

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Over (group, time): the median of `readings`."""
        return self.readings.groupby(self.groups).median()

    def less_control(self, values: pd.Series) -> "Measurement":
        """Each group's median of its wells' ``values``, less its control's.

        Without replicates, the scatter of all the wells stands in for theirs.
        """
        cells = values.groupby(self.groups)
        middle, size = cells.median(), cells.transform("count")
        left = ((values - cells.transform("mean")) * np.sqrt(size / (size - 1)))[size > 1]
        freedom = values.count() - middle.count()
        if not freedom:
            left, freedom = values - values.median(), values.count() - 1
        count = cells.count().clip(lower=1)
        variance = np.mean(without_outliers(left) ** 2) / count * np.where(count > 2, _MEDIAN, 1)
        controls = [self.references[group] for group in middle.index]
        error = np.sqrt(variance + variance[controls].values)
        return Measurement((middle - middle[controls].values).values, error.values, freedom)


class Measurement(NamedTuple):
    """Values with their standard errors, and the degrees of freedom of those."""

    value: np.ndarray
    error: np.ndarray
    freedom: np.ndarray | int

    def least(self, p: float) -> np.ndarray:
        """The size that it has at least, at this one-sided p-value. Zero if it is missing."""
        return np.fmax(np.abs(self.value) + stdtrit(self.freedom, p) * self.error, 0)

    def beyond_chance(self, p: float) -> np.ndarray:
        """The value where it differs from zero at this one-sided p-value, and elsewhere zero."""
        return np.where(self.least(p) > 0, self.value, 0)


def without_outliers[Table: (pd.Series, pd.DataFrame)](left: Table) -> Table:
    """Residuals over the wells, in which a faulty well's are cut down to a sound one's."""
    far = _FAR * MAD_TO_SD * left.abs().median()
    return left.where(~(left.abs() > far), np.sign(left) * far)
