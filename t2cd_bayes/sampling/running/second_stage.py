"""The second stage: pool d and tau across fitted wells, without fitting any of them again."""

import json
import logging
from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.design.hierarchy import Plate, PlateForm, plate_of_hierarchies
from t2cd_bayes.model.design.pooling import PlateDesign, Pooling, make_design
from t2cd_bayes.model.prepared.saved_wells import SavedWells
from t2cd_bayes.model.prepared.well_likelihood import WellLikelihood
from t2cd_bayes.plate import sorted_labels
from t2cd_bayes.results import pooled
from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.design import design_of
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.results.flags import Finding
from t2cd_bayes.results.observed import observed_readings, observed_wells
from t2cd_bayes.results.replicates import replicates_dataset
from t2cd_bayes.results.units import with_units
from t2cd_bayes.sampling.plate_posterior import PlatePosterior, sample_plate
from t2cd_bayes.sampling.running import warm_up
from t2cd_bayes.sampling.running.plate_draws import plate_datasets
from t2cd_bayes.sampling.running.saved_wells import gather_wells, informs
from t2cd_bayes.sampling.running.well_task import compact
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws, stream
from t2cd_bayes.support.parallel.workers import core_count, map_on_threads

log = logging.getLogger("t2cd_bayes")

# A pooled d beyond this tail of the well's own posterior is in conflict with it.
_TAIL = 2e-4
_POOLED_GROUPS = ("pooling", "pool_stats", "unpooled")


def _membership(tree: xr.DataTree, pooling: Pooling) -> pd.DataFrame:
    """One row a well: its group, whether it enters the pool, and what it cannot tell that."""
    table = pd.DataFrame({"belongs_to": pooling.labels(trees.group(tree, "plate"))})
    used, is_replicate = informs(tree), tree["replicates"]["findings"].values == ""
    enters = used.any(axis=1) & is_replicate & (pooling.pool != "none")
    table["pooled_in"] = table["belongs_to"].where(enters, "")
    inside = table["pooled_in"] != ""
    table["censored"] = inside & (tree["verdicts"]["censored"].values == 1)
    table["lacks_d"] = inside & ~used["d"]
    table["lacks_tau"] = (inside & ~used["tau"]) | table["censored"]
    return table.assign(findings="", r_hat=np.nan, ess=np.nan)


def expected_form(plate: xr.Dataset, spec: Specification, pooling: Pooling) -> PlateForm | None:
    """That of the plate's model if every well with a group can be pooled."""
    labels = pooling.labels(plate)
    if pooling.pool == "none" or (labels == "").all():
        return None
    wells = labels.index[labels != ""].tolist()
    design = make_design(plate, pooling, wells, has_tau=spec.transition != "none")
    return PlateForm.of(design, spec, pooling.pool == "partial")


def _plate(tree: xr.DataTree, design: PlateDesign, wells: SavedWells, partial: bool) -> Plate:
    spec, arrays = trees.specification_of(tree), wells.arrays_for(partial)
    return plate_of_hierarchies(spec, design, arrays, wells.run, partial, wells.tau_bias_sd)


def pooled_plate(tree: xr.DataTree) -> tuple[Plate, dict[str, list[str]]]:
    """What the plate's model of a pooled fit takes."""
    trees.require_model(tree)
    if (design := design_of(tree)) is None:
        raise InputError(
            "This fit has no pooled wells, and so no model of the plate. Name a well, as in "
            'build_model("A01"), or pool first, as in fit.pool(group_by=...).'
        )
    wells = gather_wells(tree, list(design.groups.index), None)
    return _plate(tree, design, wells, trees.pooling_of(tree)["pool"] == "partial"), design.coords


def _conflict(likelihood: WellLikelihood, d: np.ndarray) -> Finding | None:
    posterior, cell = likelihood.own_d(), int(likelihood.axis.cell(np.median(d)))
    if min(posterior[: cell + 1].sum(), posterior[cell:].sum()) > _TAIL:
        return None
    note = (
        f"Its d is far from the pooled {np.median(d):.2f}, so it keeps its own estimates: check "
        "its group, or use --pool partial."
    )
    return Finding("pool_conflict", note)


def _redraw(
    wells: SavedWells, found: PlatePosterior, seed: int, jobs: int | None, skipped: pd.Series
) -> dict[str, tuple[Draws, np.ndarray] | Finding]:
    """Each well's draws given the plate's, and its tau's probabilities; or why it keeps its own."""
    plate, draws = found.plate, found.draws

    def one(row: int) -> tuple[Draws, np.ndarray] | Finding:
        likelihood, given = wells.likelihoods[row], {"d": draws[plate.d.names.well][:, row]}
        if plate.partial:
            given["d_sd"] = draws["spread"]
        if plate.partial and plate.tau:
            given |= {"tau": draws[plate.tau.names.well][:, row], "tau_sd": draws["tau_spread"]}
        own, probability = likelihood.redraw(given, stream(seed, wells.names[row], "redraw"))
        return _conflict(likelihood, own["d"]) or (compact(own), probability)

    rows = [row for row, name in enumerate(wells.names) if not skipped[name]]
    return dict(
        zip((wells.names[row] for row in rows), map_on_threads(one, rows, jobs), strict=True)
    )


def _restored(tree: xr.DataTree, name: str) -> Draws:
    """A well's own draws. A pooled fit does not keep their trend, so it is drawn again."""
    well = find_well(tree, name).under_its_priors
    draws = trees.well_draws(trees.own_draws(tree), name)
    if not well.grows:
        return draws
    sampled, rng = well.growth.standardised(draws), stream(int(tree.attrs["seed"]), name, "redraw")
    return compact(draws | well.growth.draw_trend(sampled, well.candidates_of(draws), rng))


def _unpooled(tree: xr.DataTree, skipped: set[str], jobs: int | None) -> dict[str, Draws]:
    """Every well's own draws, but for any in ``skipped`` that would have to be drawn again."""
    posterior = trees.group(tree, "posterior")
    wells = {name: trees.well_draws(posterior, name) for name in posterior["well"].values.tolist()}
    if "pooling" in tree.children:
        before = trees.group(tree, "pooling")["pooled_in"].to_series() != ""
        before &= tree["verdicts"]["censored"].values != 1
        names = [name for name in before.index[before] if name not in skipped]
        restored = map_on_threads(lambda name: _restored(tree, name), names, jobs)
        wells |= zip(names, restored, strict=True)
    return wells


def _pool(
    tree: xr.DataTree, pooling: Pooling, members: list[str], jobs: int | None, progress: bool
) -> tuple[PlateDesign, SavedWells, PlatePosterior]:
    spec, partial = trees.specification_of(tree), pooling.pool == "partial"
    has_tau = bool(informs(tree).loc[members, "tau"].any())
    design = make_design(trees.group(tree, "plate"), pooling, members, has_tau)
    unit = warm_up.plate_unit(spec, PlateForm.of(design, spec, partial))
    with warm_up.announcing(unit, progress):
        warm_up.compile_units([unit])
    wells, rng = gather_wells(tree, members, jobs), stream(int(tree.attrs["seed"]), "", "pool")
    with threadpool_limits(1):
        plate = _plate(tree, design, wells, partial)
        return design, wells, sample_plate(plate, design.coords, rng, core_count(jobs))


def _pooling_dataset(
    tree: xr.DataTree,
    pooling: Pooling,
    table: pd.DataFrame,
    design: PlateDesign | None,
    shared: xr.Dataset,
    failure: str,
) -> xr.Dataset:
    remarks = pooled.pooling_remarks(tree, pooling, table, design)
    if failure:
        log.warning(failure)
    for remark in remarks:
        log.info(remark)
    settings = pooling.settings() | {
        "remarks": [failure, *remarks] if failure else remarks,
        "groups": sorted_labels(set(table["belongs_to"]) - {""}),
        "failed": bool(failure),
    }
    if design and failure:
        settings |= pooled.all_blank(design)
    elif design:
        settings["unsettled"] = pooled.unsettled_terms(design, table)
        settings |= pooled.group_blanks(tree, table, shared)
    dataset = trees.table_dataset(table.drop(columns="censored"))
    return dataset.assign_attrs(settings=json.dumps(settings))


def pool_tree(
    tree: xr.DataTree, pooling: Pooling, jobs: int | None, progress: bool = False
) -> xr.DataTree:
    """A new tree. The one given may be pooled already: its pooling is replaced.

    If the plate's model does not converge, every well keeps its own draws.
    """
    tree, labels = tree.copy(), pooling.labels(trees.group(tree, "plate"))
    tree["replicates"] = xr.DataTree(replicates_dataset(tree, labels, pooling.group_by))
    if pooling.pool == "none" and "pooling" not in tree.children:
        return tree
    table = _membership(tree, pooling)
    # Sorted, so that the order of the wells changes no number.
    members = sorted(table.index[table["pooled_in"] != ""])
    groups = {name: trees.group(tree, name) for name in tree.children if name not in _POOLED_GROUPS}
    groups["observed_data"] = observed_readings(groups["plate"])
    design, shared, outcomes, failure = None, xr.Dataset(), {}, ""
    if members:
        design, wells, plate = _pool(tree, pooling, members, jobs, progress)
        table.loc[members, ["r_hat", "ess"]] = plate.diagnostics.r_hat, plate.diagnostics.ess
        shared, groups["pool_stats"] = plate_datasets(design, plate)
        groups["pool_stats"].attrs["runs"] = plate.runs
        groups["observed_data"] = observed_wells(groups["observed_data"], members, plate.plate)
        if plate.diagnostics.converged:
            # A censored well has no equilibrium to draw again, and keeps its own draws.
            outcomes = _redraw(wells, plate, int(tree.attrs["seed"]), jobs, table["censored"])
        else:
            failure = pooled.failure_remark(plate.diagnostics)

    draws = _unpooled(tree, {name for name, x in outcomes.items() if isinstance(x, tuple)}, jobs)
    own_group = "unpooled" if "pooling" in tree.children else "prepared"
    own_probability = trees.group(tree, own_group)["tau_probability"]
    probability = own_probability.copy()
    for name, outcome in outcomes.items():
        if isinstance(outcome, Finding):
            table.loc[name, "findings"] = json.dumps([asdict(outcome)])
            continue
        draws[name], by_slot = outcome
        probability.values[list(draws).index(name), : by_slot.size] = by_slot

    of_wells = trees.draws_dataset(draws, tree["posterior"].sizes["chain"])
    groups["posterior"] = with_units(of_wells.merge(shared))
    groups["prepared"] = groups["prepared"].assign(tau_probability=probability)
    if pooling.pool != "none":
        groups["pooling"] = _pooling_dataset(tree, pooling, table, design, shared, failure)
        own = trees.own_draws(tree).drop_dims(["trend_coefficient", "event"], errors="ignore")
        groups["unpooled"] = own.assign(tau_probability=own_probability)
    return trees.make_tree(groups, tree.attrs)
