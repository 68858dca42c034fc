"""Training on a labelled plate, from its readings to the classifiers and their accuracy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.paper.classification.classifier import Classifier, train
from t2cd_bayes.paper.classification.evaluation import held_out_predictions
from t2cd_bayes.paper.classification.features import (
    FEATURE_SETS,
    FROM_A_FIT,
    Extraction,
    common_interval,
    extract,
    fits_for,
)
from t2cd_bayes.plate import find_columns
from t2cd_bayes.preparation.copies import copied_wells


@dataclass(frozen=True)
class Training:
    """Classifiers trained on all wells, by feature set and discriminant.

    ``predictions`` is None if nothing could be held out. ``left_out`` gives reasons by well.
    """

    classifiers: dict[tuple[str, str], Classifier]
    predictions: pd.DataFrame | None
    left_out: dict[str, str]


def _column(plate: xr.Dataset, typed: str, option: str) -> str:
    """The column as the layout spells it, or an error that names the option."""
    try:
        return find_columns(plate, [typed])[0]
    except InputError as error:
        raise InputError(f"{option} {typed}: {error}") from None


def train_on_plate(
    plate: xr.Dataset,
    label: str,
    hold_out: str | None,
    kinds: Sequence[str],
    how: Extraction,
    rhos: Mapping[str, float],
    *,
    fits: Sequence[Any] = (),
    seed: int = 0,
    jobs: int | None = None,
) -> Training:
    """Wells with a blank label, such as empty ones, take no part."""
    if unknown := [kind for kind in kinds if kind not in FEATURE_SETS]:
        raise InputError(f"Unknown features {unknown}. Choose from {', '.join(FEATURE_SETS)}.")
    label = _column(plate, label, "--label")
    hold_out = None if hold_out is None else _column(plate, hold_out, "--hold-out")
    if hold_out == label:
        raise InputError(f"--hold-out {label} would hold out whole classes. Name another column.")
    plate = plate.isel(well=plate[label].to_numpy() != "")
    if np.unique(plate[label]).size < 2:
        raise InputError(f"--label {label} must have at least two values in the layout.")
    if hold_out is not None:
        folds = set(plate[hold_out].to_numpy())
        if len(folds) < 2 or "" in folds:
            raise InputError(
                f"--hold-out {hold_out} needs at least two values, and one for each labelled well."
            )

    left_out = {
        name: f"It is a copy of {x}, and counts once." for name, x in copied_wells(plate).items()
    }
    plate = plate.drop_sel(well=list(left_out))
    if hold_out is not None and np.unique(plate[hold_out]).size < 2:
        hold_out = None
    how = replace(how, interval=how.interval or common_interval(plate))
    wells, usable = plate["well"].to_numpy(), np.ones(plate.sizes["well"], bool)
    sets = {}
    # A mark outside the run is refused before the long wait for a fit.
    extract(plate, "original", how)
    if set(kinds) & set(FROM_A_FIT):
        fits = fits_for(plate, how, fits, seed, jobs)
    for kind in dict.fromkeys(kinds):
        features = sets[kind] = extract(plate, kind, how, fits=fits, seed=seed, jobs=jobs)
        if not features.complete.any():
            raise InputError(f"No well has {kind} features. {features.notes[0]}")
        left_out |= dict(
            zip(wells[~features.complete], features.notes[~features.complete], strict=True)
        )
        usable &= features.complete
    # Feature sets are compared on the same wells, so a well that lacks one is left out of all.
    sets = {kind: features.of(usable) for kind, features in sets.items()}
    labels = plate[label].to_numpy()[usable]

    classifiers = {
        (kind, name): Classifier(label, kind, how, *train(kind, features, labels, rho))
        for kind, features in sets.items()
        for name, rho in rhos.items()
    }
    predictions = None
    if hold_out is not None:
        held = plate[hold_out].to_numpy()[usable]
        predictions = held_out_predictions(sets, wells[usable], labels, held, rhos)
    return Training(classifiers, predictions, left_out)
