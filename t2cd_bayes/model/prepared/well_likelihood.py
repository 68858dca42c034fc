"""A fitted well's likelihood in tau and d, which is all that a plate's model needs of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, softmax

from t2cd_bayes.model.change_point.candidates import LEAST_AFTER
from t2cd_bayes.model.equilibrium.quadrature import EquilibriumTable, fine_table
from t2cd_bayes.model.equilibrium.terms import Axis
from t2cd_bayes.model.kernels.logs import log_sum_exp
from t2cd_bayes.model.kernels.plate_sums import SMOOTHING
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.support.draws import Draws, choose, choose_in_rows, take, thinned

_SPANS, _POINTS, _PROBES = 6, 48, 32
_UNLIKELY = 1e-7
# A likelihood this far below its peak is held there, so that it cannot underflow.
_FLOOR = 1e-200
# A well's probability of not having settled stands for this share of the run after its end.
_BEYOND = 0.15
# In runs: the error in tau of a well that says nothing of it.
_VAGUE = 1e3


@dataclass(frozen=True, eq=False)
class WellLikelihood:
    well: PreparedWell
    sampled: Draws
    """The growth's parameters, from the well's own fit."""
    table: EquilibriumTable
    given_draw: np.ndarray
    """Over (draw, the table's row): the probabilities in the well's own fit."""
    by_tau: np.ndarray
    """Each row's probability, whether as a settling or as `later`."""
    profiles: np.ndarray
    """Over (row, cell of d): the likelihood, whose mean over the prior of d is 1."""
    informs_tau: bool

    @classmethod
    def of(
        cls,
        well: PreparedWell,
        draws: Draws,
        log_equilibrium: np.ndarray,
        informs_d: bool = True,
        informs_tau: bool = True,
    ) -> "WellLikelihood":
        """``draws`` are the well's own, and ``log_equilibrium`` is its fit's, by candidate."""
        sampled, index, given_draw = {}, np.zeros(1, int), np.ones((1, 1))
        if well.grows:
            sampled = well.growth.standardised(draws)
            log_weights = well.candidates.log_prior + log_equilibrium

            def given(parameters: Draws, index: np.ndarray) -> np.ndarray:
                joint = well.growth.log_likelihoods(parameters, index) + log_weights[index]
                return softmax(joint, axis=1)

            index = np.flatnonzero(np.isfinite(log_equilibrium))
            index = index[given(thinned(sampled, _PROBES), index).mean(axis=0) > _UNLIKELY]
            given_draw = given(sampled, index)
        by_tau = given_draw.mean(axis=0) + _FLOOR**0.25
        table = fine_table(well.equilibrium, index, by_tau)
        by_d = informs_d * table.by_d(table.axes.d.weights)
        by_d -= log_sum_exp(by_d + table.axes.d.log_prior, 1)[:, None]
        profiles = np.exp(by_d) + _FLOOR
        return cls(well, sampled, table, given_draw, by_tau, profiles, informs_tau and well.grows)

    @property
    def axis(self) -> Axis:
        return self.table.axes.d

    @property
    def hours(self) -> np.ndarray:
        return self.well.tau[self.table.index]

    @cached_property
    def later(self) -> np.ndarray:
        later = self.informs_tau * self.well.later[self.table.index]
        if self._just_levels_off:
            # Its verdict stands. Many small doubts would give the pool a mode long after the run.
            return np.full(later.size, float(self.by_tau @ later > 0.5))
        return later

    @property
    def _censoring(self) -> tuple[float, float]:
        """The hour after which a well that has not settled does so, and for how many it stands."""
        well = self.well
        return well.time[well.series.observed][-LEAST_AFTER], _BEYOND * well.equilibrium.hours

    @cached_property
    def _points(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Each row's point and span, and the points' spacing."""
        slots = self.well.candidates.tau_slot[self.table.index]
        merged = -(-np.unique(slots).size // _POINTS)
        point = np.unique((slots - slots.min()) // merged, return_inverse=True)[1]
        # By the root of the mass, since pooling can move tau into a tail.
        mass = np.sqrt(np.bincount(point, self.by_tau))
        span = (_SPANS * (np.cumsum(mass) - mass / 2) / mass.sum()).astype(int)
        spacing = merged * self.well.series.interval
        if not self.informs_tau:
            spacing = _VAGUE * self.well.equilibrium.hours
        return point, np.minimum(span, _SPANS - 1), spacing

    @property
    def _just_levels_off(self) -> bool:
        gradual = ~self.well.candidates.sharp[self.table.index]
        return bool(self.by_tau @ gradual > 0.5)

    @property
    def _least_top_sd(self) -> float:
        """That of the hours for which a top lingers, even if the readings end sooner."""
        series, top = self.well.series, self.well.spec.hyperparameters["top"]
        return top["lingering"] * series.shape.duration * series.interval / np.sqrt(12)

    def arrays(self, apart: bool = False) -> dict[str, np.ndarray]:
        """This well's part of the kernel's data. ``apart`` makes d and tau independent."""
        point, span, spacing = self._points
        settled, (end, beyond) = self.by_tau * (1 - self.later + _UNLIKELY**3), self._censoring
        span, mass = span * (not apart), np.bincount(point, settled)
        hours = np.bincount(point, settled * self.hours) / mass
        if self._just_levels_off:
            # The shape of its top is a convention, which many wells must not multiply into a peak.
            centre = np.average(hours, weights=mass)
            sd = np.sqrt(np.average((hours - centre) ** 2, weights=mass))
            hours = np.full(hours.size, centre)
            spacing = max(spacing, max(sd, self._least_top_sd) / SMOOTHING)
        points = np.column_stack([hours, mass, span])
        weights = np.eye(_SPANS)[span[point]] * settled[:, None]
        profiles = self.profiles.T @ (weights / np.maximum(weights.sum(axis=0), 1e-300))
        # The Fisher information of d is pi^2 / 6 a reading.
        narrowest = 0.7 / np.sqrt(self.well.equilibrium.counts[self.table.index].max())
        return {
            "profiles": profiles,
            "points": points,
            "widths": np.array([narrowest, spacing]),
            "later": np.array([end, self.by_tau @ self.later / beyond]),
        }

    @property
    def top_variance(self) -> float:
        """The part of tau's variance that is owed to a curve that just levels off."""
        gradual = self.by_tau * ~self.well.candidates.sharp[self.table.index]
        mean = gradual @ self.hours / max(gradual.sum(), _FLOOR)
        return float(gradual @ (self.hours - mean) ** 2)

    def own_d(self) -> np.ndarray:
        """The posterior over the cells of d, with no pooling."""
        return self.by_tau @ self.profiles * np.exp(self.axis.log_prior)

    def redraw(self, plate: Draws, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
        """Every parameter given each draw of the ``plate``, and tau's probabilities by slot.

        ``plate`` holds the means ``d`` and ``tau`` and the sds ``d_sd`` and ``tau_sd`` of this
        well's normals. With no ``d_sd`` the well's d is the mean itself, and with no ``tau`` its
        tau is its own.
        """
        axis, well, size = self.axis, self.well, plate["d"].size
        by_tau = np.tile(self.by_tau, (size, 1))
        if "tau" in plate:
            sd = np.hypot(plate["tau_sd"], SMOOTHING * self._points[2])[:, None]
            mean, (end, beyond) = plate["tau"][:, None], self._censoring
            with np.errstate(divide="ignore"):
                settled = np.log1p(-self.later) - 0.5 * ((self.hours - mean) / sd) ** 2
                later = np.log(self.later * np.sqrt(2 * np.pi) * sd / beyond)
            by_tau *= softmax(np.logaddexp(settled, later + log_ndtr((mean - end) / sd)), 1)
        if "d_sd" in plate:
            variance = plate["d_sd"] ** 2 + (SMOOTHING * axis.widths[0]) ** 2
            mean = np.clip(plate["d"], *axis.centres[[0, -1]])[:, None]
            by_d = softmax(-0.5 * (axis.centres - mean) ** 2 / variance[:, None], 1)
            by_tau *= by_d @ self.profiles.T
            rows = choose(by_tau, rng)
            d = axis.within(choose(by_d * self.profiles[rows], rng), rng)
        else:
            d = np.clip(plate["d"], *axis.nodes[[0, -1]])
            by_tau *= self.profiles.T[axis.cell(d)]
            rows = choose(by_tau, rng)
        candidate = self.table.index[rows]
        draws = well.change_point_draws(candidate) | self.table.draw(rows, rng, d)
        if well.grows:
            sampled = take(self.sampled, choose_in_rows(self.given_draw.T + _FLOOR, rows, rng))
            draws |= well.growth.in_units(sampled) | well.growth.draw_trend(sampled, candidate, rng)
        probability = (by_tau / by_tau.sum(axis=1, keepdims=True)).mean(axis=0)
        return draws, well.grows * well.by_slot(self.table.index, probability)


def plate_arrays(wells: Sequence[WellLikelihood], apart: bool = False) -> dict[str, np.ndarray]:
    """The data of `plate_sums`."""
    each, axis = [well.arrays(apart) for well in wells], wells[0].axis
    longest = max(len(of_well["points"]) for of_well in each)
    for of_well in each:
        of_well["points"] = np.pad(
            of_well["points"], ((0, longest - len(of_well["points"])), (0, 0))
        )
    arrays = {name: np.array([of_well[name] for of_well in each]) for name in each[0]}
    return arrays | {"cells": np.array([axis.centres[0], axis.widths[0]])}
