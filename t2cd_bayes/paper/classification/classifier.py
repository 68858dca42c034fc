"""A trained classifier: training it, labelling wells with it, and its JSON file."""

import json
import shlex
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.paper.classification.discriminant import Discriminant, fit_discriminant
from t2cd_bayes.paper.classification.features import (
    EQUILIBRIUM,
    ESTIMATED,
    FEATURE_SETS,
    FROM_A_FIT,
    OPTIONAL,
    ORIGINAL,
    Extraction,
    Features,
    names_of,
)
from t2cd_bayes.support.files import atomic

FORMAT = "t2cd-classifier"
FORMAT_VERSION = 2
# In sds.
_CLEAR_GAIN = 2.0
UNUSUAL_NOTE = "Unlike every class in training; do not trust the label."


def train(
    kind: str, features: Features, labels: np.ndarray, rho: float
) -> tuple[tuple[str, ...], Discriminant]:
    """Choose among the set's features, from these wells alone, and fit the discriminant."""

    def labelled_rightly(*names: str) -> np.ndarray:
        values = features.take(names)[:, :1]
        return fit_discriminant(values, labels, rho).predict(values) == labels

    names: tuple[str, ...] = ORIGINAL
    if kind == "equilibrium":
        names = EQUILIBRIUM
        for name in OPTIONAL:
            # McNemar's test: more wells must be gained than chance would move either way.
            change = labelled_rightly(*names, name).astype(int) - labelled_rightly(*names)
            if change.sum() > _CLEAR_GAIN * np.sqrt(np.count_nonzero(change)):
                names = (*names, name)
    elif kind != "original":
        # As in the paper, the one original feature that by itself labels most wells rightly.
        best = max(ORIGINAL, key=lambda name: labelled_rightly(name).mean())
        names = (best,) if kind == "single" else (best, *ESTIMATED)
    return names, fit_discriminant(features.take(names), labels, rho)


@dataclass(frozen=True, eq=False)
class Classifier:
    """``label`` is the layout's column that it predicts, and ``kind`` its feature set."""

    label: str
    kind: str
    extraction: Extraction
    names: tuple[str, ...]
    discriminant: Discriminant

    def labels(self, features: Features) -> pd.DataFrame:
        """For each well: ``predicted``, ``p_<class>`` for every class, and ``note``."""
        usable, discriminant = features.complete, self.discriminant
        values = features.take(self.names)[usable]
        columns = [f"p_{name}" for name in discriminant.classes]
        table = pd.DataFrame(discriminant.probabilities(values), np.flatnonzero(usable), columns)
        table.insert(0, "predicted", discriminant.predict(values))
        notes = features.notes.copy()
        notes[usable] = np.where(discriminant.unusual(values), UNUSUAL_NOTE, "")
        return table.reindex(range(usable.size)).assign(note=notes)

    def require_model(self) -> None:
        """Refuse to fit wells for a classifier whose features are those of a model that is gone."""
        how = self.extraction
        if self.kind not in FROM_A_FIT or not how.model_is_gone:
            return
        options = f"--label {shlex.quote(self.label)} --features {self.kind} --mark {how.mark:g}"
        for option, span in (("--tau-range", how.tau_range), ("--window", how.window)):
            if span:
                options += f" {option} {span[0]:g} {span[1]:g}"
        raise InputError(
            "The classifier's features come from the model of an earlier release, which this one "
            "no longer has. Train it again on the files that it learned from: "
            f"t2cd classify FILE... --layout LAYOUT {options} --out NEW"
        )

    def save(self, path: Path) -> None:
        content: dict = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "label": self.label,
            "feature_set": self.kind,
            "features": self.names,
            "classes": self.discriminant.classes,
            "means": self.discriminant.means.tolist(),
            "covariances": self.discriminant.covariances.tolist(),
            "extraction": asdict(self.extraction),
        }
        if self.kind not in FROM_A_FIT:
            del content["extraction"]["model"]
        with atomic(path) as scratch:
            scratch.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def load_classifier(path: Path) -> Classifier:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as a classifier: {error}") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not a classifier that t2cd classify saved.")
    if content.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {content.get('format_version')}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade t2cd_bayes, or train the classifier again."
        )
    try:
        return _from_json(_migrated(content))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The classifier {path} is damaged: {error!r}") from error


def _migrated(content: dict) -> dict:
    """Version 1 did not know its interval, and any model that it names is gone."""
    if content["format_version"] == 1 and content["feature_set"] in FROM_A_FIT:
        return content | {"extraction": content["extraction"] | {"model_is_gone": True}}
    return content


def _from_json(content: dict) -> Classifier:
    kind, names = content["feature_set"], tuple(content["features"])
    classes = tuple(str(name) for name in content["classes"])
    if kind not in FEATURE_SETS or not set(names) <= set(names_of(kind)):
        raise ValueError(f"unknown features {kind}: {names}")
    means = np.asarray_chkfinite(content["means"], float).reshape(len(classes), len(names))
    covariances = np.asarray_chkfinite(content["covariances"], float).reshape(
        *means.shape, len(names)
    )
    if not (len(classes) > 1 and np.linalg.cholesky(covariances).size):
        raise ValueError("it needs two classes and a feature")
    extraction = Extraction(**content["extraction"])
    if not isinstance(extraction.model, dict):
        raise ValueError("its model is not a specification")
    if extraction.interval is not None and not 0 < extraction.interval < np.inf:
        raise ValueError("its interval is not a number of hours")
    discriminant = Discriminant(classes, means, covariances)
    return Classifier(str(content["label"]), kind, extraction, names, discriminant)
