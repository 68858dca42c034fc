"""What pooling adds to a fit: the plate's own draws, and remarks on who took part."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.inference.plate_posterior import PlatePosterior
from t2cd_bayes.model.design.pooling import PlateDesign, Pooling
from t2cd_bayes.model.equilibrium.terms import d_axis
from t2cd_bayes.plate import listed, sorted_labels
from t2cd_bayes.result.tree import group
from t2cd_bayes.specs import Specification

_SAME_INTERVAL, _MOVED = 1.2, 0.15


def plate_datasets(
    spec: Specification, pooling: Pooling, design: PlateDesign, plate: PlatePosterior
) -> tuple[xr.Dataset, xr.Dataset]:
    """The plate's part of the posterior, and its sampler's statistics."""
    coords = {"chain": np.arange(spec.chains), "draw": np.arange(spec.draws)}

    def array(values: np.ndarray, **labels: list[str]) -> xr.DataArray:
        named = coords | {dim: np.array(names, dtype=str) for dim, names in labels.items()}
        return xr.DataArray(values.reshape([len(x) for x in named.values()]), named, list(named))

    shifts = np.column_stack([memory.draws["shift"] for memory in plate.memories])
    members, variables = (design.groups / design.groups.sum()).to_numpy(), {}
    d = plate.d.shifted(shifts, design.experiments.to_numpy())
    tau = replace(plate.tau, means=plate.tau.means + plate.tau_bias[:, None])
    named = {"group": list(design.groups), "experiment": list(design.experiments)}
    cells = design.groups.to_numpy()[:, :, None] * design.experiments.to_numpy()[:, None, :]
    with np.errstate(invalid="ignore"):
        cells = (cells / cells.sum(axis=0)).reshape(len(cells), -1)
    for quantity, prefix, drawn in (("d", "", d), ("tau", "tau_", tau)):
        limits = d_axis(spec).nodes[[0, -1]] if quantity == "d" else (-np.inf, np.inf)
        means = np.clip(drawn.expected() @ members, *limits)
        variables[f"group_{quantity}"] = array(means, group=named["group"])
        if drawn.spread.any():
            variables[f"{prefix}spread"] = array(drawn.spread)
        if drawn.batch.size:
            variables[f"{prefix}batch"] = array(drawn.batch, experiment=named["experiment"])
            means = np.clip(drawn.centres() @ cells, *limits)
            variables[f"experiment_{quantity}"] = array(means, **named)
        if quantity not in pooling.formulas:
            variables |= {prefix + name: array(x) for name, x in drawn.sds.items()}
            continue
        terms = {f"{quantity}_term": ["Intercept", *drawn.predictor.terms]}
        known = np.where(
            np.isin(terms[f"{quantity}_term"], list(drawn.predictor.unidentified())), np.nan, 1
        )
        variables[f"{quantity}_effect"] = array(known * drawn.effects(), **terms)
        if drawn.batch.size:
            # A term that is the same in all of an experiment's wells has no effect there.
            shown = [
                np.ptp(drawn.predictor.terms[design.experiments[name] == 1].to_numpy(), axis=0) > 0
                for name in design.experiments
            ]
            known = known[:, None] * np.where(np.c_[np.ones(len(shown)), shown].T, 1, np.nan)
            variables[f"experiment_{quantity}_effect"] = array(
                known * drawn.effects_by_experiment(), **terms, experiment=named["experiment"]
            )
    return xr.Dataset(variables), xr.Dataset({name: array(x) for name, x in plate.stats.items()})


def unsettled_terms(design: PlateDesign, censored: pd.Series) -> dict[str, list[str]]:
    """For each quantity, the formula's terms of which the wells that settled give no size."""
    late = censored[design.groups.index]
    return {
        quantity: ["Intercept", *predictor.terms]
        if late.mean() > 0.5
        else list(predictor.rows(late.index[~late]).unidentified())
        for quantity, predictor in design.predictors.items()
    }


def _interval_remarks(intervals: pd.Series) -> list[str]:
    if intervals.max() <= _SAME_INTERVAL * intervals.min():
        return []
    return [
        f"The pooled wells differ in their sampling interval, from {60 * intervals.min():.3g} min "
        f"({intervals.idxmin()}) to {60 * intervals.max():.3g} min ({intervals.idxmax()}), and d "
        f"depends on it. Use --interval {intervals.max():.3g} to put them on one grid."
    ]


def _design_remarks(plate: xr.Dataset, pooling: Pooling, design: PlateDesign) -> list[str]:
    remarks = []
    for quantity, predictor in design.predictors.items():
        remarks += predictor.confounded_groups()
        remarks += [
            f"The pooled wells cannot identify the effect of {term} on {quantity}: {cause}."
            for term, cause in predictor.unidentified().items()
        ]
    for formula in pooling.formulas.values():
        for name, cells in formula.table(plate, pooling.control).select_dtypes("category").items():
            if absent := set(cells.dropna()) - set(cells[design.groups.index]):
                remarks.append(f"No pooled well has {name} = {listed(sorted_labels(absent))}.")
    return list(dict.fromkeys(remarks))


def _memory_remarks(tree: xr.DataTree, posterior: xr.Dataset, wells: list[str]) -> list[str]:
    own = group(tree, "unpooled" if "unpooled" in tree.children else "posterior")
    moved = float(posterior["d"].sel(well=wells).median() - own["d"].sel(well=wells).median())
    terms = [
        name
        for name in ("ar", "ma")
        if name in posterior and posterior[name].sel(well=wells).median()
    ]
    if abs(moved) < _MOVED or not terms:
        return []
    return [
        f"Together the wells show short memory ({' and '.join(terms)}), which moves their d by "
        f"{moved:+.2f}. Differences between groups are not affected, but compare d itself only "
        "with fits that were pooled too."
    ]


def pooling_remarks(
    tree: xr.DataTree,
    pooling: Pooling,
    table: pd.DataFrame,
    design: PlateDesign | None,
    posterior: xr.Dataset,
) -> list[str]:
    """``table`` says of every well which group it ``belongs_to``, and which it is ``pooled_in``."""
    if design is None:
        return [
            "No well could be pooled: each one is skipped, without a group, or flagged "
            "no_growth or not_converged, or has collapsed."
        ]
    plate = group(tree, "observed_data")
    remarks = _interval_remarks(
        group(tree, "verdicts")["interval"].to_series()[design.groups.index]
    )
    blanks = pooling.blanks(plate)
    remarks += [
        f"These wells have a blank cell for {name}, and are not pooled: {listed(wells, 96)}."
        for name, wells in blanks.items()
    ]
    if (
        loose := table.index[table["belongs_to"] == ""].difference(
            sum(blanks.values(), []), sort=False
        )
    ).size:
        remarks.append(
            f"These wells have no group in the layout, and are not pooled: {listed(loose, 96)}."
        )
    if empty := sorted_labels(set(table["belongs_to"]) - set(design.groups) - {""}):
        remarks.append(f"These groups have no well that can be pooled: {listed(empty)}.")
    if settled := [name for name in design.groups.index if not table["censored"][name]]:
        remarks += _memory_remarks(tree, posterior, settled)
    return remarks + _design_remarks(plate, pooling, design)
