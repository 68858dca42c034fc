"""Gathering what the report shows of a response."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from t2cd_bayes.report import svg
from t2cd_bayes.report.plots import response_charts as charts
from t2cd_bayes.report.plots.sampler_runs import SamplerRun
from t2cd_bayes.report.response_findings import response_findings
from t2cd_bayes.report.response_words import shown_table
from t2cd_bayes.report.sampling_checks import check_of_slowest
from t2cd_bayes.results.response_groups import display_unit, response_remarks, shared_notes
from t2cd_bayes.results.tree import group
from t2cd_bayes.support.parallel.workers import aside
from t2cd_bayes.treatment.comparison import comparison_of

_CHAINS_SHOWN = 4
# Beyond this many groups, only the largest effects have a panel.
_MOST_PANELS = 100
# What the page shows for a column that a saved table lacks.
_BLANK = {"ic50": np.nan, "ic50_lo": np.nan, "unit": "", "note": ""}


def _shown_run(tree: xr.DataTree) -> SamplerRun:
    """The mean differences of the groups that lead the report."""
    posterior = group(tree, "posterior")
    names = shown_table(tree, "summary").dropna(subset="mean")["group"]
    means = posterior[["difference"]].sel(group=names[:_CHAINS_SHOWN].tolist()).mean("hours")
    return SamplerRun.of(means, ["difference"], group(tree, "sample_stats"))


def response_section(tree: xr.DataTree) -> dict[str, Any]:
    check = aside(partial(check_of_slowest, _shown_run(tree)))
    scale, unit = display_unit(tree)

    def rows(name: str) -> list[dict]:
        table = shown_table(tree, name)
        if "clear" in table:
            table["verdict"] = table["clear"].map({True: "yes", False: "no"}).fillna("–")
        return [_BLANK | row for row in table.to_dict("records")]

    groups, several = rows("summary"), tree["aligned"].sizes["experiment"] > 1
    shared, notes = shared_notes([row["note"] for row in groups])
    few = len(groups) <= 2
    panels = charts.group_charts(tree, [row["group"] for row in groups[:_MOST_PANELS]], True)
    return {
        "comparison": comparison_of(tree),
        "findings": response_findings(tree),
        "remarks": response_remarks(tree),
        "overview": svg.draw(charts.overlay_chart(tree), 520, 320),
        "interactions": rows("interactions"),
        "interaction_charts": [svg.draw(x, 250, 170) for x in charts.interaction_charts(tree)],
        "panels": [svg.draw(x, *((420, 260) if few else (250, 170))) for x in panels],
        "few": few,
        "several": several,
        "events": bool(tree["aligned"]["later_events"].size),
        "rows": [row | {"note": note} for row, note in zip(groups, notes, strict=True)],
        "shared_note": shared,
        "experiments": rows("experiments") if several else [],
        "at": rows("at"),
        "dose_charts": [svg.draw(x, 400, 250) for x in charts.dose_charts(tree)],
        "doses": rows("doses"),
        "unit": unit,
        "digits": ".1f" if scale > 1 else "sig",
        "diagnostics": tree["sample_stats"].attrs,
        "check": check,
        "methods": tree["tables"].attrs["methods"],
    }
