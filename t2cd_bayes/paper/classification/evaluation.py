"""Accuracy with one experiment held out at a time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.paper.classification.classifier import train
from t2cd_bayes.paper.classification.features import Features


def discriminants(blend: float) -> dict[str, float]:
    """Each discriminant's rho: the share of the pooled covariance in a class's."""
    if not 0 <= blend <= 1:
        raise InputError(f"--blend must lie between 0 (QDA) and 1 (LDA), not {blend:g}.")
    return {"LDA": 1.0, "QDA": 0.0, "blend": blend}


def held_out_predictions(
    sets: Mapping[str, Features],
    wells: np.ndarray,
    labels: np.ndarray,
    folds: np.ndarray,
    rhos: Mapping[str, float],
) -> pd.DataFrame:
    """Every well's label from classifiers that saw nothing of the well's fold."""
    parts = []
    for kind, features in sets.items():
        for discriminant, rho in rhos.items():
            for fold in np.unique(folds):
                held = folds == fold
                try:
                    names, fitted = train(kind, features.of(~held), labels[~held], rho)
                except InputError as error:
                    raise InputError(f"With {fold} held out: {error}") from error
                values = features.take(names)[held]
                columns = {
                    "features": kind,
                    "discriminant": discriminant,
                    "held_out": fold,
                    "used": ";".join(names),
                    "well": wells[held],
                    "label": labels[held],
                    "predicted": fitted.predict(values),
                    "probability": fitted.probabilities(values).max(axis=1),
                }
                parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def accuracy(predictions: pd.DataFrame) -> pd.DataFrame:
    """The mean and sd, over folds, of the share of wells labelled rightly."""
    right = predictions.assign(right=predictions["predicted"] == predictions["label"])
    keys = ["features", "discriminant"]
    by_fold = right.groupby([*keys, "held_out"], sort=False)["right"].mean()
    return by_fold.groupby(keys, sort=False).agg(mean="mean", sd="std", folds="size").reset_index()


def markdown(table: pd.DataFrame) -> str:
    """A row for each feature set and a column for each discriminant: mean (sd)."""
    header = ["Features", *table["discriminant"].unique()]
    lines = [header, ["---"] * len(header)]
    for kind, rows in table.groupby("features", sort=False):
        lines.append([kind, *(f"{row.mean:.3f} ({row.sd:.3f})" for row in rows.itertuples())])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
