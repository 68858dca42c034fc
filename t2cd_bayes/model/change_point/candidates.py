"""The change points that a well's likelihood is summed over, and their prior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, ndtr

from t2cd_bayes.draws import Draws
from t2cd_bayes.errors import UnusableWell
from t2cd_bayes.kernels.trend_filter import LENGTH, OFFSET, START
from t2cd_bayes.model.change_point.later import LEAST_AFTER
from t2cd_bayes.model.change_point.top import log_top
from t2cd_bayes.preparation.series import TIME_TOLERANCE, Series, Span, default_tau_range
from t2cd_bayes.priors import Prior
from t2cd_bayes.specs import Specification

_LEAST_BEFORE = 4
# The sigmoid counts as 0 or 1 beyond this many widths, where it is within 5e-5 of them.
SIGMOID_REACH = 10
# The widths summed over are the prior's quantiles at these normal scores.
_WIDTH_SCORES = np.linspace(-2, 2, 6)
_MOST_LOCATIONS = 300


class ImpossibleRange(UnusableWell):
    """The candidate range leaves the well no change point."""


@dataclass(frozen=True)
class Candidates:
    """Change points, in the order in which the trend's filter meets them."""

    slot: np.ndarray
    """The first equilibrium slot: for a sigmoid, the first with a weight above one half."""
    width: np.ndarray
    """The logistic scale in hours; 0 for a step."""
    log_prior: np.ndarray
    bands: np.ndarray
    """Where each transition's weights start, how many there are, and where in `powers`."""
    powers: np.ndarray
    """The trend's weights, ``1 - w``."""

    def __len__(self) -> int:
        return self.slot.size

    def weight(self, index: int, size: int) -> np.ndarray:
        """The equilibrium's weight w over ``size`` slots, for one candidate."""
        start, length, offset = self.bands[index]
        w = (np.arange(size) >= start).astype(float)
        w[start : start + length] -= self.powers[offset : offset + length]
        return w

    def weights(self, size: int) -> np.ndarray:
        return np.array([self.weight(index, size) for index in range(len(self))])

    def sums_after(self, values: np.ndarray) -> np.ndarray:
        """Each candidate's sum of ``w * values``."""
        sums = np.cumsum(values[::-1].astype(float))[::-1][self.bands[:, START]]
        for index in np.flatnonzero(self.bands[:, LENGTH]):
            start, length, offset = self.bands[index]
            sums[index] -= self.powers[offset : offset + length] @ values[start : start + length]
        return sums


def _slots_in_range(series: Series, span: Span) -> np.ndarray:
    before = np.cumsum(series.observed) - series.observed
    possible = (before >= _LEAST_BEFORE) & (series.observed.sum() - before >= LEAST_AFTER)
    possible &= series.time > series.growing_until
    low, high = span
    # Readings can be written to fewer digits than the hours that name them, or to more.
    slack = max(TIME_TOLERANCE, 1e-3 * series.interval)
    slots = np.flatnonzero(possible & (series.time >= low - slack) & (series.time <= high + slack))
    if not possible.any():
        raise ImpossibleRange("Too few readings follow the last event.")
    if not slots.size:
        times = series.time[possible]
        raise ImpossibleRange(
            f"The tau range {low:g}-{high:g} h holds no possible change point: the readings "
            f"allow {times[0]:.4g}-{times[-1]:.4g} h, one every {series.interval:.3g} h."
        )
    return slots


def _widths(prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    if prior.fixed:
        return np.array(prior.arguments), np.ones(1)
    edges = ndtr((_WIDTH_SCORES[1:] + _WIDTH_SCORES[:-1]) / 2)
    return prior.quantile(ndtr(_WIDTH_SCORES)), np.diff(edges, prepend=0, append=1)


def tau_range(series: Series, spec: Specification) -> Span:
    """The specification's, or else the well's default."""
    if spec.tau_range or "later" not in spec.hyperparameters:
        return spec.tau_range or default_tau_range(series)
    first = default_tau_range(series)[0]
    if series.shape.climbs:
        first = min(first, float(series.time[series.shape.arrival(0.5)]))
    return first, float(series.time[-1])


def candidate_slots(series: Series, spec: Specification) -> tuple[np.ndarray, np.ndarray]:
    """The slots at which tau can lie, and the log of its prior's family there."""
    slots = _slots_in_range(series, tau_range(series, spec))
    log_prior = np.zeros(slots.size)
    if "tau" in spec.priors:
        log_prior = spec.priors["tau"].log_density(series.time[slots])
        slots, log_prior = slots[np.isfinite(log_prior)], log_prior[np.isfinite(log_prior)]
        if not slots.size:
            raise ImpossibleRange("The prior on tau has no mass in the candidate range.")
    return slots, log_prior


def _candidates_at(
    series: Series, slots: np.ndarray, widths: np.ndarray, log_prior: np.ndarray
) -> Candidates:
    """One candidate for each slot and width."""
    bands = np.zeros((slots.size, 3), dtype=np.int64)
    powers, offset = [], 0
    for width in np.unique(widths):
        scale = round(width / series.interval, 6)
        reach = min(int(SIGMOID_REACH * scale + 0.5), series.time.size)
        powers.append(expit(-(np.arange(-reach, reach) + 0.5) / scale))
        here = widths == width
        bands[here, START] = np.maximum(slots[here] - reach, 0)
        bands[here, LENGTH] = np.minimum(slots[here] + reach, series.time.size) - bands[here, START]
        bands[here, OFFSET] = offset + bands[here, START] - slots[here] + reach
        offset += 2 * reach
    order = np.lexsort((slots, *bands[:, [OFFSET, LENGTH, START]].T))
    every_power = np.concatenate([*powers, [0.0]])
    return Candidates(slots[order], widths[order], log_prior[order], bands[order], every_power)


def drawn_candidates(series: Series, draws: Draws) -> Candidates:
    """Those that occur in ``draws``, as equally likely."""
    hours, widths = np.unique([draws["tau"], draws.get("width", 0 * draws["tau"])], axis=1)
    log_prior = np.full(hours.size, -np.log(hours.size))
    return _candidates_at(series, np.searchsorted(series.time, hours), widths, log_prior)


def find_candidates(series: Series, spec: Specification) -> Candidates:
    slots, log_prior = candidate_slots(series, spec)
    if top := spec.hyperparameters.get("top"):
        log_prior = log_prior + log_top(series, top, slots)
    log_prior -= logsumexp(log_prior)
    if spec.transition == "step":
        return _candidates_at(series, slots, np.zeros(slots.size), log_prior)

    rows = []
    for width, share in zip(*_widths(spec.priors["width"]), strict=True):
        # A wide curve changes little from one slot to the next, so one stands for several.
        scale = round(width / series.interval, 6)
        stride = max(1, int(scale / 2), slots.size // _MOST_LOCATIONS)
        for block in np.array_split(np.arange(slots.size), max(1, slots.size // stride)):
            mass = np.log(share) + np.logaddexp.reduce(log_prior[block])
            rows.append((slots[block[block.size // 2]], width, mass))
    return _candidates_at(series, *map(np.array, zip(*rows, strict=True)))
