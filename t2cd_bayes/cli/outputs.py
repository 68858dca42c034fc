"""What ``t2cd fit``, ``t2cd pool`` and ``t2cd response`` write and print."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import typer

from t2cd_bayes.cli.output_folder import OutputFolder, claimed
from t2cd_bayes.cli.response_tables import response_tables
from t2cd_bayes.support.files import write_csv
from t2cd_bayes.support.time_units import TimeUnit

if TYPE_CHECKING:
    from t2cd_bayes.api.fits import Fit
    from t2cd_bayes.api.responses import Response

CHECKPOINTS = "unfinished"
# Each of the response's files, and the method that gives its table.
_RESPONSE = {
    "response.csv": "curves",
    "response_summary.csv": "summary",
    "response_experiments.csv": "experiments",
    "response_wells.csv": "wells",
    "response_at.csv": "at",
    "response_interaction.csv": "interactions",
    "dose_response.csv": "doses",
}
_FILES = (
    "posterior.nc",
    "summary.csv",
    "groups.csv",
    "contrasts.csv",
    "effects.csv",
    "landmarks.csv",
    *_RESPONSE,
    "report.html",
    "report-wells.html",
)


class _Remarks(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        typer.echo(record.getMessage(), err=True)


def expected_files(
    pool: str | None, group_by: str | None, formula: Sequence[str] | None, report: bool
) -> list[str]:
    pooled = pool != "none" and bool(pool or group_by or formula)
    wanted = {"groups.csv": pooled, "contrasts.csv": pooled}
    wanted |= {"effects.csv": pooled and bool(formula), "report.html": report}
    wanted["landmarks.csv"] = bool(group_by)
    return [name for name in _FILES if wanted.get(name, name not in _RESPONSE)]


def response_files(dose: str | None, at: str | None, within: str | None) -> list[str]:
    wanted = {"doses": dose, "at": at, "interactions": within}
    return [name for name, table in _RESPONSE.items() if wanted.get(table, True)]


@contextmanager
def results_folder(
    out: Path, names: Sequence[str], inputs: Sequence[Path]
) -> Iterator[OutputFolder]:
    """Claim ``out``, show remarks as they arise, and leave no empty folder."""
    log, handler = logging.getLogger("t2cd_bayes"), _Remarks()
    with claimed(out, names, inputs) as folder:
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            yield folder
        finally:
            log.removeHandler(handler)
            with suppress(OSError):
                (out / CHECKPOINTS).rmdir()


def write_reasons(reasons: dict[str, str], folder: OutputFolder) -> None:
    """The summary of a run in which no well was fitted, unless it would replace a result."""
    from t2cd_bayes.results.tables import SUMMARY_COLUMNS

    if not (folder.path / "posterior.nc").exists():
        table = pd.DataFrame(
            {"well": list(reasons), "status": "skipped", "note": list(reasons.values())}
        )
        with folder.replacing() as scratch:
            write_csv(table.reindex(columns=SUMMARY_COLUMNS), scratch / "summary.csv")


def _interval(table: pd.DataFrame, name: str, digits: int, kind: str = "f") -> list[str]:
    spec = f"z.{digits}{kind}"
    rows = table[[name, f"{name}_lo", f"{name}_hi"]].itertuples(index=False)

    def cell(middle: float, low: float, high: float) -> str:
        if pd.isna(middle):
            return "" if pd.isna(low) else f"later than {low:{spec}}"
        return f"{middle:{spec}} ({low:{spec}} to {high:{spec}})"

    return [cell(*row) for row in rows]


def _by_experiment(table: pd.DataFrame) -> pd.DataFrame:
    """Each experiment's own estimate, under its name."""
    columns = table.filter(regex="^(difference|estimate)_unshrunk:").round(3)
    return columns.rename(columns=lambda name: f"in {name.partition(':')[2]}")


def _echo(table: pd.DataFrame) -> None:
    cells = [
        [str(name), *("" if pd.isna(x) else str(x) for x in column)]
        for name, column in table.items()
    ]
    widths = [max(map(len, column)) for column in cells]
    for row in zip(*cells, strict=True):
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    typer.echo()


def _in_unit(table: pd.DataFrame, columns: str, time: TimeUnit, rows: Any = True) -> pd.DataFrame:
    """The ``columns``, a pattern, are in hours in these ``rows``."""
    factor = np.where(rows, time.per_hour, 1)
    return table.assign(**{name: factor * x for name, x in table.filter(regex=columns).items()})


def _print(
    summary: pd.DataFrame, groups: pd.DataFrame, contrasts: pd.DataFrame, time: TimeUnit
) -> None:
    summary, groups = (_in_unit(x, "^tau(_lo|_hi)?$", time) for x in (summary, groups))
    contrasts = _in_unit(contrasts, "^difference", time, contrasts["quantity"] == "tau")
    wells = summary[["well", "status"]].copy()
    if summary["tau_lo"].notna().any():
        wells[f"tau, {time.name} (90% interval)"] = _interval(summary, "tau", 2)
    wells["d (90% interval)"] = _interval(summary, "d", 2)
    wells["flags"] = summary["flags"].where(summary["status"] != "skipped", summary["note"])
    _echo(wells)
    if len(groups):
        shown = groups[["group", "n_wells"]].assign(
            d=_interval(groups, "d", 2), tau=_interval(groups, "tau", 1)
        )
        _echo(shown.assign(note=groups["note"]) if groups["note"].any() else shown)
    # Twenty groups make 380 rows, which belong in the file.
    if 0 < len(contrasts) <= 12:
        shown = contrasts[["group", "reference", "quantity"]].assign(
            difference=_interval(contrasts, "difference", 2)
        )
        _echo(
            shown.assign(p_positive=contrasts["p_positive"].round(3)).join(
                _by_experiment(contrasts)
            )
        )


def _write_response(response: "Response", scratch: Path) -> None:
    for name, method in _RESPONSE.items():
        if len(table := getattr(response, method)()):
            write_csv(table, scratch / name)


def _print_response(response: "Response") -> None:
    for lines, table in response_tables(response):
        for line in lines:
            typer.echo(line)
        _echo(table)


def publish_response(response: "Response", folder: OutputFolder, report: bool) -> None:
    with folder.replacing(stale=_FILES) as scratch:
        response.save(scratch / "posterior.nc")
        _write_response(response, scratch)
        if report:
            response.report(scratch / "report.html")
        written = [file for file in _FILES if (scratch / file).exists()]
    _print_response(response)
    typer.echo(f"Wrote {', '.join(written)} in {folder.path}")


def publish(fit: "Fit", folder: OutputFolder, report: bool) -> None:
    """Make every file beside the old ones, then swap them in: a failure replaces nothing."""
    from t2cd_bayes.results.tree import pool_failed

    summary, groups, contrasts = fit.summary(), fit.groups(), fit.contrasts()
    with folder.replacing(stale=_FILES) as scratch:
        fit.save(scratch / "posterior.nc")
        write_csv(summary, scratch / "summary.csv")
        if "pooling" in fit.idata.children:
            write_csv(groups, scratch / "groups.csv")
            write_csv(contrasts, scratch / "contrasts.csv")
        if len(effects := fit.effects()):
            write_csv(effects, scratch / "effects.csv")
        if len(landmarks := fit.landmarks()):
            write_csv(landmarks, scratch / "landmarks.csv")
        if fit.response:
            _write_response(fit.response, scratch)
        if report:
            fit.report(scratch / "report.html")
        written = [file for file in _FILES if (scratch / file).exists()]
    if pool_failed(fit.idata):
        # A remark has said so, and the files have no numbers.
        groups, contrasts, effects = groups[:0], contrasts[:0], effects[:0]
    _print(summary, groups, contrasts, TimeUnit.of(fit.plate["time"].values))
    # Like the contrasts, those of many groups belong in the file.
    if 0 < len(landmarks := landmarks.dropna(subset="difference")) <= 12:
        shown = landmarks[["group", "reference", "quantity"]]
        _echo(shown.assign(difference=_interval(landmarks, "difference", 3, "g")))
    if len(effects):
        shown = effects[["quantity", "term"]].assign(estimate=_interval(effects, "estimate", 3))
        _echo(shown.assign(p_positive=effects["p_positive"].round(3)).join(_by_experiment(effects)))
    if fit.response:
        _print_response(fit.response)
    counts = ", ".join(f"{n} {status}" for status, n in summary["status"].value_counts().items())
    typer.echo(f"Wells: {counts}. Wrote {', '.join(written)} in {folder.path}")
