"""``t2cd report``."""

from pathlib import Path
from typing import Annotated

import typer

from t2cd_bayes.cli.options import Jobs


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of t2cd fit.")],
    jobs: Jobs = None,
) -> None:
    """Rebuild report.html from posterior.nc."""
    from t2cd_bayes.api import load
    from t2cd_bayes.files import writable_folder

    fit = load(folder)
    page = writable_folder(folder if folder.is_dir() else folder.parent) / "report.html"
    fit.report(page, jobs=jobs, progress=True)
    typer.echo(f"Wrote {page}")
