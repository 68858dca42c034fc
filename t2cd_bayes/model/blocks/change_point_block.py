"""The change point as a PyMC building block."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.observed_well import (
    Arguments,
    DrawnAfresh,
    Generator,
    Score,
    is_random,
    well_distribution,
)
from t2cd_bayes.model.blocks.regimes import regimes_in, why_not_simulated
from t2cd_bayes.model.blocks.variables import (
    Tensor,
    as_data,
    checked,
    in_data_units,
    in_double_precision,
    in_template,
    local_dim,
)
from t2cd_bayes.model.prepared.prepared_well import PreparedWell


def _is_free(name: str) -> bool:
    model = pm.modelcontext(None)
    return model.name_for(name) not in model.root.named_vars


def _name_tau(name: str, well: PreparedWell, share: Tensor, tau: Tensor) -> tuple[Tensor, Tensor]:
    dim = local_dim("candidate", np.arange(well.tau.size))
    share = pm.Deterministic(f"{name}_probability", share, dims=dim)
    pm.Deterministic(f"{name}_mean", (share * well.tau).sum())
    if well.spec.transition == "step" and "top" in well.spec.hyperparameters:
        pm.Deterministic(f"{name}_p_sharp", (share * well.candidates.sharp).sum())
    if _is_free(name):
        tau = in_data_units(pm.Deterministic(name, tau))
    return share, tau


def _add_observed(
    name: str, well: PreparedWell, log_prior: Tensor, log_likelihood: Tensor
) -> Tensor:
    """Add tau and the readings. Returns the candidates' probabilities."""
    model, hours, seen = pm.modelcontext(None), pt.as_tensor(well.tau), well.series.observed
    # tau is a quantile of its distribution given the other variables, at this normal score.
    # The density does not depend on the score, so NUTS never has to move between candidates.
    score = Score(f"{name}_raw")
    afresh = DrawnAfresh()(score)
    share = pt.special.softmax(log_prior + pt.where(afresh, 0.0, log_likelihood), axis=0)
    below = (pt.cumsum(share) < pt.erfc(-score / np.sqrt(2)) / 2).sum()
    tau = hours[pt.minimum(below, well.tau.size - 1)]
    if well.grows:
        share, tau = _name_tau(name, well, share, tau)
    pm.Deterministic("likelihood", pt.logsumexp(log_prior + log_likelihood))

    regimes, readings = regimes_in(log_likelihood), well.series.value[seen]
    of_regimes = [x for _, inputs in regimes for x in inputs.values()]
    generator = Generator(
        name,
        model.prefix,
        well,
        [(regime, list(inputs)) for regime, inputs in regimes],
        why_not_simulated(log_likelihood, well.grows),
        [is_random(x) for x in (tau, *of_regimes)],
    )
    log_jacobian = pt.as_tensor(-seen.sum() * np.log(well.scales.sd))
    given = Arguments(
        pt.as_tensor(readings), hours, log_prior, log_likelihood, log_jacobian, afresh, tau
    )
    value = model.register_rv(
        well_distribution(generator, given, of_regimes),
        "value" if _is_free("value") else f"{name}_value",
        observed=readings,
        dims=(local_dim("reading_time", well.time[seen]),),
    )
    in_data_units(value)
    return share


@in_double_precision()
def change_point(
    name: str, well: PreparedWell, log_likelihood: Any, *, location: Any = None, width: Any = None
) -> Tensor:
    """Sum the likelihood over the candidates for tau, and observe the readings.

    The transition is a step or a sigmoid, as the well was prepared. This adds the observed variable
    ``value``, tau in hours as ``<name>``, and ``<name>_probability`` and ``<name>_mean`` given the
    other variables. Where the curve may just level off, ``<name>_p_sharp`` is the probability of a
    sharp change. ``likelihood`` is the log density of ``well.y``. A well that was prepared with no
    growth has one candidate, and no tau.

    Parameters
    ----------
    name : str
        The name of tau in the model.
    well : PreparedWell
        From `t2cd_bayes.prepare`.
    log_likelihood : tensor
        One entry for each of ``well.tau``: the sum of the two regimes'.
    location : distribution, optional
        In hours, such as ``pm.Normal.dist(mean, sd)``. It multiplies the specification's prior, and
        its arguments may be PyMC variables.
    width : distribution, optional
        It replaces the specification's prior on the sigmoid's scale.

    Returns
    -------
    tensor
        Each candidate's probability.
    """
    candidates, log_likelihood = checked(well).candidates, pt.as_tensor(log_likelihood)
    if log_likelihood.ndim != 1 or log_likelihood.type.shape[0] not in (None, len(candidates)):
        raise InputError(
            f"change_point takes one log likelihood for each of the {len(candidates)} candidates. "
            "Add up a density over the readings with sum_before or sum_after."
        )
    (log_prior,) = as_data({"log_prior": candidates.log_prior})
    tilts = []
    if location is not None:
        tilts.append(pm.logp(location, well.tau))
    if width is not None:
        if well.spec.transition != "sigmoid" or well.spec.priors["width"].fixed:
            raise InputError('width needs a well prepared with a sigmoid, as "paper-sigmoid" has.')
        before = well.spec.priors["width"].log_density(candidates.width)
        tilts.append(pm.logp(width, candidates.width) - before)
    if tilts:
        log_prior += sum(tilts) - pt.logsumexp(candidates.log_prior + sum(tilts))
    if in_template():
        # Its readings are arguments, and `fit` draws tau afterwards: only the density is compiled.
        return pm.Potential("likelihood", pt.logsumexp(log_prior + log_likelihood))
    return _add_observed(name, well, log_prior, log_likelihood)
