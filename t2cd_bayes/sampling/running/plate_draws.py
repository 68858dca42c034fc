"""The draws of the plate's model as a fit keeps them, with each experiment's own effects."""

import numpy as np
import xarray as xr

from t2cd_bayes.model.design.hierarchy import Hierarchy
from t2cd_bayes.model.design.pooling import PlateDesign
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.sampling.plate_posterior import PlatePosterior
from t2cd_bayes.support.draws import Draws


def _of_a_formula(part: Hierarchy, design: PlateDesign, draws: Draws) -> Draws:
    """Its effects, and its groups and effects in each experiment; NaN where unidentified."""
    names, predictor, effect = (
        part.names,
        design.predictors[part.quantity],
        f"{part.quantity}_effect",
    )
    known = np.where(np.isin(["", *predictor.terms], list(predictor.unidentified())), np.nan, 1)
    found = {effect: known * draws[effect]}
    if not part.form.experiments:
        return found
    batch = draws[names.batch]
    slopes = draws[names.experiment_slope].reshape(len(batch), known.size - 1, batch.shape[1])
    origin = np.einsum("dte,t->de", slopes, part.arrays["column_mean"])
    intercept = draws[names.plate][:, None] + batch - origin
    # A term that is the same in all of an experiment's wells has no effect there.
    varies = [
        np.r_[True, np.ptp(predictor.centred[inside == 1], axis=0) > 0]
        for _, inside in design.experiments.items()
    ]
    known = known[:, None] * np.where(np.transpose(varies), 1, np.nan)
    found[f"experiment_{effect}"] = known * np.concatenate([intercept[:, None], slopes], axis=1)
    cells = design.groups.to_numpy()[:, :, None] * design.experiments.to_numpy()[:, None, :]
    with np.errstate(invalid="ignore"):
        found[names.cell] = np.tensordot(draws[names.well], cells / cells.sum(axis=0), 1)
    return found


def _dims(part: Hierarchy) -> dict[str, tuple[str, ...]]:
    names, quantity = part.names, part.quantity
    return {
        names.group: ("group",),
        names.group_scale: ("group",),
        names.batch: ("experiment",),
        names.cell: ("group", "experiment"),
        names.slope: (part.term_dim,),
        names.experiment_slope: (part.term_dim, "experiment"),
        names.interaction: (part.term_dim,) if part.form.formula else (),
        f"{quantity}_effect": (f"{quantity}_term",),
        f"experiment_{quantity}_effect": (f"{quantity}_term", "experiment"),
    }


def plate_datasets(design: PlateDesign, found: PlatePosterior) -> tuple[xr.Dataset, xr.Dataset]:
    """The plate's part of the posterior, and its sampler's statistics."""
    plate, spec, draws = found.plate, found.plate.spec, dict(found.draws)
    dims: dict[str, tuple[str, ...]] = {}
    for part in plate.parts:
        if part.form.formula:
            draws |= _of_a_formula(part, design, draws)
        # The posterior's wells are all that were fitted, and each has its own d and tau.
        del draws[part.names.well]
        dims |= _dims(part)
    for name in set(plate.d.names.means) & set(draws):
        draws[name] = np.clip(draws[name], *d_axis(spec).nodes[[0, -1]])

    steps = {"chain": np.arange(spec.chains), "draw": np.arange(spec.draws)}
    labels = {dim: np.array(x, str) for dim, x in design.coords.items()}

    def array(values: np.ndarray, over: tuple[str, ...] = ()) -> xr.DataArray:
        coords = steps | {dim: labels[dim] for dim in over}
        return xr.DataArray(values.reshape([len(x) for x in coords.values()]), coords, list(coords))

    variables = {name: array(x, dims.get(name, ())) for name, x in draws.items() if x.size}
    return xr.Dataset(variables), xr.Dataset({name: array(x) for name, x in found.stats.items()})
