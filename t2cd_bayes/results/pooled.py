"""Remarks on a pool: who took part, what the design cannot tell, and whether it converged."""

from typing import Any

import pandas as pd
import xarray as xr

from t2cd_bayes.model.design.pooling import PlateDesign, Pooling
from t2cd_bayes.plate import listed, sorted_labels
from t2cd_bayes.results.convergence import Diagnostics
from t2cd_bayes.results.memory_checks import d_not_found
from t2cd_bayes.results.tree import group, specification_of

_SAME_INTERVAL = 1.2


def failure_remark(found: Diagnostics) -> str:
    return (
        f"The pool did not converge (R-hat {found.r_hat:.3f}, effective size {found.ess:.0f}, "
        f"{found.diverging:.1%} divergent), so it gives no groups, contrasts or effects. Each "
        "well's tau and d in the summary are its own, and are not affected. To pool again with no "
        "refit, use t2cd pool or Fit.pool: with fewer groups, or with a layout that leaves out "
        "the wells whose tau is far from their group's."
    )


def unsettled_terms(design: PlateDesign, wells: pd.DataFrame) -> dict[str, list[str]]:
    """For each quantity, the formula's terms of which the wells that inform it give no size."""
    terms = {}
    for quantity, predictor in design.predictors.items():
        silent = wells.loc[design.groups.index, f"lacks_{quantity}"]
        if silent.mean() > 0.5:
            terms[quantity] = ["Intercept", *predictor.terms]
        else:
            terms[quantity] = list(predictor.rows(silent.index[~silent]).unidentified())
    return terms


def all_blank(design: PlateDesign) -> dict[str, Any]:
    """As `group_blanks` and `unsettled_terms`, for a pool that did not converge."""
    reasons = dict.fromkeys(design.groups, "There is no estimate")
    terms = {name: ["Intercept", *x.terms] for name, x in design.predictors.items()}
    return {"without_tau": reasons, "without_d": reasons, "unsettled": terms}


def group_blanks(tree: xr.DataTree, wells: pd.DataFrame, posterior: xr.Dataset) -> dict[str, Any]:
    """Why a group is ``without_tau`` or ``without_d``, and the hour that it is ``later_than``."""
    ends, spec = group(tree, "prepared")["time"].max("slot").to_series(), specification_of(tree)
    without_tau, without_d, later_than = {}, {}, {}
    for label, own in wells[wells["pooled_in"] != ""].groupby("pooled_in"):
        draws, count, end = posterior.sel(group=label), len(own), ends[own.index].median()
        growing, lacking = own["censored"].sum(), own[["lacks_tau", "lacks_d"]].sum()
        if 2 * growing > count:
            later_than[label] = float(end)
            without_tau[label] = f"{growing} of {count} wells still grow at {end:.3g} h"
        elif "group_tau" in draws and 2 * lacking["lacks_tau"] > count:
            without_tau[label] = f"{lacking['lacks_tau']} of {count} wells have no tau"
        elif "group_tau" in draws and draws["group_tau"].quantile(0.95) > ends[own.index].max():
            later_than[label] = float(min(draws["group_tau"].quantile(0.05), end))
            without_tau[label] = f"Its interval runs past the last reading, at {end:.3g} h"
        if 2 * growing > count:
            without_d[label] = without_tau[label]
        elif 2 * lacking["lacks_d"] > count:
            without_d[label] = f"{lacking['lacks_d']} of {count} wells give no d"
        elif vague := d_not_found(spec, draws["group_d"].values):
            without_d[label] = vague.note.removesuffix(".")
    return {"without_tau": without_tau, "without_d": without_d, "later_than": later_than}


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


def pooling_remarks(
    tree: xr.DataTree,
    pooling: Pooling,
    table: pd.DataFrame,
    design: PlateDesign | None,
) -> list[str]:
    """``table`` says of every well which group it ``belongs_to``, and which it is ``pooled_in``."""
    if design is None:
        return ["No well could be pooled: each one is skipped, without a group, or has a fault."]
    plate = group(tree, "plate")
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
    return remarks + _design_remarks(plate, pooling, design)
