"""What the report shows of one well: its row, and its panel's drawings."""

from typing import Any

import pandas as pd
import xarray as xr

from t2cd_bayes.plate import layout_columns, readings, split_names
from t2cd_bayes.report import svg
from t2cd_bayes.report.plots import well_charts
from t2cd_bayes.report.plots.predictive_charts import predictive_charts, spectrum_charts
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.results.tree import events_by_experiment, group, value_label

type Row = dict[Any, Any]

SMALL, _WIDTH, _MARGIN = (280, 190), 840, 76


def well_rows(tree: xr.DataTree, wells: pd.DataFrame) -> list[Row]:
    plate, events = group(tree, "plate"), events_by_experiment(tree)
    diverging = group(tree, "verdicts")["diverging"].to_series()
    # The layout's columns are kept apart, since a user may call one anything.
    layout = {name: plate[name].values.astype(str) for name in layout_columns(plate)}
    experiments = [experiment for experiment, _ in split_names(plate)]
    return [
        row
        | {
            "id": f"well-{i}",
            "diverging": diverging.get(row["well"]),
            "events": events.get(experiments[i], []),
            "layout": {name: str(cells[i]) for name, cells in layout.items()},
        }
        for i, row in enumerate(wells.to_dict("records"))
    ]


def _drawings(tree: xr.DataTree, row: Row) -> dict[str, Any]:
    if row["status"] == "skipped":
        plate = group(tree, "plate")
        time, value = readings(plate.sel(well=row["well"]))
        chart = well_charts.data_chart(time, value, value_label(plate))
        return {"readings": svg.draw(chart, _WIDTH, 260) if time.size else None}
    well = find_well(tree, row["well"])
    fit = svg.draw(well_charts.fit_chart(well, row), _WIDTH, 300, _MARGIN)
    details = well_charts.detail_charts(well, fit.chart.x_limits)
    checks = [*well_charts.d_charts(well), *spectrum_charts(well), *predictive_charts(well)]
    return {
        "overview": [fit, *(svg.draw(chart, _WIDTH, 140, fit.left) for chart in details)],
        "checks": [svg.draw(chart, *SMALL) for chart in checks],
        "residuals": [svg.draw(chart, *SMALL) for chart in well_charts.residual_charts(well)],
    }


def panel(tree: xr.DataTree, row: Row) -> dict[str, Any]:
    """One well that cannot be drawn must not cost the plate its report."""
    try:
        return _drawings(tree, row)
    except (ArithmeticError, ValueError, IndexError) as error:
        return {"failure": f"{type(error).__name__}: {error}"}
