"""``t2cd classify``."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from t2cd_bayes.cli.inputs import reads_plate
from t2cd_bayes.cli.options import Jobs, TauRange, Window, expanded

if TYPE_CHECKING:
    import xarray as xr

    from t2cd_bayes.cli.output_folder import OutputFolder
    from t2cd_bayes.paper.classification.training import Training

_SCORES = ("predictions.csv", "accuracy.csv")


@reads_plate
def command(
    plate: "xr.Dataset",
    context: typer.Context,
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the results.")],
    label: Annotated[
        str | None, Option(metavar="COL", help="Train: the layout's column to predict.")
    ] = None,
    classifier: Annotated[
        Path | None, Option(metavar="FILE", help="Do not train: label wells with this classifier.")
    ] = None,
    hold_out: Annotated[
        str | None, Option(metavar="COL", help="Test on each value in turn. Default: experiment.")
    ] = None,
    features: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Any of original, single, step, sigmoid, posterior, equilibrium. Default: all.",
        ),
    ] = None,
    mark: Annotated[
        float | None, Option(metavar="HOURS", help="When curves tend to peak. Default: 17.")
    ] = None,
    blend: Annotated[
        float | None, Option(metavar="RHO", help="From 0 (QDA) to 1 (LDA). Default: 0.5.")
    ] = None,
    posterior: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A posterior.nc of these wells, to save fitting. Repeat it."),
    ] = None,
    model: Annotated[
        str | None, Option(metavar="NAME|FILE", help="For posterior features. Default: ecis.")
    ] = None,
    tau_range: TauRange = None,
    window: Window = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="For posterior features.")] = 0,
    jobs: Jobs = None,
) -> None:
    """Train classifiers on tau, d and the curves, or label a new plate with one."""
    import t2cd_bayes
    from t2cd_bayes.cli.output_folder import claimed, given_files
    from t2cd_bayes.errors import InputError
    from t2cd_bayes.paper.classification.evaluation import discriminants
    from t2cd_bayes.paper.classification.features import FEATURE_SETS, Extraction, extraction_of
    from t2cd_bayes.paper.classification.training import train_on_plate
    from t2cd_bayes.specs import specification

    inputs = given_files(context.params)
    fits = [t2cd_bayes.load(path) for path in expanded(posterior or ())]
    if classifier is not None:
        training = (label, hold_out, features, mark, blend, model, tau_range, window)
        if any(option is not None for option in training):
            raise InputError(
                "A classifier keeps the settings it was trained with. With --classifier, leave out "
                "--label, --hold-out, --features, --mark, --blend, --model, --tau-range, --window."
            )
        with claimed(out, ["labels.csv"], inputs) as folder:
            _label_plate(plate, classifier, folder, fits=fits, seed=seed, jobs=jobs)
        return
    if label is None:
        raise InputError("Give --label COL to train, or --classifier FILE to label a plate.")

    if hold_out is None and "experiment" in plate.coords:
        hold_out = "experiment"
    kinds = [kind.strip() for kind in features.split(",")] if features else FEATURE_SETS
    usual = extraction_of(fits[0]) if fits else Extraction()
    if model:
        spec = specification(model)
        tau_range = tau_range or spec.tau_range
        usual = replace(usual, model=spec.to_dict(), model_is_gone=False)
    how = replace(
        usual,
        mark=usual.mark if mark is None else mark,
        tau_range=tau_range or usual.tau_range,
        window=window or usual.window,
    )
    rhos = discriminants(0.5 if blend is None else blend)
    names = [_classifier_file(kind, name) for kind in kinds for name in rhos]
    with claimed(out, [*names, *(_SCORES if hold_out else ())], inputs) as folder:
        trained = train_on_plate(
            plate, label, hold_out, kinds, how, rhos, fits=fits, seed=seed, jobs=jobs
        )
        _write_training(trained, folder)


def _classifier_file(kind: str, discriminant: str) -> str:
    return f"classifiers/{kind}-{discriminant.lower()}.json"


def _write_training(trained: "Training", folder: "OutputFolder") -> None:
    from t2cd_bayes.paper.classification.evaluation import accuracy, markdown
    from t2cd_bayes.support.files import write_csv

    for well, reason in trained.left_out.items():
        typer.echo(f"Left out {well}: {reason}", err=True)
    with folder.replacing(stale=_SCORES) as scratch:
        (scratch / "classifiers").mkdir()
        for (kind, name), classifier in trained.classifiers.items():
            classifier.save(scratch / _classifier_file(kind, name))
        if trained.predictions is not None:
            table = accuracy(trained.predictions)
            write_csv(trained.predictions.round(6), scratch / "predictions.csv")
            write_csv(table.round(6), scratch / "accuracy.csv")
    if trained.predictions is None:
        typer.echo("Accuracy was not measured: that takes different files, or --hold-out COL.")
    else:
        typer.echo(f"Accuracy on held-out wells: mean (sd) over {table['folds'].max()} folds\n")
        typer.echo(markdown(table) + "\n")
    typer.echo(f"Wrote {len(trained.classifiers)} classifiers to {folder.path / 'classifiers'}")


def _label_plate(plate: "xr.Dataset", path: Path, folder: "OutputFolder", **options: Any) -> None:
    from t2cd_bayes.paper.classification.classifier import load_classifier
    from t2cd_bayes.paper.classification.features import extract
    from t2cd_bayes.support.files import write_csv

    classifier = load_classifier(path)
    if not options["fits"]:
        classifier.require_model()
    if classifier.extraction.interval is None and classifier.kind not in ("original", "single"):
        typer.echo(
            "The classifier does not know how often its wells were read. Its labels hold only if "
            "these were read as often. Train it again, and it will check that.",
            err=True,
        )
    table = classifier.labels(extract(plate, classifier.kind, classifier.extraction, **options))
    table.insert(0, "well", plate["well"].to_numpy())
    with folder.replacing() as scratch:
        write_csv(table.round(6), scratch / "labels.csv")
    typer.echo(table.to_string(index=False, na_rep="", float_format="{:.3f}".format))
    typer.echo(f"Wrote each well's predicted {classifier.label} to {folder.path / 'labels.csv'}")
    if table["predicted"].isna().all():
        raise typer.Exit(1)
