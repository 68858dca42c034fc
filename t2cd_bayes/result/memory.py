"""What a well's readings can say of d: how many there are, and whether d's range holds them."""

import numpy as np

from t2cd_bayes.draws import Draws
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.model.prepared.prepared_well import PreparedWell

# With fewer readings after tau, the last of the growth passes for a long memory. The error is the
# same in every well, so that pooling them gives a narrow interval about a wrong d.
LEAST_FOR_D = 20
# d is mostly its prior if its interval is wider than this share of the prior's.
_MOSTLY_PRIOR = 2 / 3
# At a limit of d: the outer share of its range, and the probability that makes a pile there.
_EDGE, _PILE = 0.02, 0.3
# The memory is judged over periods from half of the equilibrium down to this many readings.
_SHORTEST_PERIOD = 8


def readings_after(time: np.ndarray, value: np.ndarray, tau: np.ndarray) -> int:
    """From the median of the draws ``tau`` on."""
    median = np.quantile(tau, 0.5, method="inverted_cdf")
    return int(np.count_nonzero(np.isfinite(value) & (time >= median)))


def d_undetermined(well: PreparedWell, draws: Draws) -> str | None:
    axis, count = d_axis(well.spec), readings_after(well.time, well.series.value, draws["tau"])
    prior = np.ptp(np.interp([0.05, 0.95], np.exp(axis.log_prior).cumsum(), axis.centres))
    width = np.ptp(np.quantile(draws["d"], [0.05, 0.95]))
    if well.spec.priors["d"].fixed or (width <= _MOSTLY_PRIOR * prior and count >= LEAST_FOR_D):
        return None
    if count < LEAST_FOR_D:
        return (
            f"Only {count} readings follow tau, which is too few for d: do not use it. Record for "
            "longer, or more often."
        )
    return (
        f"d is mostly its prior: its interval is {width:.2f} wide, and the prior's {prior:.2f}, "
        f"after {count} readings from tau on. Pool replicates, or record for longer."
    )


def _apparent_d(draws: Draws, count: int) -> np.ndarray:
    """The d that alone would give the spectrum the slope that d, ar and ma give it together."""
    frequencies = 2 * np.pi / np.array([count / 2, _SHORTEST_PERIOD])
    lag = np.exp(-1j * frequencies)
    ar, ma = (draws.get(name, 0 * draws["d"])[:, None] for name in ("ar", "ma"))
    log_gain = np.log(np.abs((1 + ma * lag) / (1 - ar * lag)))
    return draws["d"] - np.diff(log_gain)[:, 0] / np.diff(np.log(frequencies))


def d_at_bound(well: PreparedWell, draws: Draws) -> str | None:
    low, high = d_axis(well.spec).nodes[[0, -1]]
    if low == high:
        return None
    count = readings_after(well.time, well.series.value, draws["tau"])
    for bound, outwards in ((low, -1), (high, 1)):
        if np.mean(np.abs(draws["d"] - bound) < _EDGE * (high - low)) > _PILE:
            return f"d piles up at its limit of {bound:g}: read it as that or beyond."
        if count < max(LEAST_FOR_D, 3 * _SHORTEST_PERIOD):
            continue
        if outwards * ((apparent := np.median(_apparent_d(draws, count))) - bound) > 0:
            return (
                f"The memory lies beyond d's limit of {bound:g}: with the short memory that has "
                f"taken up the rest, it is like a d of {apparent:.1f}. Do not read d alone."
            )
    return None
