"""``t2cd fit``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from t2cd_bayes.cli.inputs import reads_plate
from t2cd_bayes.cli.options import (
    Control,
    Exclude,
    Formula,
    GroupBy,
    Jobs,
    NoReport,
    Pool,
    TauRange,
    Window,
    stretches,
)

if TYPE_CHECKING:
    import xarray as xr


@reads_plate
def command(
    plate: "xr.Dataset",
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the results.")] = Path("results"),
    model: Annotated[
        str,
        Option(
            metavar="NAME|FILE",
            help="ecis, ecis-plain, arfima, paper, paper-sigmoid, mdck, bsc or a TOML file.",
        ),
    ] = "ecis",
    tau_range: TauRange = None,
    window: Window = None,
    exclude: Exclude = None,
    interval: Annotated[
        float | None, Option(metavar="HOURS", help="Select readings this far apart.")
    ] = None,
    events: Annotated[
        str | None,
        Option(
            metavar="auto|none|HOURS[,HOURS]",
            help="When the plate was handled. Default: the model's, auto for ecis.",
        ),
    ] = None,
    group_by: GroupBy = None,
    pool: Pool = None,
    formula: Formula = None,
    control: Control = None,
    mle: Annotated[
        str | None, Option(metavar="step|sigmoid", help="Add the paper's estimates to the summary.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same numbers.")] = 0,
    jobs: Jobs = None,
    no_report: NoReport = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the wells on this Dask scheduler.")
    ] = None,
) -> None:
    """Each well's posterior for tau and d. An interrupted run resumes with the same command."""
    from t2cd_bayes.api import fit
    from t2cd_bayes.cli import outputs
    from t2cd_bayes.errors import NothingFitted
    from t2cd_bayes.running.checkpoints import clear_wells

    with outputs.output_folder(out):
        try:
            result = fit(
                plate,
                model=model,
                tau_range=tau_range,
                window=window,
                exclude=stretches(exclude),
                interval=interval,
                group_by=group_by,
                pool=pool,
                events=events,
                formula=formula,
                control=control,
                mle=mle,
                seed=seed,
                jobs=jobs,
                scheduler=scheduler,
                checkpoint=out / outputs.CHECKPOINTS,
            )
        except NothingFitted as error:
            outputs.write_reasons(error.reasons, out)
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            typer.echo("Interrupted. The same command resumes from the finished wells.", err=True)
            raise typer.Exit(130) from None
        outputs.publish(result, out, not no_report)
        clear_wells(out / outputs.CHECKPOINTS)
