"""What a well's residuals show that the model lacks."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import fdtri

from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.preparation.artefacts import MAD_TO_SD
from t2cd_bayes.result.residuals import Residuals, autocorrelation

type Fault = tuple[bool, str]
"""Whether it is grave enough to move the estimates, and a clause that describes it."""


def _wild_readings(well: PreparedWell) -> Iterator[Fault]:
    """Readings further from their neighbours than the whole curve moves.

    Bursts of them are no isolated spikes, and the trend's variance would swell to hide them.
    """
    time, value = (x[well.series.observed] for x in (well.time, well.series.value))
    smooth = median_filter(value, 9, mode="nearest")
    for hour in time[np.abs(value - smooth) > np.ptp(smooth)][:1]:
        yield True, f"the reading at {hour:.4g} h is wild"


def _correlation(residuals: Residuals) -> Iterator[Fault]:
    """It needs both a clear signal and a size that matters, since runs can be long."""
    for regime, scores in residuals.regimes.items():
        if (count := int(np.isfinite(scores).sum())) >= 20:
            correlation = autocorrelation(scores, 3)
            worst, settled = int(np.abs(correlation).argmax()), regime == "equilibrium"
            if abs(correlation[worst]) > max(0.2 if settled else 0.4, 3.8 / count**0.5):
                size = f"{correlation[worst]:+.2f} at lag {worst + 1}"
                yield settled, f"the {regime}'s readings are correlated ({size})"


def _noise(well: PreparedWell, residuals: Residuals) -> Iterator[Fault]:
    scores = residuals.regimes["equilibrium"]
    seen, worst = scores[np.isfinite(scores)], int(np.nanargmax(np.abs(scores)))
    if (size := abs(scores[worst])) > 6:
        hour = well.time[residuals.tau_slot + worst]
        yield size**2 > 0.2 * seen @ seen, f"the reading at {hour:.4g} h is {size:.0f} sds off"
    robust_sd = MAD_TO_SD * np.median(np.abs(seen - np.median(seen)))
    if seen.size >= 40 and seen.std() > 2 * robust_sd:
        yield True, "a few large steps make up most of the equilibrium's noise"
    calm, rough = sorted(np.array_split(seen**2, 2), key=np.mean)
    if rough.mean() > calm.mean() * max(4, fdtri(rough.size, calm.size, 1 - 1e-4)):
        yield True, "the equilibrium's noise changes in size"


def find_misfits(well: PreparedWell, residuals: Residuals) -> tuple[list[str], list[str]]:
    """The grave ones, and the slight."""
    faults = [*_wild_readings(well), *_correlation(residuals), *_noise(well, residuals)]
    return [text for grave, text in faults if grave], [text for grave, text in faults if not grave]
