"""``t2cd study``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from t2cd_bayes.cli.options import Jobs


def command(
    out: Annotated[Path, Option(metavar="DIR", help="Give the same folder to resume or add.")],
    replicates: Annotated[
        int, Option(metavar="N", min=1, help="Series for each tau and d. The paper has 100.")
    ] = 5,
    scenarios: Annotated[
        str, Option(metavar="A,B", help="What to simulate.")
    ] = "gp,polynomial,arfima,multivariate",
    methods: Annotated[
        str,
        Option(metavar="A,B", help="The default's names, and the Bayesian paper, paper-sigmoid."),
    ] = "step,sigmoid,FixedTau,TrueTau,ECP,ECP.diff,ecis",
    tau: Annotated[
        list[float] | None, Option(help="A true tau; repeat it. Default: 15, 20 ... 45 h.")
    ] = None,
    d: Annotated[
        list[float] | None, Option("--d", help="A true d; repeat it. Default: -0.45 ... 1.35.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same results.")] = 0,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
) -> None:
    """The paper's simulation study: errors in tau and d, by method."""
    from t2cd_bayes.cli.output_folder import claimed
    from t2cd_bayes.paper.study.error_plots import error_figure, pooling_figure
    from t2cd_bayes.paper.study.folder import collect, run_study
    from t2cd_bayes.paper.study.scenarios import Design
    from t2cd_bayes.paper.study.scores import markdown, summarise
    from t2cd_bayes.support.files import write_csv

    design = Design(seed, tuple(tau or Design.tau), tuple(d or Design.d))
    kinds, names = (text.replace(" ", "").split(",") for text in (scenarios, methods))
    files = ["results.csv", "summary.csv", *(f"{kind.lower()}.png" for kind in kinds)]
    if "multivariate.png" in files:
        files.append("pooling.png")
    with claimed(out, files) as folder:
        failures = run_study(out, design, kinds, names, replicates, jobs=jobs, scheduler=scheduler)
        for task, error in failures.items():
            place = f"{task.method} on {task.scenario}, replicate {task.replicate}"
            typer.echo(f"Failed, and left for the next run: {place}: {error!r}", err=True)
        results = collect(out, design)
        if results.empty:
            raise typer.Exit(1)

        summary = summarise(results)
        figures = {name: error_figure(results, name) for name in results["scenario"].unique()}
        if "multivariate" in figures:
            figures["pooling"] = pooling_figure(results)
        with folder.replacing() as scratch:
            write_csv(results, scratch / "results.csv")
            write_csv(summary.round(5), scratch / "summary.csv")
            for name, figure in figures.items():
                figure.savefig(scratch / f"{name}.png", dpi=100)
    typer.echo(markdown(summary))
    typer.echo(f"Wrote results.csv, summary.csv and {len(figures)} figures to {out}", err=True)
