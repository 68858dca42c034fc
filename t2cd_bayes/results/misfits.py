"""What a well's residuals show that the model lacks."""

from collections.abc import Iterator

import numpy as np
from scipy.fft import dct
from scipy.ndimage import median_filter
from scipy.special import chdtri, fdtri, ndtri

from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.results.flags import Finding
from t2cd_bayes.results.residuals import Residuals, autocorrelation
from t2cd_bayes.specs import SHORT_MEMORY

# Runs can be long, so a misfit needs both a clear signal and a size that matters. The signal has
# this probability if the model holds, which is about this many sds.
_CHANCE, _CLEAR = 1e-4, 3.8
# The sizes: of a correlation, and of a ratio of variances.
_GROWTH_CORRELATION, _SHORT_MEMORY, _TOO_STRONG, _UNEVEN = 0.4, 0.2, 2.0, 4.0
# The slow frequencies have periods over this many readings, and are at least this many.
_SLOW_PERIOD, _LEAST_SLOW = 48, 4
_OUTLIER_SDS, _LEAST_READINGS = 6.0, 20


def _correlation(scores: np.ndarray, least: float) -> float:
    """The largest at the first three lags, or 0 if it is under ``least`` or may be chance."""
    if (count := int(np.isfinite(scores).sum())) < _LEAST_READINGS:
        return 0.0
    largest = max(autocorrelation(scores, 3), key=abs)
    return float(largest) if abs(largest) > max(least, _CLEAR / count**0.5) else 0.0


def _wild_readings(well: PreparedWell) -> Iterator[str]:
    """Readings further from their neighbours than the whole curve moves.

    Bursts of them are no isolated spikes, and the trend's variance would swell to hide them.
    """
    time, value = (x[well.series.observed] for x in (well.time, well.series.value))
    smooth = median_filter(value, 9, mode="nearest")
    for hour in time[np.abs(value - smooth) > np.ptp(smooth)][:1]:
        yield f"the reading at {hour:.4g} h is wild"


def _of_equilibrium(well: PreparedWell, residuals: Residuals) -> Iterator[str]:
    scores = residuals.regimes["equilibrium"]
    seen, worst = scores[np.isfinite(scores)], int(np.nanargmax(np.abs(scores)))
    slow = dct(seen, norm="ortho")[: max(_LEAST_SLOW, 2 * seen.size // _SLOW_PERIOD)] ** 2
    if slow.mean() > max(_TOO_STRONG, chdtri(slow.size, _CHANCE) / slow.size):
        yield "the level swings more slowly and further than d allows"
    if (size := abs(scores[worst])) > _OUTLIER_SDS and size**2 > 0.2 * seen @ seen:
        yield f"the reading at {well.time[residuals.tau_slot + worst]:.4g} h is {size:.0f} sds off"
    # Not from the median step, which in rounded readings can be none at all.
    robust_sd = np.quantile(np.abs(seen - np.median(seen)), 0.8) / ndtri(0.9)
    if seen.size >= 2 * _LEAST_READINGS and seen.var() > _UNEVEN * robust_sd**2:
        yield "a few large steps make up most of the noise"
    calm, rough = sorted(np.array_split(seen**2, 2), key=np.mean)
    if rough.mean() > calm.mean() * max(_UNEVEN, fdtri(rough.size, calm.size, 1 - _CHANCE)):
        yield "the noise changes in size"


def misfits(well: PreparedWell, residuals: Residuals, sharp: bool, has_d: bool) -> list[Finding]:
    """A ``sharp`` tau rests on the fit of both regimes. Any other rests on the curve's shape."""
    faults = [*_wild_readings(well)] if well.grows else []
    blanks = ("tau", "d", "level") if sharp or faults else ("d",)
    if sharp or has_d:
        faults += _of_equilibrium(well, residuals)
    if sharp and (size := _correlation(residuals.regimes["trend"], _GROWTH_CORRELATION)):
        faults.append(f"the growth's residuals are correlated ({size:+.2f})")
    if faults:
        advice = "look at the plot, and leave disturbances out with --window or --exclude"
        if well.spec.terms["bend"] == "off" and "top" not in well.spec.hyperparameters:
            advice = "try the model ecis"
        return [Finding("poor_fit", f"The model does not fit, as {faults[0]}: {advice}.", blanks)]
    has_terms = all(well.spec.terms[name] == "on" for name in SHORT_MEMORY)
    if has_d and not has_terms and _correlation(residuals.regimes["equilibrium"], _SHORT_MEMORY):
        note = (
            "It has short memory too, so d is the mean slope of its spectrum: --model arfima "
            "tells the two apart."
        )
        return [Finding("", note)]
    return []
