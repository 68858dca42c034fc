"""The draws of the plate's model as a fit keeps them, and the means that follow from them."""

import numpy as np
import xarray as xr

from t2cd_bayes.draws import Draws
from t2cd_bayes.inference.plate_posterior import PlatePosterior
from t2cd_bayes.model.design.hierarchy import Hierarchy
from t2cd_bayes.model.design.pooling import PlateDesign, Predictor
from t2cd_bayes.model.equilibrium.terms import d_axis


def expected_means(part: Hierarchy, draws: Draws) -> np.ndarray:
    """Over (draw, well): with the common effects, in an average experiment."""
    names = part.names
    if not part.form.formula:
        return draws[names.group][:, part.arrays["group"]]
    slopes = draws.get(names.slope, np.zeros((1, 0)))
    return draws[names.plate][:, None] + slopes @ part.arrays["columns"].T


def well_means(part: Hierarchy, draws: Draws) -> np.ndarray:
    """Over (draw, well): in each well's own experiment."""
    names, experiment = part.names, part.arrays["experiment"]
    if not part.form.batches:
        return expected_means(part, draws)
    shift = draws[names.batch][:, experiment]
    if not part.form.varying:
        return expected_means(part, draws) + shift
    if not part.form.formula:
        return draws[names.cell][:, part.arrays["group"], experiment]
    slopes = draws[names.experiment_slope][:, :, experiment]
    effects = np.einsum("dtw,wt->dw", slopes, part.arrays["columns"])
    return draws[names.plate][:, None] + shift + effects


def _shifted(part: Hierarchy, predictor: Predictor, draws: Draws, shifts: np.ndarray) -> Draws:
    """With each experiment's wells moved by its column of ``shifts``."""
    names, overall = part.names, shifts.mean(axis=1, keepdims=True)
    if part.form.batches:
        moves = {names.plate: overall[:, 0], names.group: overall, names.cell: shifts[:, None]}
        moves[names.batch] = shifts - overall
    else:
        # With the experiments as groups or in the formula, those take up the shifts.
        design = np.hstack([predictor.means, predictor.centred])
        fitted = shifts[:, part.arrays["experiment"]] @ np.linalg.pinv(design).T
        means, slopes = np.hsplit(fitted, [predictor.means.shape[1]])
        moves = {names.plate: means.mean(axis=1), names.group: means, names.slope: slopes}
    return draws | {name: draws[name] + move for name, move in moves.items() if name in draws}


def _effects(part: Hierarchy, design: PlateDesign, draws: Draws) -> Draws:
    """A formula's intercept and slopes for its columns as they stand; NaN where unidentified."""
    names, predictor = part.names, design.predictors[part.quantity]
    origin, mean = predictor.terms.mean().to_numpy(float), draws[names.plate]
    slopes = draws.get(names.slope, np.zeros((mean.size, 0)))
    known = np.where(np.isin(["", *predictor.terms], list(predictor.unidentified())), np.nan, 1)
    effects = {f"{part.quantity}_effect": known * np.column_stack([mean - slopes @ origin, slopes])}
    if part.form.batches:
        batch = draws[names.batch]
        slopes = draws.get(names.experiment_slope, np.zeros((mean.size, 0, batch.shape[1])))
        intercept = mean[:, None] + batch - np.einsum("dte,t->de", slopes, origin)
        # A term that is the same in all of an experiment's wells has no effect there.
        varies = [
            np.r_[True, np.ptp(predictor.centred[inside == 1], axis=0) > 0]
            for _, inside in design.experiments.items()
        ]
        known = known[:, None] * np.where(np.transpose(varies), 1, np.nan)
        by_experiment = np.concatenate([intercept[:, None], slopes], axis=1)
        effects[f"experiment_{part.quantity}_effect"] = known * by_experiment
    return effects


def _following(part: Hierarchy, design: PlateDesign, draws: Draws) -> Draws:
    """The groups' means, in general and in each experiment, where they are no variables."""
    names, groups = part.names, design.groups.to_numpy()
    found = {names.group: expected_means(part, draws) @ (groups / groups.sum(axis=0))}
    if part.form.batches:
        cells = groups[:, :, None] * design.experiments.to_numpy()[:, None, :]
        with np.errstate(invalid="ignore"):
            found[names.cell] = np.tensordot(well_means(part, draws), cells / cells.sum(axis=0), 1)
    return found | _effects(part, design, draws) if part.form.formula else found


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
    plate, spec = found.plate, found.plate.spec
    memory_shift = np.column_stack([memory.draws["shift"] for memory in found.memories])
    tau_shift = found.tau_bias[:, None] + np.zeros(memory_shift.shape)
    draws = found.draws | {"tau_bias": found.tau_bias}
    dims: dict[str, tuple[str, ...]] = {"short_memory_shift": ("experiment",)}
    if memory_shift.any():
        draws["short_memory_shift"] = memory_shift
    for part, shifts in ((plate.d, memory_shift), (plate.tau, tau_shift)):
        draws = _shifted(part, design.predictors[part.quantity], draws, shifts)
        draws = _following(part, design, draws) | draws
        dims |= _dims(part)
    for name in set(plate.d.names.means) & set(draws):
        draws[name] = np.clip(draws[name], *d_axis(spec).nodes[[0, -1]])

    steps = {"chain": np.arange(spec.chains), "draw": np.arange(spec.draws)}
    labels = {dim: np.array(x, str) for dim, x in design.coords.items()}

    def array(values: np.ndarray, over: tuple[str, ...] = ()) -> xr.DataArray:
        coords = steps | {dim: labels[dim] for dim in over}
        return xr.DataArray(values.reshape([len(x) for x in coords.values()]), coords, list(coords))

    posterior = xr.Dataset({name: array(x, dims.get(name, ())) for name, x in draws.items()})
    return posterior, xr.Dataset({name: array(x) for name, x in found.stats.items()})
