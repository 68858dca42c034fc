"""What ``t2cd fit``, ``t2cd pool`` and ``t2cd response`` write and print."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import typer

from t2cd_bayes.cli.output_folder import OutputFolder, claimed
from t2cd_bayes.plate import SUMMARY_COLUMNS
from t2cd_bayes.support.files import write_csv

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
    if not (folder.path / "posterior.nc").exists():
        table = pd.DataFrame(
            {"well": list(reasons), "status": "skipped", "note": list(reasons.values())}
        )
        with folder.replacing() as scratch:
            write_csv(table.reindex(columns=SUMMARY_COLUMNS), scratch / "summary.csv")


def _echo(tables: Iterable[tuple[Sequence[str], pd.DataFrame]]) -> None:
    """Print each table under its lines."""
    for lines, table in tables:
        for line in lines:
            typer.echo(line)
        cells = [
            [str(name), *("" if pd.isna(x) else str(x) for x in column)]
            for name, column in table.items()
        ]
        widths = [max(map(len, column)) for column in cells]
        for row in zip(*cells, strict=True):
            typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
        typer.echo()


def _write_response(response: "Response", scratch: Path) -> None:
    for name, method in _RESPONSE.items():
        if len(table := getattr(response, method)()):
            write_csv(table, scratch / name)


def publish_response(response: "Response", folder: OutputFolder, report: bool) -> None:
    from t2cd_bayes.cli.response_tables import response_tables

    with folder.replacing(stale=_FILES) as scratch:
        response.save(scratch / "posterior.nc")
        _write_response(response, scratch)
        if report:
            response.report(scratch / "report.html")
        written = [file for file in _FILES if (scratch / file).exists()]
    _echo(response_tables(response))
    typer.echo(f"Wrote {', '.join(written)} in {folder.path}")


def publish(fit: "Fit", folder: OutputFolder, report: bool) -> None:
    """Make every file beside the old ones, then swap them in: a failure replaces nothing."""
    from t2cd_bayes.cli.fit_tables import fit_tables
    from t2cd_bayes.cli.response_tables import response_tables

    summary = fit.summary()
    with folder.replacing(stale=_FILES) as scratch:
        write_csv(summary, scratch / "summary.csv")
        if "pooling" in fit.idata.children:
            write_csv(fit.groups(), scratch / "groups.csv")
            write_csv(fit.contrasts(), scratch / "contrasts.csv")
        if len(effects := fit.effects()):
            write_csv(effects, scratch / "effects.csv")
        if len(landmarks := fit.landmarks()):
            write_csv(landmarks, scratch / "landmarks.csv")
        if fit.response:
            _write_response(fit.response, scratch)
        save = partial(fit.save, scratch / "posterior.nc")
        if report:
            from t2cd_bayes.report import write_report

            write_report(fit.idata, scratch / "report.html", meanwhile=save)
        else:
            save()
        written = [file for file in _FILES if (scratch / file).exists()]
    _echo(fit_tables(fit))
    if fit.response:
        _echo(response_tables(fit.response))
    counts = ", ".join(f"{n} {status}" for status, n in summary["status"].value_counts().items())
    typer.echo(f"Wells: {counts}. Wrote {', '.join(written)} in {folder.path}")
