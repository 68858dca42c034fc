"""The model as PyMC building blocks.

Given tau the two regimes are independent, so each is a vector of log likelihoods over the
candidates, and any PyTensor expression can take its place::

    well = t2cd.prepare(plate.sel(well="A03"), tau_range=(10, 50))
    with pm.Model():
        before = blocks.growth(well, rho=pm.Beta("rho", 2, 2))
        after = blocks.equilibrium(well, d=pm.Uniform("d", -0.5, 1.5), ar=pm.Beta("ar", 1, 3))
        blocks.change_point("tau", well, before + after)
        idata = blocks.sample()

Both regimes are densities of ``well.y``, the standardised readings. `change_point` makes the
readings an observed variable, so PyMC's predictive and log likelihood functions work on the model.
"""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import xarray as xr

from t2cd_bayes.api.arguments import checked_seed
from t2cd_bayes.api.fits import Fit
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.change_point_block import change_point
from t2cd_bayes.model.blocks.equilibrium_block import (
    averaged_equilibrium,
    equilibrium,
    innovations,
    since_tau,
    sum_after,
)
from t2cd_bayes.model.blocks.growth_block import growth, noise_walk, sum_before
from t2cd_bayes.model.blocks.plate_block import plate_likelihood
from t2cd_bayes.model.blocks.variables import prior
from t2cd_bayes.model.prepared.saved_wells import SavedWells
from t2cd_bayes.plate import listed, select_wells
from t2cd_bayes.results.tree import require_model
from t2cd_bayes.results.units import with_units
from t2cd_bayes.results.verdicts import tau_at_bound
from t2cd_bayes.sampling.running.saved_wells import gather_wells, informs
from t2cd_bayes.sampling.user_models import sample_model

if TYPE_CHECKING:
    import pymc as pm

__all__ = [
    "averaged_equilibrium",
    "change_point",
    "equilibrium",
    "growth",
    "innovations",
    "noise_walk",
    "plate_likelihood",
    "prior",
    "sample",
    "saved_wells",
    "since_tau",
    "sum_after",
    "sum_before",
]


def sample(
    model: "pm.Model | None" = None,
    *,
    draws: int | None = None,
    chains: int | None = None,
    tune: int | None = None,
    seed: int = 0,
) -> xr.DataTree:
    """Sample a model with one `change_point`, finding and weighing every mode of tau.

    It warns if the chains do not converge, or if tau piles up at an end of its range.

    Parameters
    ----------
    model : pymc.Model, optional
        By default the model in context.
    draws, chains, tune : int, optional
        As in ``pm.sample``. By default those of the well's specification.
    seed : int
        The same seed gives the same numbers.

    Returns
    -------
    xarray.DataTree
        ``posterior`` holds the model's variables, tau in hours, and what the blocks integrated out,
        in the data's units. ``chains`` holds each mode's run. The attributes ``r_hat``, ``ess`` and
        ``converged`` judge those runs and tau.
    """
    import pymc as pm

    given = {"draws": draws, "chains": chains, "tune": tune}
    sampler = {name: float(value) for name, value in given.items() if value is not None}
    model = pm.modelcontext(model).root
    tree, found, well, drawn = sample_model(model, checked_seed(seed), sampler)
    theirs = [name for name, x in model.named_vars.items() if not hasattr(x.tag, "in_data_units")]
    for name in ("posterior", "chains", "unthinned", "observed_data"):
        tree[name] = with_units(tree[name].to_dataset(), theirs)
    tree.attrs = {"r_hat": found.r_hat, "ess": found.ess, "converged": int(found.converged)}
    if not found.converged:
        warnings.warn(
            f"Sampling did not converge: R-hat {found.r_hat:.3f}, effective size {found.ess:.0f}, "
            f'{found.diverging:.1%} divergent. The group "unthinned" has each run as it ran.',
            stacklevel=2,
        )
    if well.later[well.candidates_of(drawn)].mean() > 0.5:
        warnings.warn(
            f"The well is still growing at {well.time[-1]:.4g} h, so tau is later than its draws "
            "say, and d describes no plateau.",
            stacklevel=2,
        )
    elif finding := tau_at_bound(well, drawn["tau"]):
        warnings.warn(finding.note.replace("--tau-range", "tau_range"), stacklevel=2)
    return tree


def saved_wells(fit: Fit, wells: str | Iterable[str] | None = None) -> SavedWells:
    """A fit's wells, for `plate_likelihood`.

    Parameters
    ----------
    fit : Fit
        Any pooling that it has is ignored.
    wells : str or list of str, optional
        By default all that `Fit.pool` would take.

    Returns
    -------
    SavedWells
        It has their ``names``, and their ``layout`` as a table.
    """
    require_model(fit.idata)
    if fit.specification.priors["d"].fixed:
        raise InputError("d is fixed by the specification, so the wells have no likelihood in it.")
    sound = informs(fit.idata).any(axis=1)
    names = sound.index[sound] if wells is None else select_wells(fit.plate, wells)["well"].values
    if skipped := [name for name in names if name not in fit.idata["posterior"].indexes["well"]]:
        raise InputError(f"These wells were skipped, and have no likelihood: {listed(skipped)}.")
    if not len(names):
        raise InputError(
            "No well of this fit can be pooled. Name some with wells= to take them anyway."
        )
    return gather_wells(fit.idata, [str(name) for name in names], None)
