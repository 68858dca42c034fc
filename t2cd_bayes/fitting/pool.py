"""The second stage: pool d across fitted wells, without fitting any of them again."""

import json
import logging
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from t2cd_bayes.fitting.groups import interval_remarks, mean_tau
from t2cd_bayes.fitting.redraw import RedrawTask, redraw
from t2cd_bayes.fitting.well import WellTask, stream
from t2cd_bayes.model.conditionals import choose
from t2cd_bayes.model.equilibrium import d_grid
from t2cd_bayes.plate import group_labels, listed
from t2cd_bayes.result import tree as layout
from t2cd_bayes.sampling import convergence
from t2cd_bayes.specs import Specification
from t2cd_bayes.verdicts import UNPOOLABLE, Flag, not_converged
from t2cd_bayes.workers import map_on_threads

log = logging.getLogger("t2cd_bayes")

# A pooled d beyond this tail of the well's own posterior is in conflict with it.
_TAIL = 2e-4
_POOLED_GROUPS = ("pooling", "pool_stats", "unpooled")


def _membership(tree: xr.DataTree, columns: list[str]) -> pd.DataFrame:
    """One row a well: its group, and whether it enters the pool."""
    plate, verdicts = layout.group(tree, "observed_data"), layout.group(tree, "verdicts")
    table = pd.DataFrame({"belongs_to": group_labels(plate, columns)})
    fitted = table.index.isin(tree["posterior"].indexes["well"])
    unsettled = np.array(
        [bool(set(flags.split(";")) & set(UNPOOLABLE)) for flags in verdicts["flags"].values]
    )
    table["pooled_in"] = table["belongs_to"].where(fitted & ~unsettled, "")
    table["advice"] = np.select(
        [~fitted, unsettled, table["belongs_to"] == ""],
        ["", "Left out of the pool.", "Left out of the pool: the layout gives it no group."],
        "",
    )
    table["flags"], table["r_hat"], table["ess"] = "", np.nan, np.nan
    return table


def _pooled_d(
    tree: xr.DataTree, spec: Specification, members: pd.Series, pool: str, columns: list[str]
) -> tuple[dict[str, np.ndarray], xr.Dataset, Any]:
    """Each member's d, the plate's parameters, and the sampler's account of them."""
    # Only a process that pools waits for PyMC.
    from t2cd_bayes.model.pooling import d_given_pool
    from t2cd_bayes.sampling.pool import sample_pool

    plate, grid = layout.group(tree, "observed_data"), d_grid(spec.priors["d"])
    batches = np.full(len(members), "")
    if "experiment" in plate.coords and "experiment" not in columns:
        batches = plate["experiment"].sel(well=members.index.values).values.astype(str)
    labels, group = np.unique(members.to_numpy(str), return_inverse=True)
    experiments, experiment = np.unique(batches, return_inverse=True)
    log_likelihood = (
        layout.group(tree, "prepared")["d_log_likelihood"].sel(well=members.index.values).values
    )
    rng = stream(int(tree.attrs["seed"]), "", "pool")
    posterior = sample_pool(spec, log_likelihood, group, experiment, pool == "partial", rng)

    means, batch, spread = (posterior.draws[name] for name in ("group_d", "batch", "spread"))
    wells = {}
    for row, name in enumerate(members.index):
        centre = means[:, group[row]] + batch[:, experiment[row]]
        if pool == "shared":
            wells[name] = np.clip(centre, *grid.nodes[[0, -1]])
        else:
            probabilities = d_given_pool(grid, log_likelihood[row], centre, spread[:, 0])
            wells[name] = grid.within(choose(probabilities, rng), rng)
    shape, dims = (spec.chains, spec.draws), ("chain", "draw")
    shared = xr.Dataset(
        {"group_d": ((*dims, "group"), means.reshape(*shape, -1))}, {"group": labels}
    )
    if pool == "partial":
        shared["spread"] = (dims, spread.reshape(shape))
    if experiments.size > 1:
        shared["batch"] = xr.DataArray(
            batch.reshape(*shape, -1), {"experiment": experiments}, (*dims, "experiment")
        )
    return wells, shared, posterior


def _conflict(spec: Specification, log_likelihood: np.ndarray, d: np.ndarray) -> Flag | None:
    grid = d_grid(spec.priors["d"])
    own, cell = softmax(log_likelihood + grid.log_prior), int(grid.cell(np.median(d)))
    if min(own[: cell + 1].sum(), own[cell:].sum()) > _TAIL:
        return None
    return Flag(
        "pool_conflict",
        f"The pooled d ({np.median(d):.2f}) is far from this well's "
        f"own ({own @ grid.centres:.2f}), "
        "so its pooled estimates are unreliable: check its group, or use --pool partial or none.",
    )


def _remarks(tree: xr.DataTree, table: pd.DataFrame, members: pd.Series) -> list[str]:
    if members.empty:
        return [
            "No well could be pooled: each one is skipped, without a group, or not at equilibrium."
        ]
    remarks = interval_remarks(
        layout.group(tree, "verdicts")["interval"].to_series()[members.index]
    )
    if (loose := table.index[table["belongs_to"] == ""]).size:
        remarks.append(
            f"These wells have no group in the layout, and are not pooled: {listed(loose, 96)}."
        )
    if empty := sorted(set(table["belongs_to"]) - set(members) - {""}):
        remarks.append(f"These groups have no well that can be pooled: {listed(empty)}.")
    return remarks


def _first_stage(tree: xr.DataTree) -> tuple[xr.Dataset, xr.DataArray]:
    """The wells' own draws and probabilities of tau, whether or not the tree is pooled."""
    if "unpooled" not in tree.children:
        return layout.group(tree, "posterior"), layout.group(tree, "prepared")["tau_probability"]
    unpooled = layout.group(tree, "unpooled")
    return unpooled.drop_vars("tau_probability"), unpooled["tau_probability"]


def pool_tree(tree: xr.DataTree, pool: str, columns: list[str], jobs: int | None) -> xr.DataTree:
    """A new tree. The one given may be pooled already: its pooling is replaced."""
    if pool == "none" and "pooling" not in tree.children:
        return tree
    spec, seed = layout.specification_of(tree), int(tree.attrs["seed"])
    first, own_probability = _first_stage(tree)
    table = _membership(tree, columns)
    # Sorted, so that the order of the wells changes no number.
    members = table["pooled_in"][(table["pooled_in"] != "") & (pool != "none")].sort_index()
    pooled_d: dict[str, np.ndarray] = {}
    if len(members):
        with threadpool_limits(1):
            pooled_d, shared, posterior = _pooled_d(tree, spec, members, pool, columns)

    names = first["well"].values.tolist()
    wells = {name: layout.well_draws(layout.group(tree, "posterior"), name) for name in names}
    was_pooled = set()
    if "pooling" in tree.children:
        before = layout.group(tree, "pooling")["pooled_in"].to_series()
        was_pooled = set(before.index[before != ""])
    tasks = [
        RedrawTask(
            WellTask(name, layout.prepared_series(tree, name), spec, seed),
            layout.well_draws(first, name),
            pooled_d.get(name),
        )
        for name in names
        if name in pooled_d or name in was_pooled
    ]
    probability = own_probability.copy()
    for task, outcome in zip(tasks, map_on_threads(redraw, tasks, jobs), strict=True):
        name = task.well.name
        wells[name], changed = outcome
        if changed is not None:
            probability.values[names.index(name), : changed.size] = changed

    groups = {
        name: layout.group(tree, name) for name in tree.children if name not in _POOLED_GROUPS
    }
    groups["posterior"] = layout.draws_dataset(wells, spec.chains)
    groups["prepared"] = groups["prepared"].assign(tau_probability=probability)
    if pool != "none":
        remarks = _remarks(tree, table, members)
        if len(members):
            groups |= _plate_level(groups["posterior"], members, shared, posterior, seed)
            _judge_members(table, spec, groups["prepared"], wells, members, posterior)
        for remark in remarks:
            log.info(remark)
        settings = json.dumps({"pool": pool, "group_by": columns, "remarks": remarks})
        groups["pooling"] = layout.table_dataset(table).assign_attrs(settings=settings)
        groups["unpooled"] = first.drop_dims("trend_coefficient", errors="ignore").assign(
            tau_probability=own_probability
        )
    pooled = xr.DataTree.from_dict(groups)
    pooled.attrs = dict(tree.attrs)
    return pooled


def _plate_level(
    draws: xr.Dataset, members: pd.Series, shared: xr.Dataset, posterior: Any, seed: int
) -> dict[str, xr.Dataset]:
    tau = draws["tau"].sel(well=members.index.values).values
    group = np.searchsorted(shared["group"].values, members.to_numpy(str))
    means = mean_tau(tau.reshape(-1, len(members)), group, stream(seed, "", "mean tau"))
    shared = shared.assign(group_tau=shared["group_d"].copy(data=means.reshape(*tau.shape[:2], -1)))
    stats = xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in posterior.stats.items()},
        {name: draws[name] for name in ("chain", "draw")},
    )
    return {"posterior": draws.merge(shared), "pool_stats": stats}


def _judge_members(
    table: pd.DataFrame,
    spec: Specification,
    prepared: xr.Dataset,
    wells: dict[str, Any],
    members: pd.Series,
    posterior: Any,
) -> None:
    diverging = float(posterior.stats["diverging"].mean())
    for name in members.index:
        own = (wells[name][variable].reshape(spec.chains, -1) for variable in ("tau", "d"))
        r_hat, ess = convergence.r_hat_and_ess(*own)
        flags = [
            _conflict(spec, prepared["d_log_likelihood"].sel(well=name).values, wells[name]["d"])
        ]
        if not posterior.converged:
            flags.append(not_converged(posterior.r_hat, posterior.ess, diverging))
        elif not convergence.converged(r_hat, ess, 0.0):
            flags.append(not_converged(r_hat, ess, diverging))
        raised = [flag for flag in flags if flag]
        table.loc[name, ["r_hat", "ess", "flags", "advice"]] = (
            r_hat,
            ess,
            ";".join(flag.name for flag in raised),
            " ".join(flag.note for flag in raised),
        )
