"""``t2cd mle``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from t2cd_bayes.cli.inputs import reads_plate
from t2cd_bayes.cli.options import Exclude, GroupBy, Jobs, TauRange, Window, excluded_spans

if TYPE_CHECKING:
    import xarray as xr


@reads_plate
def command(
    plate: "xr.Dataset",
    context: typer.Context,
    out: Annotated[Path, Option(metavar="DIR", help="Folder for mle.csv.")],
    method: Annotated[str, Option(metavar="step|sigmoid", help="The transition.")] = "step",
    tau_range: TauRange = None,
    window: Window = None,
    exclude: Exclude = None,
    knot_spacing: Annotated[float, Option(metavar="HOURS", help="Of both splines.")] = 1.0,
    group_by: GroupBy = None,
    pool: Annotated[
        str | None,
        Option(metavar="none|shared", help="One d a group. Default: shared with --group-by."),
    ] = None,
    bootstrap: Annotated[
        int, Option(metavar="N", min=0, help="Add 90% intervals from N simulated replicates.")
    ] = 0,
    seed: Annotated[int, Option(metavar="N", min=0, help="Of the bootstrap.")] = 0,
    jobs: Jobs = None,
) -> None:
    """The paper's maximum-likelihood estimates of tau and d."""
    import pandas as pd

    from t2cd_bayes.cli.output_folder import claimed, given_files
    from t2cd_bayes.errors import InputError
    from t2cd_bayes.paper.mle.scaled import NoCandidates
    from t2cd_bayes.paper.mle.well_estimates import estimate_wells, prepare_wells, replicate_groups
    from t2cd_bayes.plate import find_columns
    from t2cd_bayes.preparation import Preparation, TooShort
    from t2cd_bayes.preparation.series import DEFAULT_TAU_SHARES
    from t2cd_bayes.preparation.timeline import treatment_remarks
    from t2cd_bayes.support.files import write_csv
    from t2cd_bayes.support.time_units import TimeUnit, unsuited_knots

    if pool not in (None, "none", "shared"):
        raise InputError(f"The paper's estimators take --pool none or shared, not {pool!r}.")
    columns = find_columns(plate, group_by or None)
    groups = replicate_groups(plate, columns)
    if pool == "none" or not (pool or columns):
        groups = [[well] for wells in groups for well in wells]
    preparation = Preparation(window=window, exclude=excluded_spans(exclude))

    names = ["mle.csv", "profile.csv"] if method == "step" else ["mle.csv"]
    with claimed(out, names, given_files(context.params)) as folder:
        result = estimate_wells(
            prepare_wells(plate, preparation),
            method,
            tau_range=tau_range,
            knot_spacing=knot_spacing,
            jobs=jobs,
            progress=True,
        ).pooled(groups)
        outcomes = list(result.outcomes.values())
        if all(isinstance(outcome, NoCandidates | TooShort) for outcome in outcomes):
            raise InputError(str(outcomes[0]))

        table = result.table()
        if bootstrap and result.fitted:
            table = table.merge(
                result.intervals(groups, bootstrap, seed, jobs), on="well", how="left"
            )
            table["note"] = table.pop("note")
        with folder.replacing(stale=["profile.csv"]) as scratch:
            write_csv(table, scratch / "mle.csv")
            profiles = {w: e.profile for w, e in result.fitted.items() if e.profile is not None}
            if profiles:
                profile = pd.concat(profiles, names=["well", "row"]).reset_index("well")
                write_csv(profile.round(6), scratch / "profile.csv")

    time = plate["time"].values[plate["time"].count("reading").values.argmax()]
    shown, unit = table.drop(columns=["method", "loglik", "drift", "note"]), TimeUnit.of(time)
    if unit.name != "h":
        times = shown.filter(regex="^tau").columns
        shown[times] *= unit.per_hour
        shown = shown.rename(columns={name: f"{name} ({unit.name})" for name in times})
    typer.echo(shown.to_string(index=False, na_rep="", float_format="{:.4g}".format))
    for well in result.outcomes:
        if well not in result.fitted:
            typer.echo(f"Skipped {well}: {result.notes[well]}", err=True)
    if result.fitted and (wrong := unsuited_knots(knot_spacing, time[pd.notna(time)])):
        typer.echo(f"{wrong}. Check the time unit, or set --knot-spacing.", err=True)
    for remark in treatment_remarks(plate, window):
        typer.echo(remark, err=True)
    if tau_range is None:
        shares = "-".join(f"{100 * share:g}" for share in DEFAULT_TAU_SHARES)
        typer.echo(f"Candidates for tau: {shares}% of each well's run. Set them with --tau-range.")
    typer.echo(f"Fitted {len(result.fitted)} of {len(table)} wells. Wrote {out / 'mle.csv'}")
    if not result.fitted:
        raise typer.Exit(1)
