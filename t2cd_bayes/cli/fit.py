"""``t2cd fit``."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
    Within,
    excluded_spans,
)

if TYPE_CHECKING:
    import xarray as xr

_HOURS = "auto|none|HOURS[,HOURS]"
# These are options of t2cd response too.
Out = Annotated[Path, Option(metavar="DIR", help="Folder for the results.")]
Seed = Annotated[int, Option(metavar="N", help="The same seed gives the same numbers.")]
Events = Annotated[
    str | None,
    Option(metavar=_HOURS, help="When the plate was handled. Default: the model's, auto for ecis."),
]
TreatedAt = Annotated[
    str | None,
    Option(
        metavar="auto|none|start|HOURS[,HOURS]",
        help="When the wells were treated: one hour, one for each file, or start if before the "
        "first reading. Default: auto.",
    ),
]
Dose = Annotated[
    str | None, Option(metavar="COL", help="The layout's doses within each group, for EC50.")
]
At = Annotated[
    str | None,
    Option(
        metavar="HOURS[,HOURS]",
        help="Hours after the treatment at which to give differences, and EC50.",
    ),
]


def _head_start(model: str) -> None:
    from t2cd_bayes.sampling.running.warm_up import head_start

    head_start(model)


def _starting_workers(command: Callable[..., None]) -> Callable[..., None]:
    """Let the workers import and compile while the files are being read."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        from t2cd_bayes.support.parallel.workers import workers_started

        one_well = arguments["wells"] and "," not in arguments["wells"]
        # A program that calls the command in its own process keeps its workers for later calls.
        wanted = arguments["context"].obj == "program" and not (arguments["scheduler"] or one_well)
        first = functools.partial(_head_start, arguments["model"])
        with workers_started(first, arguments["jobs"] if wanted else 1):
            from t2cd_bayes.cli.output_folder import refuse_if_busy

            refuse_if_busy(arguments["out"])
            command(**arguments)

    return run


@_starting_workers
@reads_plate
def command(
    plate: "xr.Dataset",
    context: typer.Context,
    out: Out = Path("results"),
    model: Annotated[
        str,
        Option(
            metavar="NAME|FILE",
            help="ecis, equilibrium, arfima, paper, paper-sigmoid, mdck, bsc or a TOML file.",
        ),
    ] = "ecis",
    tau_range: TauRange = None,
    window: Window = None,
    exclude: Exclude = None,
    interval: Annotated[
        float | None, Option(metavar="HOURS", help="Select readings this far apart.")
    ] = None,
    events: Events = None,
    treated_at: TreatedAt = None,
    group_by: GroupBy = None,
    pool: Pool = None,
    formula: Formula = None,
    control: Control = None,
    within: Within = None,
    dose: Dose = None,
    at: At = None,
    mle: Annotated[
        str | None, Option(metavar="step|sigmoid", help="Add the paper's estimates to the summary.")
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    no_report: NoReport = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the wells on this Dask scheduler.")
    ] = None,
) -> None:
    """Each well's posterior for tau and d. An interrupted run resumes with the same command."""
    from t2cd_bayes.cli import outputs
    from t2cd_bayes.cli.output_folder import given_files
    from t2cd_bayes.errors import MachineryError, NothingFitted

    names = outputs.expected_files(pool, group_by, formula, not no_report)
    names += outputs.response_files(dose, at, within) if control else []
    with outputs.results_folder(out, names, given_files(context.params)) as folder:
        # A refusal does not wait for these.
        from t2cd_bayes.api.fits import fit
        from t2cd_bayes.support.checkpoints import clear_checkpoints

        try:
            result = fit(
                plate,
                model=model,
                tau_range=tau_range,
                window=window,
                exclude=excluded_spans(exclude),
                interval=interval,
                group_by=group_by,
                pool=pool,
                events=events,
                treated_at=treated_at,
                formula=formula,
                control=control,
                within=within,
                dose=dose,
                at=at,
                mle=mle,
                seed=seed,
                jobs=jobs,
                scheduler=scheduler,
                checkpoint=out / outputs.CHECKPOINTS,
            )
        except NothingFitted as error:
            outputs.write_reasons(error.reasons, folder)
            hint = " t2cd response needs no tau or d." if control else ""
            typer.echo(f"Error: {error}{hint}", err=True)
            raise typer.Exit(1) from None
        except MachineryError as error:
            raise MachineryError(
                f"{error} No result was changed, and the same command resumes from the finished "
                "wells."
            ) from error
        except KeyboardInterrupt:
            typer.echo("Interrupted. The same command resumes from the finished wells.", err=True)
            raise typer.Exit(130) from None
        outputs.publish(result, folder, not no_report)
        clear_checkpoints(out / outputs.CHECKPOINTS)
