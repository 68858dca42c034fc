"""``t2cd refit``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from t2cd_bayes.cli.options import Jobs, NoReport


def command(
    context: typer.Context,
    saved: Annotated[Path, Argument(metavar="DIR", help="The results of t2cd fit or response.")],
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the new results.")],
    model: Annotated[
        str | None, Option(metavar="NAME|FILE", help="Default: today's of the saved model's name.")
    ] = None,
    jobs: Jobs = None,
    no_report: NoReport = False,
) -> None:
    """Fit a saved fit's readings again, with its layout and options and today's model."""
    from t2cd_bayes.api.fits import Fit
    from t2cd_bayes.api.responses import Response
    from t2cd_bayes.cli import outputs
    from t2cd_bayes.cli.output_folder import given_files
    from t2cd_bayes.cli.response import response_folder
    from t2cd_bayes.results.storage import load_tree
    from t2cd_bayes.results.tree import RESPONSE, pooling_of
    from t2cd_bayes.support.checkpoints import clear_checkpoints

    tree = load_tree(saved, responses=True)
    # The saved fit is an input, so that its numbers are never replaced.
    inputs = given_files(context.params | {"in_folder": saved / "posterior.nc"})
    changes = {"model": model} if model else {}
    if tree.attrs["format"] == RESPONSE:
        tables = outputs.response_files(None, None, None)
        with response_folder(out, tables, not no_report, inputs) as folder:
            found = Response(tree).refit(**changes, jobs=jobs)
            outputs.publish_response(found, folder, not no_report)
        return
    before, pooling = Fit(tree), pooling_of(tree)
    names = outputs.expected_files(pooling["pool"], None, pooling["formulas"], not no_report)
    with outputs.results_folder(out, names, inputs) as folder:
        result = before.refit(**changes, jobs=jobs, checkpoint=out / outputs.CHECKPOINTS)
        outputs.publish(result, folder, not no_report)
        clear_checkpoints(out / outputs.CHECKPOINTS)
