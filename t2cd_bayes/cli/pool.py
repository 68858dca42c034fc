"""``t2cd pool``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from t2cd_bayes.cli.options import (
    Control,
    Formula,
    GroupBy,
    Jobs,
    Layouts,
    NoReport,
    Pool,
    Within,
    expanded,
)


def command(
    context: typer.Context,
    saved: Annotated[
        Path, Argument(metavar="DIR", help="The results of t2cd fit, or a saved fit.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the new results.")],
    layout: Layouts = None,
    group_by: GroupBy = None,
    pool: Pool = None,
    formula: Formula = None,
    control: Control = None,
    within: Within = None,
    jobs: Jobs = None,
    no_report: NoReport = False,
) -> None:
    """Pool a saved fit another way, without fitting its wells again."""
    from t2cd_bayes.api.fits import load
    from t2cd_bayes.cli import outputs
    from t2cd_bayes.cli.output_folder import given_files
    from t2cd_bayes.errors import InputError
    from t2cd_bayes.plate import remarks

    if not (group_by or pool or formula):
        raise InputError("Say how to pool, with --group-by, --formula or --pool.")
    before = load(saved)
    names = outputs.expected_files(pool, group_by, formula, not no_report)
    # The saved fit is no input to protect: the new one holds all of it.
    inputs = given_files(context.params | {"saved": None})
    with outputs.results_folder(out, names, inputs) as folder:
        result = before.pool(
            pool,
            group_by=group_by,
            layout=expanded(layout or ()) or None,
            jobs=jobs,
            formula=formula,
            control=control,
            within=within,
            progress=True,
        )
        for remark in remarks(result.plate):
            if remark not in before.remarks:
                typer.echo(remark, err=True)
        outputs.publish(result, folder, not no_report)
