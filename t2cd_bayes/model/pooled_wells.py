"""The plate's model as users get it: its hierarchy, the errors that wells share, and the wells."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.ops import PlateSums
from t2cd_bayes.model.blocks.variables import Tensor, as_data, in_double_precision
from t2cd_bayes.model.design.hierarchy import Hierarchy, Plate, bias_sd, own_moments
from t2cd_bayes.model.design.pooling import PlateDesign
from t2cd_bayes.model.equilibrium.short_memory import SharedMemory, shift_sds
from t2cd_bayes.model.plate import WellNormals, add_hierarchy

_OTHER_WELLS = "The plate's model has a density only for the wells of its own fit."


def _observe_wells(plate: Plate, normals: WellNormals) -> None:
    """The density is each well's whole likelihood, for which its own mean d and tau stand.

    To predict those two, the well's own uncertainty is added to its normal distributions.
    """
    moments = own_moments(plate.wells, plate.length)
    estimates, variances = (np.column_stack(x) for x in zip(*moments.values(), strict=True))
    arrays, each = as_data(dict(plate.wells)), pt.zeros(len(estimates))

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        sums = PlateSums()(*parameters, *arrays)[0]
        return CheckAndRaise(InputError, _OTHER_WELLS)(sums, pt.eq(value, estimates).all())

    def dist(d: Tensor, d_spread: Tensor, tau: Tensor, tau_spread: Tensor, size: Tensor) -> Tensor:
        spreads = pt.stack([d_spread, tau_spread], axis=-1)
        return pm.Normal.dist(pt.stack([d, tau], axis=-1), pt.sqrt(spreads**2 + variances))

    pm.CustomDist(
        "wells",
        *(each + x for x in normals),
        logp=logp,
        dist=dist,
        class_name="WellLikelihoods",
        signature="(),(),(),()->(2)",
        observed=estimates,
        dims=("well", "quantity"),
    )


def _report_formula(model: pm.Model, part: Hierarchy, design: PlateDesign) -> None:
    """What the tables give of a formula: its effects, and the mean that it implies for a group."""
    names, groups = part.names, design.groups.to_numpy()
    origin = design.predictors[part.quantity].terms.mean().to_numpy(float)
    slopes = model[names.slope] if part.form.slopes else pt.zeros(0)
    intercept = model[names.plate] - (origin * slopes).sum()
    effects = pt.concatenate([intercept[None], slopes])
    pm.Deterministic(f"{part.quantity}_effect", effects, dims=f"{part.quantity}_term")
    columns = (groups / groups.sum(axis=0)).T @ part.arrays["columns"]
    pm.Deterministic(names.group, model[names.plate] + (columns * slopes).sum(axis=1), dims="group")


@in_double_precision()
def plate_model(plate: Plate, design: PlateDesign, memories: Sequence[SharedMemory]) -> pm.Model:
    """``memories`` are those of the experiments, at whose likely values the wells' d stand."""
    coords = design.coords | {"well": list(design.groups.index), "quantity": ["d", "tau"]}
    with pm.Model(coords=coords, model=None) as model:
        normals = add_hierarchy(plate)
        tau_bias = pm.Normal("tau_bias", 0, max(bias_sd(plate), 1e-6 * plate.length))
        normals = normals._replace(tau=normals.tau - tau_bias)
        if (sds := shift_sds(memories)) is not None:
            shift = pm.Normal("short_memory_shift", 0, sds, dims="experiment")
            normals = normals._replace(d=normals.d - shift[plate.d.arrays["experiment"]])
        _observe_wells(plate, normals)
        for part in (plate.d, plate.tau):
            if part.form.formula:
                _report_formula(model, part, design)
    return model
