"""The second stage: pool d and tau across fitted wells, without fitting any of them again."""

import json
import logging

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from t2cd_bayes.draws import Draws, stream
from t2cd_bayes.errors import InputError
from t2cd_bayes.inference.plate_posterior import PlatePosterior, sample_plate
from t2cd_bayes.model.design.hierarchy import Plate, PlateForm, make_plate
from t2cd_bayes.model.design.pooling import PlateDesign, Pooling, make_design
from t2cd_bayes.model.equilibrium.short_memory import SharedMemory
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.model.prepared.saved_wells import SavedWells
from t2cd_bayes.model.prepared.well_likelihood import WellLikelihood
from t2cd_bayes.parallel.workers import core_count, map_on_threads
from t2cd_bayes.plate import sorted_labels
from t2cd_bayes.result import pooled, verdicts
from t2cd_bayes.result import tree as trees
from t2cd_bayes.result.comparisons import blanks
from t2cd_bayes.result.design import design_of
from t2cd_bayes.result.observed import observed_readings, observed_wells
from t2cd_bayes.result.plate_draws import plate_datasets, well_means
from t2cd_bayes.result.units import with_units
from t2cd_bayes.running import warm_up
from t2cd_bayes.running.saved_wells import censored, gather_wells, lacks_d, poolable
from t2cd_bayes.running.well_task import compact
from t2cd_bayes.specs import Specification

log = logging.getLogger("t2cd_bayes")

# A pooled d beyond this tail of the well's own posterior is in conflict with it.
_TAIL = 2e-4
_POOLED_GROUPS = ("pooling", "pool_stats", "unpooled")


def _membership(tree: xr.DataTree, pooling: Pooling) -> pd.DataFrame:
    """One row a well: its group, and whether it enters the pool."""
    table = pd.DataFrame({"belongs_to": pooling.labels(trees.group(tree, "plate"))})
    fitted, sound = table.index.isin(tree["posterior"].indexes["well"]), poolable(tree).to_numpy()
    table["pooled_in"] = table["belongs_to"].where(sound & (pooling.pool != "none"), "")
    table["censored"] = censored(tree).to_numpy() & (table["pooled_in"] != "")
    table["lacks_d"] = lacks_d(tree).to_numpy() & (table["pooled_in"] != "")
    table["advice"] = np.select(
        [~fitted, ~sound, table["belongs_to"] == ""],
        ["", "Left out of the pool.", "Left out of the pool: the layout gives it no group."],
        "",
    )
    table["flags"], table["r_hat"], table["ess"] = "", np.nan, np.nan
    return table


def expected_form(plate: xr.Dataset, spec: Specification, pooling: Pooling) -> PlateForm | None:
    """That of the plate's model if every well with a group can be pooled."""
    labels = pooling.labels(plate)
    if pooling.pool == "none" or (labels == "").all():
        return None
    design = make_design(plate, pooling, labels.index[labels != ""].tolist())
    return PlateForm.of(design, spec, pooling.pool == "partial")


def pooled_plate(tree: xr.DataTree) -> tuple[Plate, PlateDesign, list[SharedMemory]]:
    """What the plate's model of a pooled fit takes, with tau in hours."""
    trees.require_model(tree)
    if (design := design_of(tree)) is None:
        raise InputError(
            "This fit has no pooled wells, and so no model of the plate. Name a well, as in "
            'build_model("A01"), or pool first, as in fit.pool(group_by=...).'
        )
    wells = gather_wells(tree, list(design.groups.index), None)
    spec, partial = trees.specification_of(tree), trees.pooling_of(tree)["pool"] == "partial"
    plate = make_plate(spec, design, wells.arrays_for(partial), wells.run, partial)
    return plate, design, [wells.memories[name] for name in design.experiments]


def _conflict(likelihood: WellLikelihood, d: np.ndarray) -> list[verdicts.Finding]:
    posterior, cell = likelihood.own_d(), int(likelihood.axis.cell(np.median(d)))
    if min(posterior[: cell + 1].sum(), posterior[cell:].sum()) > _TAIL:
        return []
    note = (
        f"The pooled d ({np.median(d):.2f}) is far from this well's own "
        f"({posterior @ likelihood.axis.centres:.2f}), so its pooled estimates are unreliable: "
        "check its group, or use --pool partial or none."
    )
    return [verdicts.Finding("pool_conflict", note)]


def _sample(
    tree: xr.DataTree, wells: SavedWells, design: PlateDesign, partial: bool, jobs: int | None
) -> PlatePosterior:
    memories = [wells.memories[name] for name in design.experiments]
    spec, rng = trees.specification_of(tree), stream(int(tree.attrs["seed"]), "", "pool")
    arrays = wells.arrays_for(partial)
    with threadpool_limits(1):
        return sample_plate(
            spec, arrays, design, memories, wells.run, partial, rng, core_count(jobs)
        )


def _redraw(
    wells: SavedWells,
    design: PlateDesign,
    plate: PlatePosterior,
    partial: bool,
    seed: int,
    jobs: int | None,
    skipped: pd.Series,
) -> dict[str, tuple[Draws, np.ndarray, list[verdicts.Finding]]]:
    """Each well's draws given the plate's, its tau's probabilities, and what is amiss."""
    d = well_means(plate.plate.d, plate.draws)
    tau = well_means(plate.plate.tau, plate.draws) + plate.tau_bias[:, None]
    memories = dict(zip(design.experiments, plate.memories, strict=True))

    def one(row: int) -> tuple[Draws, np.ndarray, list[verdicts.Finding]]:
        given, memory = {"d": d[:, row]}, memories[wells.experiments[row]]
        if partial:
            given["tau"] = tau[:, row]
            given |= {"d_sd": plate.draws["spread"], "tau_sd": plate.draws["tau_spread"]}
        likelihood = wells.likelihoods[row]
        draws, probability = likelihood.redraw(
            given, memory, stream(seed, wells.names[row], "redraw")
        )
        findings = _conflict(likelihood, draws["d"] - memory.draws["shift"])
        return compact(draws), probability, findings

    rows = [row for row, name in enumerate(wells.names) if not skipped[name]]
    return dict(
        zip((wells.names[row] for row in rows), map_on_threads(one, rows, jobs), strict=True)
    )


def _restored(tree: xr.DataTree, name: str) -> Draws:
    """A well's own draws. A pooled fit does not keep their trend, so it is drawn again."""
    well = PreparedWell.of(trees.prepared_series(tree, name), trees.specification_of(tree))
    draws, rng = (
        trees.well_draws(trees.own_draws(tree), name),
        stream(int(tree.attrs["seed"]), name, "redraw"),
    )
    sampled = well.growth.standardised(draws)
    return compact(draws | well.growth.draw_trend(sampled, well.candidates_of(draws), rng))


def _unpooled(tree: xr.DataTree, skipped: set[str], jobs: int | None) -> dict[str, Draws]:
    """Every well's own draws, but for any in ``skipped`` that would have to be drawn again."""
    posterior = trees.group(tree, "posterior")
    wells = {name: trees.well_draws(posterior, name) for name in posterior["well"].values.tolist()}
    if "pooling" in tree.children:
        before = trees.group(tree, "pooling")["pooled_in"].to_series() != ""
        names = [name for name in before.index[before & ~censored(tree)] if name not in skipped]
        wells |= zip(
            names, map_on_threads(lambda name: _restored(tree, name), names, jobs), strict=True
        )
    return wells


def _pool(
    tree: xr.DataTree, pooling: Pooling, members: list[str], jobs: int | None, progress: bool
) -> tuple[PlateDesign, SavedWells, PlatePosterior]:
    spec, partial = trees.specification_of(tree), pooling.pool == "partial"
    design = make_design(trees.group(tree, "plate"), pooling, members)
    unit = warm_up.plate_model(spec, PlateForm.of(design, spec, partial))
    with warm_up.announcing(unit, progress):
        warm_up.compile_units([unit])
    wells = gather_wells(tree, members, jobs)
    return design, wells, _sample(tree, wells, design, partial, jobs)


def pool_tree(
    tree: xr.DataTree, pooling: Pooling, jobs: int | None, progress: bool = False
) -> xr.DataTree:
    """A new tree. The one given may be pooled already: its pooling is replaced.

    If the plate's model does not converge, every well keeps its own draws.
    """
    if pooling.pool == "none" and "pooling" not in tree.children:
        return tree
    table, partial = _membership(tree, pooling), pooling.pool == "partial"
    # Sorted, so that the order of the wells changes no number.
    members = sorted(table.index[table["pooled_in"] != ""])
    groups = {name: trees.group(tree, name) for name in tree.children if name not in _POOLED_GROUPS}
    design, shared, redrawn, failure = None, xr.Dataset(), {}, []
    if members:
        design, wells, plate = _pool(tree, pooling, members, jobs, progress)
        table.loc[members, ["r_hat", "ess"]] = plate.diagnostics.r_hat, plate.diagnostics.ess
        shared, groups["pool_stats"] = plate_datasets(design, plate)
        groups["pool_stats"].attrs["runs"] = plate.runs
        if plate.diagnostics.converged:
            # A censored well has no equilibrium to draw again, and keeps its own draws.
            seed = int(tree.attrs["seed"])
            redrawn = _redraw(wells, design, plate, partial, seed, jobs, table["censored"])
        else:
            failure = [pooled.failure_remark(plate.diagnostics)]

    draws = _unpooled(tree, set(redrawn), jobs)
    own_group = "unpooled" if "pooling" in tree.children else "prepared"
    own_probability = trees.group(tree, own_group)["tau_probability"]
    probability = own_probability.copy()
    for name, (draws[name], by_slot, amiss) in redrawn.items():
        probability.values[list(draws).index(name), : by_slot.size] = by_slot
        table.loc[name, ["flags", "advice"]] = list(verdicts.as_columns(amiss).values())

    of_wells = trees.draws_dataset(draws, tree["posterior"].sizes["chain"])
    groups["posterior"] = with_units(of_wells.merge(shared))
    groups["observed_data"] = observed_readings(groups["plate"])
    if members:
        groups["observed_data"] = observed_wells(groups["observed_data"], members, plate.plate)
    groups["prepared"] = groups["prepared"].assign(tau_probability=probability)
    if pooling.pool != "none":
        remarks = pooled.pooling_remarks(tree, pooling, table, design, groups["posterior"])
        remarks = failure + remarks
        for remark in remarks:
            log.log(logging.WARNING if remark in failure else logging.INFO, remark)
        unsettled = pooled.unsettled_terms(design, table) if design else {}
        outcome = {"remarks": remarks, "unsettled": unsettled, "failed": bool(failure)}
        settings = json.dumps(pooling.settings() | outcome)
        groups["pooling"] = trees.table_dataset(table.drop(columns="censored")).assign_attrs(
            settings=settings
        )
        groups["unpooled"] = (
            trees.own_draws(tree)
            .drop_dims(["trend_coefficient", "event"], errors="ignore")
            .assign(tau_probability=own_probability)
        )
    tree = trees.make_tree(groups, tree.attrs)
    if "pooling" in groups:
        labels = sorted_labels(set(table["belongs_to"]) - {""})
        tree["pooling"].attrs["settings"] = json.dumps(json.loads(settings) | blanks(tree, labels))
    return tree
