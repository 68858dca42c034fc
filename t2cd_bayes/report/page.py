"""Gathering what the report's template shows."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import colormaps
from matplotlib.colors import to_hex
from threadpoolctl import threadpool_limits

from t2cd_bayes.files import atomic
from t2cd_bayes.plate import layout_columns, readings
from t2cd_bayes.plots import diagnostics, groups, maps, wells
from t2cd_bayes.report import prose, svg
from t2cd_bayes.result import tables
from t2cd_bayes.result.tree import all_remarks, find_well, group, pooling_of, value_label

_SMALL, _HALF, _MARGIN = (280, 190), (560, 110), 76


def _number(value: Any, spec: str = ".2f") -> str:
    return "–" if pd.isna(value) else format(value, spec).replace("-", "−")


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_setting(entry)}" for key, entry in value.items())
    return value if isinstance(value, str) else json.dumps(value)


def _drawings(tree: xr.DataTree, row: dict[str, Any]) -> dict[str, Any]:
    if row["status"] == "skipped":
        plate = group(tree, "observed_data")
        time, value = readings(plate.sel(well=row["well"]))
        chart = wells.data_chart(time, value, value_label(plate))
        return {"readings": svg.draw(chart, 840, 260) if time.size else None}
    well = find_well(tree, row["well"])
    fit = svg.draw(wells.fit_chart(well), 840, 260, _MARGIN)
    return {
        "fit": fit,
        "tau": svg.draw(wells.tau_chart(well, fit.chart.x_limits), 840, 120, fit.left),
        "equilibrium": svg.draw(
            wells.equilibrium_chart(well, fit.chart.x_limits), 840, 160, fit.left
        ),
        "d": svg.draw(wells.d_chart(well), *_SMALL),
        "residuals": [svg.draw(chart, *_SMALL) for chart in wells.residual_charts(well)],
        "diagnostics": [svg.draw(chart, *_SMALL) for chart in diagnostics.diagnostic_charts(well)],
    }


def _panel(tree: xr.DataTree, row: dict[str, Any]) -> dict[str, Any]:
    """One well that cannot be drawn must not cost the plate its report."""
    try:
        return _drawings(tree, row)
    except (ArithmeticError, ValueError, IndexError) as error:
        return {"failure": f"{type(error).__name__}: {error}"}


def _attention(rows: list[dict[str, Any]]) -> list[tuple[str, str, list[dict[str, Any]]]]:
    found = [
        (*meaning, [row for row in rows if name in (row["status"], *row["flags"].split(";"))])
        for name, meaning in prose.FLAG_MEANINGS.items()
    ]
    return [entry for entry in found if entry[2]]


def _pool_charts(tree: xr.DataTree) -> list[svg.Drawing]:
    if "pool_stats" not in tree.children:
        return []
    posterior = group(tree, "posterior")
    mean = posterior["group_d"].mean("group").values
    charts = [
        diagnostics.trace_chart(mean, "the groups' mean d", wells.D),
        diagnostics.rank_chart(mean, "the groups' mean d"),
        diagnostics.energy_chart(group(tree, "pool_stats")["energy"].values),
    ]
    if "spread" in posterior:
        charts.insert(
            2, diagnostics.trace_chart(posterior["spread"].values, "the spread", "sd of d")
        )
    return [svg.draw(chart, *_SMALL) for chart in charts]


def _context(tree: xr.DataTree) -> dict[str, Any]:
    plate, pooling = group(tree, "observed_data"), pooling_of(tree)
    summary, by_group, contrasts = (
        table(tree) for table in (tables.summary_table, tables.groups_table, tables.contrasts_table)
    )
    divergences = group(tree, "well_stats")["diverging"].sum(("chain", "draw")).to_series()
    columns = layout_columns(plate)
    # The layout's columns are kept apart, since a user may call one anything.
    described = summary[columns].to_numpy(str).tolist()
    rows = [
        row
        | {
            "id": f"well-{i}",
            "divergences": divergences.get(row["well"]),
            "layout": dict(zip(columns, described[i], strict=True)),
        }
        for i, row in enumerate(summary.to_dict("records"))
    ]
    charts = groups.group_charts(summary, by_group) if by_group["n_wells"].any() else []
    charts += groups.contrast_charts(contrasts) if len(contrasts) else []
    settings = json.loads(tree.attrs["specification"])
    priors = settings.pop("priors")
    settings |= {
        f"readings: {k}": v or "all"
        for k, v in json.loads(tree.attrs["preparation"]).items()
        if v or k == "window"
    }
    settings |= {
        "pooling": pooling["pool"],
        "grouped by": ", ".join(pooling["group_by"]) or "nothing",
    }
    has_mle = "mle" in tree.children
    return {
        "source": plate.attrs.get("source") or "Plate",
        "label": value_label(plate),
        "model": settings["name"],
        "findings": prose.findings(summary, contrasts, pooling["group_by"]),
        "remarks": all_remarks(tree),
        "attention": _attention(rows),
        "rows": rows,
        "columns": columns,
        "grids": maps.find_grids(plate),
        "maps": [(title, *maps.colour_cells(summary, name)) for name, title in maps.TITLES.items()],
        "statuses": maps.STATUS,
        "ramp": ",".join(to_hex(colormaps[maps.COLOUR_MAP](x)) for x in np.linspace(0, 1, 7)),
        "groups": by_group.to_dict("records"),
        "contrasts": contrasts.to_dict("records"),
        "most_contrasts": groups.MOST_CONTRASTS,
        "group_charts": [svg.draw(chart, *_HALF) for chart in charts],
        "pool_charts": _pool_charts(tree),
        "mle_method": str(group(tree, "mle")["method"].values[0]) if has_mle else "",
        "mle_charts": [svg.draw(chart, 560, 380) for chart in groups.mle_charts(summary)]
        if has_mle
        else [],
        "worst": {
            "r_hat": summary["r_hat"].max(),
            "ess": summary["ess"].min(),
            "divergences": divergences.sum(),
        },
        "panel_of": lambda row: _panel(tree, row),
        "settings": settings | {"seed": str(tree.attrs["seed"])},
        "priors": priors,
        "versions": json.loads(tree.attrs["versions"]),
        "methods": prose.methods(tree, summary),
    }


def write_report(tree: xr.DataTree, path: str | Path) -> None:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "setting": _setting}
    environment.globals["UNITS"] = svg.UNITS
    with threadpool_limits(1), atomic(path) as scratch:
        environment.get_template("report.html").stream(_context(tree)).dump(str(scratch), "utf-8")
