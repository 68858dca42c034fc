"""A well's readings under a specification: its candidates, and its two regimes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from t2cd_bayes.draws import Draws
from t2cd_bayes.model.change_point.candidates import Candidates, drawn_candidates, find_candidates
from t2cd_bayes.model.change_point.later import later_shares
from t2cd_bayes.model.equilibrium.equilibrium_regime import Equilibrium
from t2cd_bayes.model.equilibrium.quadrature import EquilibriumTable, whole_table
from t2cd_bayes.model.growth.growth_regime import Growth
from t2cd_bayes.model.growth.splines import Spline
from t2cd_bayes.model.prepared.scales import Scales, measure_scales
from t2cd_bayes.preparation import Series
from t2cd_bayes.specs import Specification


@dataclass(frozen=True, eq=False, repr=False)
class PreparedWell:
    """What the blocks take. ``time``, ``y``, ``tau``, ``noise_times``, ``scales`` are public."""

    series: Series
    spec: Specification
    scales: Scales
    """``center`` and ``sd`` standardise the readings."""
    candidates: Candidates
    growth: Growth
    equilibrium: Equilibrium

    @classmethod
    def of(
        cls, series: Series, spec: Specification, scales: Scales | None = None
    ) -> "PreparedWell":
        """``scales`` fixes the priors, which otherwise scale with the data."""
        parts = series, spec, scales or measure_scales(series), find_candidates(series, spec)
        return cls(*parts, Growth.of(*parts), Equilibrium(*parts))

    @classmethod
    def of_draws(
        cls, series: Series, spec: Specification, draws: Draws, spacings: dict[str, float]
    ) -> "PreparedWell":
        """Enough to predict and simulate from ``draws``, whose knots had these ``spacings``."""
        parts = series, spec, measure_scales(series), drawn_candidates(series, draws)
        trend = Spline(spacings["trend"], draws["beta"].shape[1])
        noise = Spline(spacings["noise"], draws["theta"].shape[1])
        return cls(*parts, Growth.of(*parts, (trend, noise)), Equilibrium(*parts))

    def __repr__(self) -> str:
        return (
            f"<PreparedWell: {self.series.observed.sum()} readings over "
            f"{self.time[0]:.4g}-{self.time[-1]:.4g} h; {self.tau.size} candidates for tau in "
            f"{self.tau.min():.4g}-{self.tau.max():.4g} h; model {self.spec.name}>"
        )

    @property
    def time(self) -> np.ndarray:
        """The hours of the regular grid's slots."""
        return self.series.time

    @cached_property
    def y(self) -> np.ndarray:
        """The standardised readings; NaN where missing."""
        return self.scales.standardise(self.series.value)

    @property
    def tau(self) -> np.ndarray:
        """The hour of each candidate change point."""
        return self.series.time[self.candidates.slot]

    @property
    def noise_times(self) -> np.ndarray:
        """The hour at which each coefficient of the growth's log variance has most weight."""
        return self.time[0] + self.growth.noise.anchors

    @cached_property
    def later(self) -> np.ndarray:
        """For each candidate, the probability that it only says that the well settles later."""
        return later_shares(self.series, self.candidates.slot)

    @cached_property
    def table(self) -> EquilibriumTable:
        """The equilibrium at every candidate. A fit tabulates only those with mass."""
        return whole_table(self.equilibrium)

    def change_point_draws(self, candidate: np.ndarray) -> Draws:
        if self.spec.transition == "step":
            return {"tau": self.tau[candidate]}
        return {"tau": self.tau[candidate], "width": self.candidates.width[candidate]}

    def candidates_of(self, draws: Draws) -> np.ndarray:
        """The inverse of `change_point_draws`."""
        lookup = {key: i for i, key in enumerate(zip(self.tau, self.candidates.width, strict=True))}
        width = draws.get("width", np.zeros(draws["tau"].size))
        return np.array([lookup[key] for key in zip(draws["tau"], width, strict=True)])

    def by_slot(self, index: np.ndarray, probability: np.ndarray) -> np.ndarray:
        return np.bincount(self.candidates.slot[index], probability, self.time.size)
