"""Giving a fit of format versions 1 to 4 all that a new one saves."""

import json
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.design.pooling import PlateDesign
from t2cd_bayes.plate import layout_columns, sorted_labels, split_names
from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.comparisons import members
from t2cd_bayes.results.design import design_of
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.results.landmarks import find_landmarks
from t2cd_bayes.results.migrations.flags import FLAG_MEANINGS
from t2cd_bayes.results.migrations.methods import methods
from t2cd_bayes.results.observed import observed_readings
from t2cd_bayes.results.shown import with_tables_and_curves
from t2cd_bayes.results.stored_tables import stored_table, tables_dataset
from t2cd_bayes.results.tables import well_frame
from t2cd_bayes.support.draws import stream
from t2cd_bayes.support.wording import hours

type Groups = dict[str, xr.Dataset]

_ADDED_SINCE = (
    *("p_bend", "p_sharp", "instrument_sd", "preparation"),
    *("plateau_time", "plateau_time_lo", "plateau_time_hi"),
)
_MIXED = (
    "This fit was saved without its chains as they ran, so these are draws mixed from the well's "
    "runs. Fit it again to see the chains."
)
_THINNED = (
    "This fit was saved with its chains thinned, so BFMI and the share of divergences read too "
    "high. Fit it again to see the chains as they ran."
)


def _from_version_1(groups: Groups) -> None:
    """It had no terms or events, and kept only the draws that were mixed from a well's runs."""
    prepared, wells = groups["prepared"], groups["prepared"]["well"].values
    notes = groups["verdicts"]["preparation"].sel(well=wells).values
    groups["prepared"] = prepared.assign(
        interrupted=("well", np.zeros(wells.size, bool)),
        growing_until=("well", np.full(wells.size, -np.inf)),
        from_zero=("well", np.array(["leading reading" in note for note in notes])),
    )
    draws = groups.get("unpooled", groups["posterior"])
    sampled = draws[["trend_step", "rho", "noise_step", "noise_sd", "theta"]]
    runs = sampled.merge(groups["well_stats"]).rename(well="run")
    groups["chains"] = runs.assign_coords(
        run=np.arange(wells.size), of_well=("run", wells), weight=("run", np.ones(wells.size))
    )


def _from_version_2(groups: Groups) -> None:
    """No well was censored, no tau lay in an event's recovery, and the chains were thinned."""
    prepared, chains = groups["prepared"], groups["chains"]
    if "growing_until" not in prepared:
        time = prepared["time"]
        last = prepared["events"].fillna(-np.inf).max("event") if "events" in prepared else -np.inf
        recovered = time.where(prepared["value"].notnull() & (time > last)).min("slot")
        until = time.where(time < recovered).max("slot")
        groups["prepared"] = prepared.assign(growing_until=until.fillna(-np.inf))
    groups["verdicts"] = groups["verdicts"].assign(
        censored=0 * groups["verdicts"]["interval"],
        diverging=groups["well_stats"]["diverging"].mean(("chain", "draw")),
    )
    steps = chains.reset_coords(drop=True).stack(step=("run", "draw"), create_index=False)
    steps = steps.rename(run="of_run").drop_vars("draw")
    groups["unthinned"] = steps.transpose("chain", "step", ...).drop_attrs(deep=False)


def _from_version_3(groups: Groups) -> None:
    """It had no ``p_change``. Every settled well informed d, and was flagged if its pool failed."""
    verdicts = groups["verdicts"]
    groups["verdicts"] = verdicts.assign(p_change=np.nan * verdicts["interval"])
    if "pooling" in groups:
        pooling = groups["pooling"].assign(lacks_d=verdicts["censored"])
        failed = any("not_converged" in flags for flags in pooling["flags"].values.tolist())
        settings = json.loads(pooling.attrs["settings"]) | {"failed": failed}
        groups["pooling"] = pooling.assign_attrs(settings=json.dumps(settings))


def _from_version_4(groups: Groups) -> None:
    """Every change was sharp, the instrument had no noise, and all of a group were replicates."""
    verdicts, prepared = groups["verdicts"], groups["prepared"]
    groups["verdicts"] = verdicts.assign(p_sharp=1 + 0 * verdicts["interval"])
    groups["prepared"] = prepared.assign(instrument_sd=0.0 * prepared["from_zero"])
    replicates, columns = pd.DataFrame({"group": "", "findings": ""}, verdicts["well"].values), []
    if "pooling" in groups:
        pooling = groups["pooling"] = groups["pooling"].assign(lacks_tau=verdicts["censored"])
        columns = json.loads(pooling.attrs["settings"]).get("group_by", [])
        replicates["group"] = pooling["belongs_to"].values if columns else ""
    groups["replicates"] = trees.table_dataset(replicates).assign_attrs(columns=json.dumps(columns))


def _verdicts(tree: xr.DataTree) -> pd.DataFrame:
    """Every fitted well gave all of its numbers, and any flag made it ``flagged``."""
    wells = well_frame(trees.group(tree, "verdicts"))
    parts = [wells, *([well_frame(trees.group(tree, "pooling"))] if "pooling" in tree else [])]
    flags = [
        ";".join(dict.fromkeys(filter(None, ";".join(texts).split(";"))))
        for texts in zip(*(part["flags"] for part in parts), strict=True)
    ]
    texts = zip(*(part["advice"] for part in parts), wells["preparation"], strict=True)
    fitted = wells.index.isin(tree["posterior"].indexes["well"])
    has = ("has_tau", "has_d", "has_own_d", "has_level", "has_growth", "has_plateau")
    return wells[["preparation"]].assign(
        status=np.where(fitted, np.where(np.array(flags) != "", "flagged", "ok"), "skipped"),
        flags=flags,
        note=[" ".join(filter(None, each)) for each in texts],
        censored=wells["censored"] == 1,
        **dict.fromkeys(has, fitted),
    )


def _group_blanks(tree: xr.DataTree) -> dict:
    """A group had no numbers if most of its wells were censored, and no d if most lacked it."""
    without_tau, without_d = {}, {}
    for label, wells in members(tree).groupby("pooled_in"):
        if label and wells["censored"].mean() > 0.5:
            ends = wells.loc[wells["censored"], "end"]
            by = "-".join(dict.fromkeys(f"{hour:.3g}" for hour in (ends.min(), ends.max())))
            without_tau[label] = f"{len(ends)} of {len(wells)} wells had not settled by {by} h"
        elif label and wells["lacks_d"].mean() > 0.5:
            without_d[label] = (
                f"{wells['lacks_d'].sum():.0f} of {len(wells)} wells have under 20 readings of an "
                "equilibrium, which is too few for d"
            )
    later_than = dict.fromkeys(without_tau, np.nan)
    return {
        "without_tau": without_tau,
        "without_d": without_tau | without_d,
        "later_than": later_than,
    }


def _landmarks(tree: xr.DataTree) -> xr.Dataset:
    """Version 1 had none, and no version had ``plateau_time``."""
    landmarks = {}
    for name in tree["posterior"].indexes["well"]:
        well = find_well(tree, name)
        growing = bool(well.verdict["p_equilibrium"] < 0.5 < well.series.shape.growing)
        landmarks[name] = find_landmarks(well.prepared, well.draws, growing, stream(0, name))
    return trees.draws_dataset(landmarks, tree["posterior"].sizes["chain"])


def _group_order(tree: xr.DataTree, version: int) -> list[str]:
    """Those that were pooled stand as they were saved. Version 1 sorted numbers as text."""
    labels = set(trees.group(tree, "pooling")["belongs_to"].values.tolist()) - {""}
    saved = np.asarray(tree["posterior"].coords.get("group", [])).tolist()
    turn = iter(saved)
    ordered = sorted(labels) if version == 1 else sorted_labels(labels)
    return [next(turn) if label in saved else label for label in ordered]


def _design(tree: xr.DataTree) -> PlateDesign | None:
    """That with the saved terms. Version 2 took no number for the reference of ``C()``.

    There is none if a formula has Python in it, which that version allowed.
    """
    posterior, settings = trees.group(tree, "posterior"), trees.pooling_of(tree)
    for control in (settings["control"], None) if "pool_stats" in tree.children else ():
        trial = tree.copy()
        trial["pooling"].attrs = {"settings": json.dumps(settings | {"control": control})}
        with suppress(InputError):
            design = design_of(trial)
            coords = design.coords if design else {}
            terms = {dim: x for dim, x in coords.items() if dim in ("d_term", "tau_term")}
            if all(posterior[dim].values.tolist() == labels for dim, labels in terms.items()):
                return design
    return None


def _hours_warning(tree: xr.DataTree) -> str:
    """Up to version 2, each well chose the event at which its fit ended."""
    ends = tree["prepared"]["time"].max("slot").to_series()
    plate = trees.group(tree, "plate").sel(well=ends.index.to_numpy(str))
    for name, own in ends.groupby([experiment for experiment, _ in split_names(plate)]):
        events = trees.events_by_experiment(tree).get(str(name), ())
        if any(own.min() <= hour < own.max() - 1 for hour in events):
            return (
                "This fit is from version 0.1, in which each well chose its own hours: some end at "
                f"{hours([own.min()])} and some at {hours([own.max()])}. Its comparisons may set "
                "hours before a treatment against hours after it, so fit the plate again."
            )
    return ""


def migrated(groups: Groups, attrs: dict, version: int) -> xr.DataTree:
    for step in (_from_version_1, _from_version_2, _from_version_3, _from_version_4)[version - 1 :]:
        step(groups)
    groups["observed_data"] = observed_readings(groups["plate"])
    tree = trees.make_tree(groups, attrs | {"flags": json.dumps(FLAG_MEANINGS)})
    tree["landmarks"] = xr.DataTree(_landmarks(tree).assign(groups.get("landmarks", {})))
    if version <= 2:
        tree.attrs["chains_note"] = _MIXED if version == 1 else _THINNED
    if version <= 2 and (warning := _hours_warning(tree)):
        tree.attrs["hours_warning"] = warning
    if "pooling" in groups:
        settings = trees.pooling_of(tree) | _group_blanks(tree)
        settings["groups"] = _group_order(tree, version)
        tree["pooling"].attrs = {"settings": json.dumps(settings)}
    tree = with_tables_and_curves(tree, _verdicts(tree), _design(tree))
    tables = {
        name: stored_table(tree, name) for name in json.loads(tree["tables"].attrs["contents"])
    }
    summary, layout = tables["summary"], layout_columns(groups["plate"])
    added = [f"t2cd_{name}" if name in layout else name for name in _ADDED_SINCE]
    summary = summary.drop(columns=added)
    if version <= 3 and "pooling" in groups:
        # A well had its pool's diagnostics, even if that had failed.
        summary["r_hat"] = np.fmax(summary["r_hat"], groups["pooling"]["r_hat"].values)
        summary["ess"] = np.fmin(summary["ess"], np.floor(groups["pooling"]["ess"].values))
    tree["tables"] = xr.DataTree(tables_dataset(tables | {"summary": summary}))
    tree.attrs["methods"] = methods(tree, version)
    return tree
