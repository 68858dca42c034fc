"""What ``t2cd fit`` and ``t2cd pool`` write and print."""

import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import typer

from t2cd_bayes.api import Fit
from t2cd_bayes.errors import InputError
from t2cd_bayes.files import writable_folder, write_csv
from t2cd_bayes.result.tables import SUMMARY_COLUMNS

CHECKPOINTS = "unfinished"
_SCRATCH = ".t2cd-writing-"
_FILES = (
    "posterior.nc",
    "summary.csv",
    "groups.csv",
    "contrasts.csv",
    "effects.csv",
    "report.html",
)
# How to tell an earlier run's file from one of the user's with the same name.
_SIGNS = {
    "groups.csv": b"group,n_wells,d,",
    "contrasts.csv": b"group,reference,quantity,",
    "effects.csv": b"quantity,term,estimate,",
    "report.html": b'content="t2cd_bayes"',
}


class _Remarks(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        typer.echo(record.getMessage(), err=True)


@contextmanager
def output_folder(out: Path) -> Iterator[None]:
    """Check ``out`` before any work, show remarks as they arise, and leave no empty folder."""
    existed = out.exists()
    writable_folder(out)
    if blocked := [name for name in _FILES if (out / name).is_dir()]:
        raise InputError(f"Cannot write {out / blocked[0]}: it is a folder.")
    log, handler = logging.getLogger("t2cd_bayes"), _Remarks()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        for folder in (out / CHECKPOINTS, *([] if existed else [out])):
            with suppress(OSError):
                folder.rmdir()


def write_reasons(reasons: dict[str, str], out: Path) -> None:
    """The summary of a run in which no well was fitted, unless it would replace a result."""
    if not (out / "posterior.nc").exists():
        table = pd.DataFrame(
            {"well": list(reasons), "status": "skipped", "note": list(reasons.values())}
        )
        write_csv(table.reindex(columns=SUMMARY_COLUMNS), out / "summary.csv")


def _interval(table: pd.DataFrame, name: str, digits: int) -> list[str]:
    rows = table[[name, f"{name}_lo", f"{name}_hi"]].itertuples(index=False)
    return [
        "" if pd.isna(m) else f"{m:.{digits}f} ({lo:.{digits}f} to {hi:.{digits}f})"
        for m, lo, hi in rows
    ]


def _echo(table: pd.DataFrame) -> None:
    cells = [[str(name), *map(str, column)] for name, column in table.items()]
    widths = [max(map(len, column)) for column in cells]
    for row in zip(*cells, strict=True):
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    typer.echo()


def _print(summary: pd.DataFrame, groups: pd.DataFrame, contrasts: pd.DataFrame) -> None:
    wells = summary[["well", "status"]].copy()
    wells["tau, h (90% interval)"] = _interval(summary, "tau", 2)
    wells["d (90% interval)"] = _interval(summary, "d", 2)
    wells["flags"] = summary["flags"].where(summary["status"] != "skipped", summary["note"])
    _echo(wells)
    if len(groups):
        _echo(
            groups[["group", "n_wells"]].assign(
                d=_interval(groups, "d", 2), tau=_interval(groups, "tau", 1)
            )
        )
    # Twenty groups make 380 rows, which belong in the file.
    if 0 < len(contrasts) <= 12:
        shown = contrasts[["group", "reference", "quantity"]].assign(
            difference=_interval(contrasts, "difference", 2)
        )
        _echo(shown.assign(p_positive=contrasts["p_positive"].round(3)))


def publish(fit: Fit, out: Path, report: bool) -> None:
    """Make every file beside the old ones, then swap them in: a failure replaces nothing."""
    summary, groups, contrasts = fit.summary(), fit.groups(), fit.contrasts()
    for abandoned in out.glob(f"{_SCRATCH}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    with tempfile.TemporaryDirectory(dir=out, prefix=_SCRATCH) as name:
        scratch = Path(name)
        fit.save(scratch / "posterior.nc")
        write_csv(summary, scratch / "summary.csv")
        if "pooling" in fit.idata.children:
            write_csv(groups, scratch / "groups.csv")
            write_csv(contrasts, scratch / "contrasts.csv")
        if len(effects := fit.effects()):
            write_csv(effects, scratch / "effects.csv")
        if report:
            fit.report(scratch / "report.html")
        written = [file for file in _FILES if (scratch / file).exists()]
        try:
            for file in _FILES:
                if file in written:
                    (scratch / file).replace(out / file)
                elif (out / file).exists() and _SIGNS[file] in (out / file).read_bytes()[:400]:
                    # An earlier run's file would contradict the new ones.
                    (out / file).unlink()
        except OSError as error:
            raise InputError(
                f"Cannot replace {out / file}: {error.strerror}. Is it open?"
            ) from error
    _print(summary, groups, contrasts)
    if len(effects):
        shown = effects[["quantity", "term"]].assign(estimate=_interval(effects, "estimate", 3))
        _echo(shown.assign(p_positive=effects["p_positive"].round(3)))
    counts = ", ".join(f"{n} {status}" for status, n in summary["status"].value_counts().items())
    typer.echo(f"Wells: {counts}. Wrote {', '.join(written)} in {out}")
