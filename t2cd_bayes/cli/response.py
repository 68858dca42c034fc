"""``t2cd response``."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from t2cd_bayes.cli.fit import At, Dose, Events, Out, Seed, TreatedAt
from t2cd_bayes.cli.inputs import reads_plate
from t2cd_bayes.cli.options import (
    Control,
    Exclude,
    GroupBy,
    Jobs,
    NoReport,
    Window,
    Within,
    excluded_spans,
)

if TYPE_CHECKING:
    import xarray as xr

    from t2cd_bayes.cli.output_folder import OutputFolder


@contextmanager
def response_folder(
    out: Path, tables: Sequence[str], report: bool, inputs: Sequence[Path]
) -> Iterator["OutputFolder"]:
    """Claim ``out`` for a response alone, which never replaces a fit."""
    from t2cd_bayes.cli.outputs import results_folder
    from t2cd_bayes.cli.ownership import holds_fit
    from t2cd_bayes.errors import InputError

    names = ["posterior.nc", *tables]
    if report:
        names.append("report.html")
    with results_folder(out, names, inputs) as folder:
        if holds_fit(out):
            raise InputError(
                f"{out} holds a fit, which a response alone would replace. Use another --out."
            )
        yield folder


@reads_plate
def command(
    plate: "xr.Dataset",
    context: typer.Context,
    out: Out = Path("results"),
    group_by: GroupBy = None,
    control: Control = None,
    within: Within = None,
    dose: Dose = None,
    at: At = None,
    treated_at: TreatedAt = None,
    events: Events = None,
    window: Window = None,
    exclude: Exclude = None,
    model: Annotated[
        str, Option(metavar="NAME|FILE", help="The specification that holds the priors.")
    ] = "ecis",
    seed: Seed = 0,
    jobs: Jobs = None,
    no_report: NoReport = False,
) -> None:
    """What a treatment did to each group, against the control. It needs no tau or d."""
    from t2cd_bayes.cli import outputs
    from t2cd_bayes.cli.output_folder import given_files

    tables = outputs.response_files(dose, at, within)
    with response_folder(out, tables, not no_report, given_files(context.params)) as folder:
        from t2cd_bayes.api.responses import response

        found = response(
            plate,
            group_by=group_by,
            control=control,
            within=within,
            dose=dose,
            at=at,
            treated_at=treated_at,
            events=events,
            window=window,
            exclude=excluded_spans(exclude),
            model=model,
            seed=seed,
            jobs=jobs,
        )
        outputs.publish_response(found, folder, not no_report)
