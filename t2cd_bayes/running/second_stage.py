"""The second stage: pool d and tau across fitted wells, without fitting any of them again."""

import json
import logging

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from t2cd_bayes.draws import Draws, stream
from t2cd_bayes.inference.plate_posterior import PlatePosterior, sample_plate
from t2cd_bayes.model.design.pooling import PlateDesign, Pooling, make_design
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.model.prepared.well_likelihood import WellLikelihood, plate_arrays
from t2cd_bayes.result import pooled, verdicts
from t2cd_bayes.result import tree as trees
from t2cd_bayes.result.units import with_units
from t2cd_bayes.running.saved_wells import SavedWells, censored, gather_wells, own_draws, poolable
from t2cd_bayes.running.well_task import compact
from t2cd_bayes.running.workers import core_count, map_on_threads

log = logging.getLogger("t2cd_bayes")

# A pooled d beyond this tail of the well's own posterior is in conflict with it.
_TAIL = 2e-4
_POOLED_GROUPS = ("pooling", "pool_stats", "unpooled")


def _membership(tree: xr.DataTree, pooling: Pooling) -> pd.DataFrame:
    """One row a well: its group, and whether it enters the pool."""
    table = pd.DataFrame({"belongs_to": pooling.labels(trees.group(tree, "observed_data"))})
    fitted, sound = table.index.isin(tree["posterior"].indexes["well"]), poolable(tree).to_numpy()
    table["pooled_in"] = table["belongs_to"].where(sound & (pooling.pool != "none"), "")
    table["censored"] = censored(tree).to_numpy() & (table["pooled_in"] != "")
    table["advice"] = np.select(
        [~fitted, ~sound, table["belongs_to"] == ""],
        ["", "Left out of the pool.", "Left out of the pool: the layout gives it no group."],
        "",
    )
    table["flags"], table["r_hat"], table["ess"] = "", np.nan, np.nan
    return table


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
    run = np.median([x.well.time[[0, -1]] for x in wells.likelihoods], axis=0)
    # In the paper's model the groups' tau describes the wells, and has no say in their d.
    arrays = plate_arrays(wells.likelihoods, apart=not partial)
    memories = [wells.memories[name] for name in design.experiments]
    spec, rng = trees.specification_of(tree), stream(int(tree.attrs["seed"]), "", "pool")
    with threadpool_limits(1):
        return sample_plate(
            spec, arrays, design, memories, tuple(run), partial, rng, core_count(jobs)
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
    d, tau = plate.d.centres(), plate.tau.centres() + plate.tau_bias[:, None]
    memories = dict(zip(design.experiments, plate.memories, strict=True))

    def one(row: int) -> tuple[Draws, np.ndarray, list[verdicts.Finding]]:
        given, memory = {"d": d[:, row]}, memories[wells.experiments[row]]
        if partial:
            given |= {"d_sd": plate.d.spread, "tau": tau[:, row], "tau_sd": plate.tau.spread}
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
        trees.well_draws(own_draws(tree), name),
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


def pool_tree(tree: xr.DataTree, pooling: Pooling, jobs: int | None) -> xr.DataTree:
    """A new tree. The one given may be pooled already: its pooling is replaced."""
    if pooling.pool == "none" and "pooling" not in tree.children:
        return tree
    table, partial = _membership(tree, pooling), pooling.pool == "partial"
    # Sorted, so that the order of the wells changes no number.
    members = sorted(table.index[table["pooled_in"] != ""])
    # A censored well has no equilibrium to draw again, and keeps its own draws.
    draws = _unpooled(tree, set(members) - set(table.index[table["censored"]]), jobs)
    own_probability = trees.group(tree, "unpooled" if "pooling" in tree.children else "prepared")[
        "tau_probability"
    ]
    probability, design, shared = own_probability.copy(), None, xr.Dataset()
    groups = {name: trees.group(tree, name) for name in tree.children if name not in _POOLED_GROUPS}
    if members:
        design = make_design(groups["observed_data"], pooling, members)
        wells = gather_wells(tree, members, jobs)
        plate = _sample(tree, wells, design, partial, jobs)
        seed, amiss = int(tree.attrs["seed"]), dict[str, list[verdicts.Finding]]()
        redrawn = _redraw(wells, design, plate, partial, seed, jobs, table["censored"])
        for name, (draws[name], by_slot, amiss[name]) in redrawn.items():
            probability.values[list(draws).index(name), : by_slot.size] = by_slot
        failed = [] if plate.diagnostics.converged else [verdicts.not_converged(plate.diagnostics)]
        for name in members:
            found = verdicts.as_columns(amiss.get(name, []) + failed) | {
                "r_hat": plate.diagnostics.r_hat,
                "ess": plate.diagnostics.ess,
            }
            table.loc[name, list(found)] = list(found.values())
        shared, groups["pool_stats"] = pooled.plate_datasets(
            trees.specification_of(tree), pooling, design, plate
        )

    of_wells = trees.draws_dataset(draws, tree["posterior"].sizes["chain"])
    groups["posterior"] = with_units(of_wells.merge(shared))
    groups["prepared"] = groups["prepared"].assign(tau_probability=probability)
    if pooling.pool != "none":
        remarks = pooled.pooling_remarks(tree, pooling, table, design, groups["posterior"])
        for remark in remarks:
            log.info(remark)
        unsettled = pooled.unsettled_terms(design, table["censored"]) if design else {}
        settings = json.dumps(pooling.settings() | {"remarks": remarks, "unsettled": unsettled})
        groups["pooling"] = trees.table_dataset(table.drop(columns="censored")).assign_attrs(
            settings=settings
        )
        groups["unpooled"] = (
            own_draws(tree)
            .drop_dims(["trend_coefficient", "event"], errors="ignore")
            .assign(tau_probability=own_probability)
        )
    return trees.make_tree(groups, tree.attrs)
