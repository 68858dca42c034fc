"""A saved fit's wells as a PyMC building block."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.ops import PlateSums
from t2cd_bayes.model.blocks.variables import Tensor, as_data, in_template, local_dim
from t2cd_bayes.model.design.hierarchy import Plate, own_moments

if TYPE_CHECKING:
    from t2cd_bayes.model.prepared.saved_wells import SavedWells

# The sd of a normal that says nothing, in d or in hours.
_VAGUE = 1e6
_OTHER_WELLS = "The plate's model has a density only for the wells of its own fit."


def _by_well(value: Any, name: str, count: int) -> Tensor:
    tensor = pt.as_tensor(np.asarray(value) if hasattr(value, "to_numpy") else value)
    if tensor.ndim > 1 or (tensor.ndim and tensor.type.shape[0] not in (None, 1, count)):
        raise InputError(f"{name} takes one value, or one for each of the {count} wells.")
    return tensor.astype("float64") + pt.zeros(count)


def plate_likelihood(
    wells: "SavedWells",
    *,
    d: Any = None,
    d_spread: Any = 0.0,
    tau: Any = None,
    tau_spread: Any = 0.0,
) -> Tensor:
    """Each saved well's log likelihood, if its d and its tau are normal about given means.

    The wells' own values are summed out.

    Parameters
    ----------
    wells : SavedWells
        From `saved_wells`.
    d : tensor or float, optional
        The mean of d: one value, or one for each well. Without it, every well keeps its own d.
    d_spread : tensor or float
        The sd about that mean.
    tau : tensor or float, optional
        The mean of tau in hours, likewise.
    tau_spread : tensor or float
        The sd about that mean, in hours.

    Returns
    -------
    tensor
        One entry for each well, to put in a ``pm.Potential``.
    """
    if not hasattr(wells, "likelihoods"):
        raise InputError("plate_likelihood takes the wells from blocks.saved_wells(fit).")
    if d is None and tau is None:
        raise InputError("plate_likelihood needs d, tau or both.")
    given = {"d": d, "d_spread": d_spread} if d is not None else {"d": 0.5, "d_spread": _VAGUE}
    given |= (
        {"tau": 0.0, "tau_spread": _VAGUE}
        if tau is None
        else {"tau": tau, "tau_spread": tau_spread}
    )
    normals = [_by_well(value, name, len(wells.names)) for name, value in given.items()]
    arrays = wells.arrays
    if tau is None:
        # Under a vague tau, all the hours beyond the run would outweigh those in it.
        arrays = arrays | {"later": 0 * arrays["later"]}
    return PlateSums()(*normals, *as_data(arrays))[0]


def observe_wells(name: str, plate: Plate, **normals: tuple[Tensor, Tensor]) -> None:
    """Add the wells, whose ``d`` and perhaps ``tau`` have normal distributions: (means, sd).

    The density is each well's whole likelihood, for which its own mean d and tau stand. To predict
    those, the well's own uncertainty is added to its normal distributions.
    """
    each = pt.zeros(plate.wells["later"].shape[0])
    parameters = [each + x for pair in normals.values() for x in pair]
    arrays = list(plate.wells.values()) if in_template() else as_data(dict(plate.wells))

    def log_likelihood(*parameters: Tensor) -> Tensor:
        no_tau = (each, each + 1) if len(normals) == 1 else ()
        return PlateSums()(*parameters, *no_tau, *arrays)[0]

    if in_template():
        # Its wells are arguments: only the density is compiled.
        pm.Potential(name, log_likelihood(*parameters))
        return
    moments = own_moments(plate.wells, plate.length)
    estimates, variances = (np.column_stack([moments[x][i] for x in normals]) for i in (0, 1))

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        same_wells = pt.eq(value, estimates).all()
        return CheckAndRaise(InputError, _OTHER_WELLS)(log_likelihood(*parameters), same_wells)

    def dist(*parameters_and_size: Tensor) -> Tensor:
        means, sds = (pt.stack(parameters_and_size[:-1][i::2], axis=-1) for i in (0, 1))
        return pm.Normal.dist(means, pt.sqrt(sds**2 + variances))

    pm.CustomDist(
        name,
        *parameters,
        logp=logp,
        dist=dist,
        class_name="WellLikelihoods",
        signature=",".join(["()"] * len(parameters)) + f"->({len(normals)})",
        observed=estimates,
        dims=("well", local_dim("quantity", np.array(list(normals)))),
    )
