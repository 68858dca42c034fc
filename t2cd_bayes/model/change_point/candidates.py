"""The change points that a well's likelihood is summed over, and their prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp, ndtr

from t2cd_bayes.errors import UnusableWell
from t2cd_bayes.model.change_point.top import Top
from t2cd_bayes.model.kernels.trend_filter import LENGTH, OFFSET, START
from t2cd_bayes.preparation.series import TIME_TOLERANCE, Series, Span, default_tau_range
from t2cd_bayes.priors import Prior
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws

_LEAST_BEFORE, LEAST_AFTER = 4, 6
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
    tau_slot: np.ndarray
    """Where growth ends. For a sharp change that is `slot`."""
    sharp: np.ndarray
    width: np.ndarray
    """The logistic scale in hours; 0 for a step."""
    log_prior: np.ndarray
    bands: np.ndarray
    """Where each transition's weights start, how many there are, and where in `powers`."""
    powers: np.ndarray
    """The trend's weights, ``1 - w``."""

    def __len__(self) -> int:
        return self.slot.size

    @cached_property
    def alike(self) -> np.ndarray:
        """For each candidate, the first that has the same likelihood."""
        _, first, kind = np.unique(
            [self.slot, self.width], axis=1, return_index=True, return_inverse=True
        )
        return first[kind]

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


def _slots_in_range(series: Series, span: Span, after: float) -> np.ndarray:
    before = np.cumsum(series.observed) - series.observed
    possible = (before >= _LEAST_BEFORE) & (series.observed.sum() - before >= LEAST_AFTER)
    possible &= series.time > after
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
    if spec.tau_range or "top" not in spec.hyperparameters:
        return spec.tau_range or default_tau_range(series)
    first = default_tau_range(series)[0]
    if series.shape.climbs:
        first = min(first, float(series.time[series.shape.arrival(0.5)]))
    return first, float(series.time[-1])


def candidate_slots(series: Series, spec: Specification) -> tuple[np.ndarray, np.ndarray]:
    """The slots at which tau can lie, and the log of its prior's family there."""
    after = -np.inf if may_level_off(series, spec) else series.growing_until
    slots = _slots_in_range(series, tau_range(series, spec), after)
    log_prior = np.zeros(slots.size)
    if "tau" in spec.priors:
        log_prior = spec.priors["tau"].log_density(series.time[slots])
        slots, log_prior = slots[np.isfinite(log_prior)], log_prior[np.isfinite(log_prior)]
        if not slots.size:
            raise ImpossibleRange("The prior on tau has no mass in the candidate range.")
    return slots, log_prior


def _candidates_at(
    series: Series,
    slots: np.ndarray,
    tau_slots: np.ndarray,
    sharp: np.ndarray,
    widths: np.ndarray,
    log_prior: np.ndarray,
) -> Candidates:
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
    order = np.lexsort((tau_slots, slots, *bands[:, [OFFSET, LENGTH, START]].T))
    columns = (x[order] for x in (slots, tau_slots, sharp, widths, log_prior, bands))
    return Candidates(*columns, powers=np.concatenate([*powers, [0.0]]))  # type: ignore[misc]


def from_the_start(series: Series) -> Candidates:
    """The one candidate of a series that is all equilibrium."""
    first, zero = np.zeros(1, np.int64), np.zeros(1)
    return _candidates_at(series, first, first, np.ones(1, bool), zero, zero)


def handover(draws: Draws) -> np.ndarray:
    """The hour from which each draw's readings are described as an equilibrium."""
    return draws.get("handover", draws["tau"])


def candidate_keys(series: Series, draws: Draws) -> np.ndarray:
    """Over (draw, column): its candidate's ``slot``, ``tau_slot``, ``sharp`` and ``width``."""
    slots = (np.searchsorted(series.time, hours) for hours in (handover(draws), draws["tau"]))
    ones = np.ones(draws["tau"].size)
    return np.column_stack([*slots, draws.get("sharp", ones), draws.get("width", 0 * ones)])


def drawn_candidates(series: Series, draws: Draws) -> Candidates:
    """Those that occur in ``draws``, as equally likely."""
    slots, tau_slots, sharp, widths = np.unique(candidate_keys(series, draws), axis=0).T
    log_prior = np.full(slots.size, -np.log(slots.size))
    keys = slots.astype(np.int64), tau_slots.astype(np.int64), sharp == 1, widths
    return _candidates_at(series, *keys, log_prior)


def _with_levelling_off(
    series: Series, prior: Mapping[str, float], slots: np.ndarray, log_prior: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The ``slots`` of sharp changes, and then a candidate for each slot of the top among them.

    Those all hand over to the equilibrium at one slot, so the readings cannot tell them apart.
    """
    top = Top.of(series.shape, prior)
    # A top that lies beyond the candidates counts as at their end.
    on_top = top.probability[slots]
    for end, beyond in ((0, slice(slots[0])), (-1, slice(slots[-1] + 1, None))):
        on_top[end] += top.probability[beyond].sum()
    log_gradual = np.log(on_top[on_top > 0]) + log_prior[on_top > 0]
    tau_slots = slots[on_top > 0]
    # Only the growth can jump at an event, and nothing is seen in the recovery from one.
    usable = series.observed[slots] & (series.time[slots] > max(series.events, default=-np.inf))
    usable = slots[usable] if usable.any() else slots[-1:]
    common = usable[np.abs(usable - top.handover).argmin()]

    recovering = np.zeros(series.time.size, bool)
    for hour in series.events:
        first = np.searchsorted(series.time, hour)
        recovering[first : first + 3 + np.argmax(series.observed[first + 1 :])] = True
    allowed = (
        (slots <= top.at_rest) & ~recovering[slots] & (series.time[slots] > series.growing_until)
    )
    readings = np.cumsum(series.observed)
    log_sharp = log_prior - logsumexp(log_prior) - prior["decisive"]
    log_sharp -= prior["handicap"] * np.abs(readings[slots] - readings[common])
    reached = np.maximum.accumulate(series.shape.height)[slots]
    log_sharp -= prior["early"] * np.maximum(prior["first"] - reached, 0)
    return (
        np.r_[slots[allowed], np.full(tau_slots.size, common)],
        np.r_[slots[allowed], tau_slots],
        np.arange(allowed.sum() + tau_slots.size) < allowed.sum(),
        np.r_[log_sharp[allowed], log_gradual - logsumexp(log_gradual)],
    )


def _sigmoids(
    series: Series, spec: Specification, slots: np.ndarray, log_prior: np.ndarray
) -> list:
    """Rows of slot, width and log prior."""
    rows = []
    for width, share in zip(*_widths(spec.priors["width"]), strict=True):
        # A wide curve changes little from one slot to the next, so one stands for several.
        scale = round(width / series.interval, 6)
        stride = max(1, int(scale / 2), slots.size // _MOST_LOCATIONS)
        for block in np.array_split(np.arange(slots.size), max(1, slots.size // stride)):
            mass = np.log(share) + np.logaddexp.reduce(log_prior[block])
            rows.append((slots[block[block.size // 2]], width, mass))
    return rows


def may_level_off(series: Series, spec: Specification) -> bool:
    """A sigmoid is gradual in a way of its own."""
    return "top" in spec.hyperparameters and spec.transition == "step" and series.shape.climbs


def find_candidates(series: Series, spec: Specification) -> Candidates:
    if spec.transition == "none":
        return from_the_start(series)
    slots, log_prior = candidate_slots(series, spec)
    tau_slots, sharp, widths = slots, np.ones(slots.size, bool), None
    if may_level_off(series, spec):
        top = spec.hyperparameters["top"]
        slots, tau_slots, sharp, log_prior = _with_levelling_off(series, top, slots, log_prior)
    elif spec.transition == "sigmoid":
        rows = _sigmoids(series, spec, slots, log_prior)
        slots, widths, log_prior = map(np.array, zip(*rows, strict=True))
        tau_slots, sharp = slots, np.ones(slots.size, bool)
    widths = np.zeros(slots.size) if widths is None else widths
    return _candidates_at(series, slots, tau_slots, sharp, widths, log_prior - logsumexp(log_prior))
