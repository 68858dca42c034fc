"""``t2cd report``."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of t2cd fit.")],
) -> None:
    """Rebuild report.html from posterior.nc."""
    from t2cd_bayes.api import load
    from t2cd_bayes.files import writable_folder

    fit = load(folder)
    page = writable_folder(folder if folder.is_dir() else folder.parent) / "report.html"
    fit.report(page)
    typer.echo(f"Wrote {page}")
