"""The probability that a well has reached equilibrium.

The model always returns a tau, even for a well that is still rising. So it is compared with
the same model plus a linear drift after tau, which is conjugate too. A well has settled if
there is no drift, or if the drift is slow.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from t2cd_bayes.model.conditionals import Conditionals
from t2cd_bayes.model.equilibrium import conjugate_prior
from t2cd_bayes.model.problem import Problem

# Drifts are in units of the well's range over its duration. Their prior sd is 1.
_SLOW = 0.4
_PRIOR_NO_DRIFT = 0.2


def equilibrium_probability(problem: Problem, conditionals: Conditionals) -> float:
    table, index, span = conditionals.equilibrium, conditionals.index, problem.scales.range
    gram, shape = table.gram[index], table.shape[index, None]
    level_precision = gram[..., 1, 1] + conjugate_prior(problem)[2]
    prior_precision = (problem.scales.late_noise / span) ** 2
    precision = prior_precision + np.maximum(
        gram[..., 2, 2] - gram[..., 1, 2] ** 2 / level_precision, 0
    )
    cross = gram[..., 0, 2] - gram[..., 1, 2] * gram[..., 0, 1] / level_precision
    drift, rate = cross / precision, np.exp(table.log_rate[index])
    rate_with_drift = np.maximum(rate - 0.5 * cross * drift, conjugate_prior(problem)[1])
    log_odds = 0.5 * np.log(prior_precision / precision) - shape * np.log(rate_with_drift / rate)
    if table.allowance is not None:
        softness = np.sqrt(problem.spec.conjugate["wander"]["softness"] ** 2 + 0.25 / shape)
        for sign, own_rate in ((1, rate_with_drift), (-1, rate)):
            log_odds += sign * log_ndtr(
                (table.allowance[index] - 0.5 * np.log(own_rate / shape)) / softness
            )

    grid = table.grid
    log_joint = table.log_b[index] + np.interp(grid.nodes, grid.centres, grid.log_prior)
    log_joint -= logsumexp(log_joint, axis=1, keepdims=True)
    sd = np.sqrt(rate_with_drift / shape / precision)
    slow = ndtr((_SLOW * span - drift) / sd) - ndtr((-_SLOW * span - drift) / sd)
    with np.errstate(divide="ignore"):
        log_joint += (
            np.log(conditionals.probability)[:, None] + log_odds + np.log1p(-_PRIOR_NO_DRIFT)
        )
        masses = logsumexp(log_joint + np.log(slow)), logsumexp(log_joint)
    settled, total = np.logaddexp(masses, np.log(_PRIOR_NO_DRIFT))
    return float(min(np.exp(settled - total), 1.0))
