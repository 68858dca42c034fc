"""Remarks on a pool: who took part, what the design cannot tell, and whether it converged."""

import pandas as pd
import xarray as xr

from t2cd_bayes.inference.convergence import Diagnostics
from t2cd_bayes.model.design.pooling import PlateDesign, Pooling
from t2cd_bayes.plate import listed, sorted_labels
from t2cd_bayes.result.tree import group

_SAME_INTERVAL, _MOVED = 1.2, 0.15


def failure_remark(found: Diagnostics) -> str:
    return (
        f"The pool did not converge (R-hat {found.r_hat:.3f}, effective size {found.ess:.0f}, "
        f"{found.diverging:.1%} divergent), so do not use its groups, contrasts or effects. Each "
        "well's tau and d in the summary are its own, and are not affected. To pool again with no "
        "refit, use t2cd pool or Fit.pool: with fewer groups, or with a layout that leaves out "
        "the wells whose tau is far from their group's."
    )


def unsettled_terms(design: PlateDesign, wells: pd.DataFrame) -> dict[str, list[str]]:
    """For each quantity, the formula's terms of which the wells that inform it give no size."""
    terms = {}
    for quantity, predictor in design.predictors.items():
        silent = wells.loc[design.groups.index, "lacks_d" if quantity == "d" else "censored"]
        if silent.mean() > 0.5:
            terms[quantity] = ["Intercept", *predictor.terms]
        else:
            terms[quantity] = list(predictor.rows(silent.index[~silent]).unidentified())
    return terms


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
            "no_growth, no_change_point or not_converged, or has collapsed."
        ]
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
    if settled := [name for name in design.groups.index if not table["lacks_d"][name]]:
        remarks += _memory_remarks(tree, posterior, settled)
    return remarks + _design_remarks(plate, pooling, design)
