"""``t2cd simulate``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option


def command(
    out: Annotated[Path, Option(help="Folder for plate.csv, layout.csv and truth.csv.")],
    recipe: Annotated[
        str,
        Option(
            help="lifelike, treated, drugs, rescue or faint cultures; the paper's gp or "
            "polynomial series."
        ),
    ] = "lifelike",
    seed: Annotated[int, Option(help="The same seed gives the same plate.")] = 0,
    tau: Annotated[
        list[float] | None,
        Option(help="Change point in hours. Repeat it for a range (lifelike) or a grid."),
    ] = None,
    d: Annotated[
        list[float] | None,
        Option("--d", help="Memory. Repeat it for clean and infected means (lifelike) or a grid."),
    ] = None,
    arfima: Annotated[
        bool, Option("--arfima", help="An ARFIMA(1,d,1) equilibrium instead of FI(d).")
    ] = False,
    replicates: Annotated[int, Option(help="gp, polynomial: wells for each tau and d.")] = 1,
    experiment: Annotated[
        int, Option(help="lifelike: which of the paper's MDCK experiments d follows.")
    ] = 1,
    clean: Annotated[int, Option(help="lifelike: wells with clean cells.")] = 32,
    infected: Annotated[int, Option(help="lifelike: wells with infected cells.")] = 48,
    empty: Annotated[int, Option(help="lifelike: wells without cells.")] = 16,
    faulty: Annotated[
        int, Option(help="drugs, rescue: wells that go wrong after the treatment.")
    ] = 0,
    spread: Annotated[float | None, Option(help="lifelike: sd of d within a group.")] = None,
    ar: Annotated[float | None, Option(help="The same AR coefficient in every well.")] = None,
    ma: Annotated[float | None, Option(help="The same MA coefficient in every well.")] = None,
    drift: Annotated[float | None, Option(help="After tau, in rises of the curve a run.")] = None,
    noise_slope: Annotated[
        float | None, Option(help="After tau, the change in the noise's log sd over a run.")
    ] = None,
    bend: Annotated[
        float | None, Option(help="After tau, how far the level arches, in rises of the curve.")
    ] = None,
    nu: Annotated[float | None, Option(help="The sd of the equilibrium's innovations.")] = None,
    instrument_sd: Annotated[float, Option(help="Of white noise in every reading.")] = 0.0,
    hours: Annotated[float | None, Option(help="The length of the run.")] = None,
    interval: Annotated[float | None, Option(help="The hours between readings.")] = None,
) -> None:
    """Simulate a plate whose change points and memory are known."""
    import pandas as pd

    from t2cd_bayes.cli.output_folder import claimed
    from t2cd_bayes.plate import layout_columns
    from t2cd_bayes.simulation import simulate
    from t2cd_bayes.support.files import write_csv

    plate, truth = simulate(
        recipe,
        seed=seed,
        tau=tau,
        d=d,
        arfima=arfima,
        replicates=replicates,
        experiment=experiment,
        clean=clean,
        infected=infected,
        empty=empty,
        faulty=faulty,
        spread=spread,
        ar=ar,
        ma=ma,
        drift=drift,
        noise_slope=noise_slope,
        bend=bend,
        nu=nu,
        instrument_sd=instrument_sd,
        hours=hours,
        interval=interval,
    )
    wide = pd.DataFrame(plate["value"].to_numpy().T, columns=plate["well"].to_numpy())
    wide = wide.round(1 if plate.attrs["unit"] else 4)
    wide.insert(0, "time", plate["time"].to_numpy()[0].round(6))
    layout = {name: plate[name].to_numpy() for name in ("well", *layout_columns(plate))}
    tables = {"plate.csv": wide, "layout.csv": pd.DataFrame(layout), "truth.csv": truth.round(6)}
    with claimed(out, tables) as folder, folder.replacing() as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / name)
    typer.echo(f"Wrote {len(truth)} simulated wells to {out}: plate.csv, layout.csv, truth.csv")
