"""The change point as a PyMC building block."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.variables import (
    ChangePoint,
    Tensor,
    as_data,
    checked,
    notes,
    own_dim,
)
from t2cd_bayes.model.prepared.prepared_well import PreparedWell


def change_point(
    name: str, well: PreparedWell, log_likelihood: Any, *, location: Any = None, width: Any = None
) -> Tensor:
    """Sum ``log_likelihood``, which has one entry for each of ``well.tau``, over the candidates.

    The transition is a step or a sigmoid, as the well was prepared. ``location`` is a distribution
    in hours, such as ``pm.Normal.dist(mean, sd)``, that multiplies the specification's prior;
    ``width`` replaces its prior on the sigmoid's scale. Their arguments may be any PyMC variables.

    Adds the potential ``likelihood``, and ``<name>_probability`` and ``<name>_mean`` given the
    other variables. Returns the probabilities.
    """
    candidates, log_likelihood = checked(well).candidates, pt.as_tensor(log_likelihood)
    if log_likelihood.ndim != 1 or log_likelihood.type.shape[0] not in (None, len(candidates)):
        raise InputError(
            f"change_point takes one log likelihood for each of the {len(candidates)} candidates. "
            "Add up a density over the readings with sum_before or sum_after."
        )
    (log_prior,) = as_data({"log_prior": candidates.log_prior})
    shut = pytensor.shared(0 * well.tau, pm.modelcontext(None).name_for("shut"))
    log_joint, tilts = log_prior + log_likelihood, []
    if location is not None:
        tilts.append(pm.logp(location, well.tau))
    if width is not None:
        if well.spec.transition == "step" or well.spec.priors["width"].fixed:
            raise InputError('width needs a well prepared with a sigmoid, as "paper-sigmoid" has.')
        before = well.spec.priors["width"].log_density(candidates.width)
        tilts.append(pm.logp(width, candidates.width) - before)
    if tilts:
        log_joint += sum(tilts) - pt.logsumexp(candidates.log_prior + sum(tilts))

    pm.Potential("likelihood", pt.logsumexp(log_joint + shut))
    dim = own_dim("candidate", np.arange(len(candidates)))
    share = pm.Deterministic(f"{name}_probability", pt.special.softmax(log_joint, axis=0), dims=dim)
    mean = pm.Deterministic(f"{name}_mean", (share * well.tau).sum())
    prefix = pm.modelcontext(None).prefix
    notes().change_points.append(ChangePoint(name, prefix, well, shut, log_joint, [share, mean]))
    return share
