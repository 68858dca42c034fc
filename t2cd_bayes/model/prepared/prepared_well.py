"""A well's readings under a specification: its candidates, and its two regimes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from t2cd_bayes.model.change_point.candidates import (
    Candidates,
    candidate_keys,
    drawn_candidates,
    find_candidates,
)
from t2cd_bayes.model.equilibrium.equilibrium_regime import Equilibrium
from t2cd_bayes.model.equilibrium.quadrature import EquilibriumTable, whole_table
from t2cd_bayes.model.growth.growth_regime import Growth
from t2cd_bayes.model.growth.splines import Spline
from t2cd_bayes.model.prepared.scales import Scales, measure_scales
from t2cd_bayes.preparation import Series
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws, count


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
        if "beta" not in draws:
            return cls.of(series, replace(spec, transition="none"))
        parts = series, spec, measure_scales(series), drawn_candidates(series, draws)
        trend = Spline(spacings["trend"], draws["beta"].shape[1])
        noise = Spline(spacings["noise"], draws["theta"].shape[1])
        return cls(*parts, Growth.of(*parts, (trend, noise)), Equilibrium(*parts))

    def without_growth(self) -> "PreparedWell":
        """The same readings, as an equilibrium from the first on."""
        return PreparedWell.of(self.series, replace(self.spec, transition="none"), self.scales)

    @property
    def grows(self) -> bool:
        return self.spec.transition != "none"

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
        return self.series.time[self.candidates.tau_slot]

    @property
    def noise_times(self) -> np.ndarray:
        """The hour at which each coefficient of the growth's log variance has most weight."""
        return self.time[0] + self.growth.noise.anchors

    @cached_property
    def later(self) -> np.ndarray:
        """For each candidate, the probability that it only says that the well settles later."""
        may_level_off = not self.candidates.sharp.all()
        climbs_on = ~self.candidates.sharp if may_level_off else np.ones(len(self.candidates))
        return self.grows * self.series.shape.growing * climbs_on

    @cached_property
    def table(self) -> EquilibriumTable:
        """The equilibrium at every candidate. A fit tabulates only those with mass."""
        return whole_table(self.equilibrium)

    def change_point_draws(self, candidate: np.ndarray) -> Draws:
        draws = {"tau": self.tau[candidate] if self.grows else np.full(candidate.size, np.nan)}
        if self.spec.transition == "sigmoid":
            draws["width"] = self.candidates.width[candidate]
        if self.spec.transition == "step" and "top" in self.spec.hyperparameters:
            draws["sharp"] = 1.0 * self.candidates.sharp[candidate]
            draws["handover"] = self.time[self.candidates.slot[candidate]]
        return draws

    def candidates_of(self, draws: Draws) -> np.ndarray:
        """The inverse of `change_point_draws`."""
        if not self.grows:
            return np.zeros(count(draws), int)
        own = self.candidates
        keys = np.column_stack([own.slot, own.tau_slot, own.sharp, own.width]).tolist()
        lookup = {tuple(key): i for i, key in enumerate(keys)}
        return np.array([lookup[tuple(key)] for key in candidate_keys(self.series, draws).tolist()])

    def by_slot(self, index: np.ndarray, probability: np.ndarray) -> np.ndarray:
        return np.bincount(self.candidates.tau_slot[index], probability, self.time.size)
