"""``t2cd report``."""

from pathlib import Path
from typing import Annotated

import typer

WELLS_PAGE = "report-wells.html"


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The results of t2cd fit or response.")
    ],
    wells: Annotated[
        str | None,
        typer.Option(
            metavar="A01,A02",
            help=f"Write {WELLS_PAGE} instead: these wells, with all of ArviZ's plots and tables.",
        ),
    ] = None,
) -> None:
    """Rebuild report.html from posterior.nc."""
    from t2cd_bayes.cli.output_folder import replacing_file
    from t2cd_bayes.report import write_report
    from t2cd_bayes.results.storage import load_tree
    from t2cd_bayes.support.files import writable_folder

    tree = load_tree(folder, responses=wells is None)
    name = "report.html" if wells is None else WELLS_PAGE
    page = writable_folder(folder if folder.is_dir() else folder.parent) / name
    with replacing_file(page) as scratch:
        write_report(tree, scratch, wells)
    typer.echo(f"Wrote {page}")
