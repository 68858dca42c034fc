"""Gathering what the report shows of a response."""

from functools import partial
from typing import Any

import xarray as xr

from t2cd_bayes.plots import response_charts as charts
from t2cd_bayes.plots.sampler_runs import SamplerRun
from t2cd_bayes.report import svg
from t2cd_bayes.report.response_findings import response_findings, response_methods
from t2cd_bayes.report.sampling_checks import check_of_slowest
from t2cd_bayes.result.tree import group
from t2cd_bayes.running.workers import aside
from t2cd_bayes.treatment.curves import response_tables
from t2cd_bayes.treatment.doses import dose_curves, dose_table
from t2cd_bayes.treatment.saved import comparison_of, response_remarks

_SCALES = ("noise", "effect", "tilt")


def response_section(tree: xr.DataTree) -> dict[str, Any]:
    several = tree["aligned"].sizes["experiment"] > 1
    names = _SCALES + ("share", "floor") * several
    run = SamplerRun.of(group(tree, "posterior"), names, group(tree, "sample_stats"))
    check = aside(partial(check_of_slowest, run))
    (curves, summary), (scale, unit), doses = (
        response_tables(tree),
        charts.display_unit(tree),
        dose_curves(tree),
    )
    rows, table = charts.by_effect(summary), dose_table(doses)
    findings = response_findings(tree, curves, summary, table)
    for shown in (rows := rows.copy(), table):
        shown[shown.filter(regex="^(peak|mean|end|max_effect)(_lo|_hi)?$").columns] *= scale
    few = len(rows) <= 2
    size = (420, 260) if few else (250, 170)
    return {
        "control": comparison_of(tree).control,
        "findings": findings,
        "remarks": response_remarks(tree),
        "overview": svg.draw(charts.overview_chart(tree, summary), 520, 300),
        "panels": [svg.draw(x, *size) for x in charts.group_charts(tree, curves, summary)],
        "few": few,
        "experiments": charts.experiment_colours(tree),
        "events": bool(tree["aligned"]["later_events"].size),
        "rows": rows.to_dict("records"),
        "dose_charts": [svg.draw(x, 400, 250) for x in charts.dose_charts(tree, doses)],
        "doses": table.to_dict("records"),
        "unit": unit,
        "digits": ".1f" if scale > 1 else "sig",
        "diagnostics": tree["sample_stats"].attrs,
        "check": check,
        "methods": response_methods(tree),
    }
