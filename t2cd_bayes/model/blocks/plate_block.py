"""A saved fit's wells as a PyMC building block."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.ops import PlateSums
from t2cd_bayes.model.blocks.variables import Tensor, as_data

if TYPE_CHECKING:
    from t2cd_bayes.model.prepared.saved_wells import SavedWells

# The sd of a normal that says nothing, in d or in hours.
_VAGUE = 1e6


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
    arrays = wells.arrays
    if d is None:
        d, d_spread = 0.5, _VAGUE
    if tau is None:
        tau, tau_spread = 0.0, _VAGUE
        # Under a vague tau, all the hours beyond the run would outweigh those in it.
        arrays = arrays | {"later": 0 * arrays["later"]}
    given = {"d": d, "d_spread": d_spread, "tau": tau, "tau_spread": tau_spread}
    normals = [_by_well(value, name, len(wells.names)) for name, value in given.items()]
    return PlateSums()(*normals, *as_data(arrays))[0]
