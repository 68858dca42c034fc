"""``t2cd read``: what was understood of a file."""

from typing import TYPE_CHECKING

import typer

from t2cd_bayes.cli.inputs import reads_plate

if TYPE_CHECKING:
    import xarray as xr


@reads_plate
def command(plate: "xr.Dataset") -> None:
    """Print the readings as well,time,value, with time in hours."""
    from t2cd_bayes.plate import long_table
    from t2cd_bayes.support.files import csv_text

    # Bytes, so that redirected output is UTF-8 whatever the console's code page.
    typer.echo(csv_text(long_table(plate)).encode(), nl=False)
