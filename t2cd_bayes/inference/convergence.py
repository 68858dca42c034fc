"""Whether chains can be trusted. nutpie itself checks nothing."""

from dataclasses import dataclass

import numpy as np

from t2cd_bayes.model.draws import Draws

MAX_R_HAT, MIN_ESS, MAX_DIVERGING = 1.01, 400, 0.05


@dataclass(frozen=True)
class Diagnostics:
    r_hat: float
    ess: float
    diverging: float = 0.0

    @property
    def converged(self) -> bool:
        return self.r_hat <= MAX_R_HAT and self.ess >= MIN_ESS and self.diverging <= MAX_DIVERGING


def worst(*parts: Diagnostics) -> Diagnostics:
    return Diagnostics(
        float(np.max([part.r_hat for part in parts])),
        float(np.min([part.ess for part in parts])),
        max(part.diverging for part in parts),
    )


def diagnose(draws: Draws, chains: int, diverging: np.ndarray | float = 0.0) -> Diagnostics:
    """The worst rank-normalised R-hat and bulk effective size of every entry of every variable."""
    from arviz_stats.base import array_stats

    table = np.hstack([x.reshape(len(x), -1) for x in draws.values()]).T
    found = [Diagnostics(1.0, table.shape[1], float(np.mean(diverging)))]
    with np.errstate(invalid="ignore", divide="ignore"):
        for x in table[np.ptp(table, axis=1) != 0].reshape(-1, chains, table.shape[1] // chains):
            r_hat = array_stats.rhat(x)
            if np.isnan(r_hat):
                # Folding two values about their median leaves a constant, which has no R-hat.
                r_hat = array_stats.rhat(x, method="z_scale")
            found.append(Diagnostics(r_hat, array_stats.ess(x, method="bulk")))
    return worst(*found)
