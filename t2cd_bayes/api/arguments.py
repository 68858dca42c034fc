"""Checking the arguments that `fit`, `response` and the functions for one well have in common."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from t2cd_bayes.api.reading import read
from t2cd_bayes.errors import InputError
from t2cd_bayes.preparation.events import FROM_THE_FILE
from t2cd_bayes.preparation.series import Span
from t2cd_bayes.specs import ModelChoice, Specification, specification

type Events = str | float | Sequence[float] | None


def as_plate(source: Any) -> xr.Dataset:
    """A plate with a ``well`` dimension, from a plate, one of its wells, or what `read` takes."""
    if not isinstance(source, xr.Dataset):
        return read(source)
    if not {"time", "value", "well"} <= set(source.variables):
        raise InputError("A plate has time and value over (well, reading). Make one with read().")
    if "well" not in source.dims:
        scalars = [name for name, x in source.coords.items() if not x.ndim and name != "well"]
        wide = source.expand_dims("well")
        for name in set(FROM_THE_FILE) & set(wide.coords):
            wide = wide.assign_coords({name: (("well", "reading"), source[name].values[None])})
        source = wide.assign_coords({name: ("well", [source[name].item()]) for name in scalars})
    if not source.sizes["well"] or source.indexes["well"].has_duplicates:
        raise InputError("A plate needs at least one well, and each well only once.")
    return source.transpose("well", "reading")


def checked_seed(seed: int | None) -> int:
    if seed is not None and not (isinstance(seed, int | np.integer) and 0 <= seed < 2**63):
        raise InputError(f"The seed must be a whole number from 0 to 2^63 - 1, not {seed!r}.")
    return int(seed or 0)


def specified(
    model: ModelChoice,
    priors: Mapping[str, Any] | None,
    tau_range: Span | None,
    events: Events,
    treated_at: Events = None,
) -> Specification:
    given = {"events": events, "treated_at": treated_at}
    preparation = {name: hours for name, hours in given.items() if hours is not None}
    return specification(model, priors=priors, tau_range=tau_range, preparation=preparation)
