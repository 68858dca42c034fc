"""Gathering what the report's templates show."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import colormaps
from matplotlib.colors import to_hex
from threadpoolctl import threadpool_limits

from t2cd_bayes.plate import layout_columns, select_wells
from t2cd_bayes.report import sampling_checks, svg
from t2cd_bayes.report.findings import census, findings
from t2cd_bayes.report.landmark_section import landmark_section
from t2cd_bayes.report.plots import effect_charts, group_charts, plate_maps
from t2cd_bayes.report.plots.curve_charts import PlateCurves
from t2cd_bayes.report.plots.mle_charts import mle_charts
from t2cd_bayes.report.response_section import response_section
from t2cd_bayes.report.well_panels import SMALL, Row, panel, well_rows
from t2cd_bayes.results.response_groups import response_of, response_remarks
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.results.tree import (
    RESPONSE,
    all_remarks,
    group,
    pooling_of,
    specification_of,
    value_label,
)
from t2cd_bayes.results.well_table import well_table
from t2cd_bayes.specs import TERMS
from t2cd_bayes.support import wording
from t2cd_bayes.support.files import atomic
from t2cd_bayes.support.time_units import TimeUnit
from t2cd_bayes.treatment.comparison import comparison_of

type Context = dict[str, Any]

# The pixels in which a miniature is drawn, before it is stretched to its cell.
_TILE = 200
# Two lines of the page.
_MOST_LETTERS = 280
_TIMES = {"plateau_time": "Plateau (h)", "tau": "tau (h)"}


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_setting(entry)}" for key, entry in value.items())
    return value if isinstance(value, str) else json.dumps(value)


def _attention(tree: xr.DataTree, rows: list[Row]) -> list[tuple[str, str, list[Row]]]:
    """The wells that are not sound, each under the first of its faults.

    A fault has its meaning only where its wells' own notes would be too long to give.
    """
    left, found = [row for row in rows if row["status"] != "ok"], []
    for name, (title, meaning) in json.loads(tree.attrs["flags"]).items():
        members = [row for row in left if name in (row["status"], *row["flags"].split(";"))]
        left = [row for row in left if all(row is not member for member in members)]
        if members:
            is_long = sum(map(len, {row["note"] for row in members})) > _MOST_LETTERS
            found.append((title, meaning if is_long else "", members))
    return found


def _overview(tree: xr.DataTree, wells: pd.DataFrame) -> Context:
    curves, maps = PlateCurves.of(tree, wells), plate_maps.find_maps(group(tree, "plate"))
    means = curves.means()
    return {
        "miniatures": [
            (chart.title, svg.paths(chart, _TILE, _TILE)) for chart in curves.miniatures()
        ],
        "tile": _TILE,
        "compact_maps": [plate_maps.compact(plate) for plate in maps],
        "means": svg.draw(means, 420, 300) if means else None,
        "maps": maps,
        "colourings": [
            (title, *plate_maps.colour_cells(wells, name))
            for name, title in plate_maps.TITLES.items()
            if name == "status" or wells[f"{name}_lo"].notna().any()
        ],
        "statuses": plate_maps.STATUS,
        "ramp": ",".join(to_hex(colormaps[plate_maps.COLOUR_MAP](x)) for x in np.linspace(0, 1, 7)),
    }


def _comparisons(tree: xr.DataTree, wells: pd.DataFrame) -> Context:
    groups, contrasts = stored_table(tree, "groups"), stored_table(tree, "contrasts")
    charts = group_charts.mean_charts(wells, groups) if groups["n_wells"].any() else []
    charts += group_charts.contrast_charts(contrasts)
    against_mle = mle_charts(wells) if "mle" in tree.children else []
    return {
        "groups": groups.to_dict("records"),
        "contrasts": contrasts.dropna(subset="p_positive").to_dict("records"),
        "experiments": np.asarray(tree["posterior"].coords.get("experiment", [])).tolist(),
        "most_contrasts": group_charts.MOST_CONTRASTS,
        "group_charts": [svg.draw(chart, 560, 110) for chart in charts],
        "formulas": pooling_of(tree)["formulas"],
        "effects": stored_table(tree, "effects").to_dict("records"),
        "column_charts": [svg.draw(x, 560, 300) for x in effect_charts.column_charts(tree, wells)],
        "term_charts": [svg.draw(chart, *SMALL) for chart in effect_charts.term_charts(tree)],
        "mle_charts": [svg.draw(chart, 560, 380) for chart in against_mle],
    }


def _settings(tree: xr.DataTree) -> Context:
    settings, pooling = json.loads(tree.attrs["settings"]), pooling_of(tree)
    priors = settings.pop("priors")
    settings |= {
        f"readings: {k}": v or "all"
        for k, v in json.loads(tree.attrs["preparation"]).items()
        if v or k == "window"
    }
    settings |= {
        "pooling": pooling["pool"],
        "grouped by": ", ".join(pooling["group_by"]) or "nothing",
        "formulas": "; ".join(pooling["formulas"]) or "none",
        "control": pooling["control"] or "none",
        "seed": str(tree.attrs["seed"]),
    }
    return {"settings": settings, "priors": priors, "versions": json.loads(tree.attrs["versions"])}


def _common(tree: xr.DataTree) -> Context:
    plate, spec = group(tree, "plate"), specification_of(tree)
    return {
        "source": plate.attrs.get("source") or "Plate",
        "label": value_label(plate),
        "model": spec.name,
        "has_growth": spec.transition != "none",
        "hour": f".{TimeUnit.of(plate['time'].values).hour_digits}f",
        "terms": [name for name in TERMS if name in tree["posterior"]],
        "columns": layout_columns(plate),
        "mle_method": str(group(tree, "mle")["method"].values[0]) if "mle" in tree.children else "",
        "panel_of": partial(panel, tree),
    }


def _plate_page(tree: xr.DataTree, wells: pd.DataFrame, rows: list[Row]) -> Context:
    response = response_of(tree)
    return {
        "response": None if response is None else response_section(response),
        "rows": rows,
        "census": census(tree, wells),
        "findings": findings(tree, wells),
        "landmarks": landmark_section(stored_table(tree, "landmarks")),
        "remarks": all_remarks(tree) + (response_remarks(tree) if response is None else []),
        "attention": _attention(tree, rows),
        "grew": wells[wells["grew"]],
        "times": {
            name: heading
            for name, heading in _TIMES.items()
            if name in wells and wells[f"{name}_lo"].notna().any()
        },
        "plate_check": sampling_checks.plate_check(tree),
        "worst": [
            (row, sampling_checks.worst_run_check(tree, row["well"]))
            for row in sampling_checks.worst_wells(tree, rows)
        ],
        "methods": tree.attrs["methods"],
        **_overview(tree, wells),
        **_comparisons(tree, wells),
        **_settings(tree),
    }


def _response_page(tree: xr.DataTree) -> Context:
    settings = asdict(comparison_of(tree)) | json.loads(tree.attrs["preparation"])
    settings |= {"seed": str(tree.attrs["seed"])} | json.loads(tree.attrs["versions"])
    priors = json.loads(tree.attrs["settings"])["priors"]
    return {
        "response": response_section(tree),
        "remarks": all_remarks(tree),
        "settings": {name: value for name, value in settings.items() if value},
        "priors": {k: x for k, x in priors.items() if k.startswith(("response", "hill"))},
    }


def _wells_page(tree: xr.DataTree, rows: list[Row], names: str | Sequence[str]) -> Context:
    chosen = set(select_wells(group(tree, "plate"), names)["well"].values.tolist())
    return {
        "rows": [row for row in rows if row["well"] in chosen],
        "checks_of": partial(sampling_checks.full_checks, tree),
    }


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": wording.number, "hours": wording.hours, "setting": _setting}
    environment.globals["UNITS"] = svg.UNITS
    return environment


def write_report(
    tree: xr.DataTree,
    path: str | Path,
    names: str | Sequence[str] | None = None,
    meanwhile: Callable[[], Any] = bool,
) -> None:
    """The page of a plate or of a response alone, or one for the wells that ``names`` gives.

    ``meanwhile`` is called while any workers draw the page's images.
    """
    with threadpool_limits(1), atomic(path) as scratch:
        if tree.attrs["format"] == RESPONSE:
            template, context = "response.html", _response_page(tree)
        elif names is None:
            wells = well_table(tree)
            template, context = "plate.html", _plate_page(tree, wells, well_rows(tree, wells))
        else:
            rows = well_rows(tree, well_table(tree))
            template, context = "wells.html", _wells_page(tree, rows, names)
        meanwhile()
        page = _environment().get_template(template).stream(_common(tree) | context)
        page.dump(str(scratch), "utf-8")
