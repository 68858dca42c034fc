"""Which chains the report shows, with ArviZ's table and plots of each."""

import base64
from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

from t2cd_bayes.report.plots.matplotlib_figures import run_image
from t2cd_bayes.report.plots.sampler_runs import SamplerRun, drawn_afterwards, plate_run, well_runs
from t2cd_bayes.report.well_panels import Row
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.results.tree import group
from t2cd_bayes.support.parallel.workers import aside

type Check = dict[str, Any]
type Pending = Callable[[], Check]
"""A check that a worker may be drawing while the rest of the page is made."""

# Each image costs about a second and a quarter of a megabyte.
_WORST_WELLS, _PLATE_PARAMETERS = 3, 8


def _share(diverging: xr.DataArray) -> str:
    return f"{int(diverging.sum())} of {diverging.size} ({float(diverging.mean()):.1%})"


def _check(run: SamplerRun, plotted: SamplerRun) -> Check:
    """The table of ``run``, and the plots of ``plotted``, which may be a part of it."""
    check = {
        "note": run.note,
        "table": run.table,
        "plotted": len(plotted.names),
        "divergences": None if run.stats is None else _share(run.stats["diverging"]),
    }
    try:
        return check | {"image": base64.b64encode(run_image(plotted)).decode()}
    except (ArithmeticError, ValueError, IndexError) as error:
        # ArviZ refuses, for one, to rank a single chain.
        return check | {"failure": f"{type(error).__name__}: {error}"}


def check_of_slowest(run: SamplerRun) -> Check:
    return _check(run, run.slowest(_PLATE_PARAMETERS))


def _check_of_worst(runs: list[tuple[SamplerRun, SamplerRun]]) -> Check:
    return _check(*max(runs, key=lambda pair: pair[0].table["r_hat"].max()))


def plate_check(tree: xr.DataTree) -> Pending | None:
    run = plate_run(tree)
    return aside(partial(check_of_slowest, run)) if run else None


def worst_wells(tree: xr.DataTree, rows: list[Row]) -> list[Row]:
    """By their own check, before pooling. An empty well's chains matter to nobody."""
    r_hat = group(tree, "verdicts")["r_hat"].to_series()
    sampled = set(group(tree, "chains")["of_well"].values) if "chains" in tree.children else set()
    fitted = [row for row in rows if row["well"] in sampled]

    def badness(row: Row) -> tuple[bool, float]:
        return "not_converged" in row["flags"], r_hat[row["well"]]

    grew = [row for row in fitted if row["grew"]]
    return sorted(grew or fitted, key=badness, reverse=True)[:_WORST_WELLS]


def worst_run_check(tree: xr.DataTree, well: str) -> Pending:
    """Of a well's runs, the one with the largest R-hat. Its table has the noise's spline too."""
    fitted = find_well(tree, well)
    runs = zip(well_runs(tree, fitted, theta=True), well_runs(tree, fitted), strict=True)
    return aside(partial(_check_of_worst, list(runs)))


def full_checks(tree: xr.DataTree, well: str) -> list[Check]:
    runs = [*well_runs(tree, find_well(tree, well), theta=True), drawn_afterwards(tree, well)]
    return [_check(run, run) for run in runs]
