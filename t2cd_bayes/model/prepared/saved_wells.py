"""The wells of a fit, as a plate's model takes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from t2cd_bayes.model.prepared.well_likelihood import WellLikelihood, plate_arrays


@dataclass(frozen=True, eq=False, repr=False)
class SavedWells:
    """What `plate_likelihood` takes. ``names`` and ``layout`` are public."""

    names: list[str]
    layout: pd.DataFrame
    """One row a well. A column of numbers holds floats, and any other is categorical."""
    likelihoods: list[WellLikelihood]

    def __repr__(self) -> str:
        return f"<SavedWells: {len(self.names)} wells; columns {', '.join(self.layout) or 'none'}>"

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        return plate_arrays(self.likelihoods)

    def arrays_for(self, partial: bool) -> dict[str, np.ndarray]:
        """In the paper's model the groups' tau describes the wells, and has no say in their d."""
        return self.arrays if partial else plate_arrays(self.likelihoods, apart=True)

    @property
    def tau_bias_sd(self) -> float:
        """Where on their tops the wells' growth ends is one unknown, which replicates share."""
        return float(
            np.sqrt(np.median([x.top_variance for x in self.likelihoods if x.informs_tau] or 0))
        )

    @property
    def run(self) -> tuple[float, float]:
        """A typical well's first and last hour."""
        first, last = np.median([x.well.time[[0, -1]] for x in self.likelihoods], axis=0)
        return float(first), float(last)
