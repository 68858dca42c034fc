"""``t2cd plot``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option


def command(
    saved: Annotated[Path, Argument(metavar="DIR", help="The results of t2cd response or fit.")],
    out: Annotated[Path, Option(metavar="FILE", help="The figure: a .svg, .pdf or .png file.")],
    groups: Annotated[
        str | None,
        Option(metavar="A,B", help="The groups to show. Default: the largest effects."),
    ] = None,
    hours: Annotated[
        tuple[float, float] | None,
        Option(metavar="A B", help="The hours to show, counted from the treatment."),
    ] = None,
    width: Annotated[float, Option(metavar="INCHES", help="3.5 is a journal's column.")] = 3.5,
) -> None:
    """A figure of chosen groups and their controls, as mean and SEM over the baseline."""
    import matplotlib

    from t2cd_bayes.api.responses import load_response
    from t2cd_bayes.cli.output_folder import replacing_file
    from t2cd_bayes.errors import InputError

    matplotlib.use("agg")
    response = load_response(saved)
    with replacing_file(out) as scratch:
        try:
            response.figure(groups, scratch, width=width, hours=hours)
        except InputError as error:
            # The user knows nothing of the scratch file.
            raise InputError(str(error).replace(str(scratch), str(out))) from error
    typer.echo(f"Wrote {out}")
