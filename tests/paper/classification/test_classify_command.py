import json
from pathlib import Path

import pandas as pd
import pytest

from t2cd_bayes.cli import main

DATA = Path(__file__).parents[3] / "data"
SAVED = Path(__file__).parents[2] / "saved/classifier_v1.json"


@pytest.fixture(scope="module")
def experiments(tmp_path_factory):
    """Two small simulated experiments whose classes are far apart in d, and their layout."""
    folder = tmp_path_factory.mktemp("experiments")
    wells = "--clean 6 --infected 6 --empty 1 --d 0.1 --d 1.1 --spread 0.03"
    for number in "12":
        with pytest.raises(SystemExit):
            main(["simulate", *wells.split(), "--experiment", number, "--out", str(folder)])
        (folder / "plate.csv").rename(folder / f"run{number}.csv")
    return [folder / "run1.csv", folder / "run2.csv", "--layout", folder / "layout.csv"]


@pytest.fixture
def classify(t2cd_command, tmp_path):
    return lambda *options: t2cd_command("classify", *options, "--out", tmp_path, "--jobs", 1)


def test_training_then_labelling(classify, experiments, tmp_path):
    options = ["--label", "infected", "--features", "original,step", "--tau-range", 15, 38]
    assert classify(*experiments, *options)[0] == 0
    accuracy = pd.read_csv(tmp_path / "accuracy.csv", index_col=["features", "discriminant"])
    assert accuracy.loc[("step", "LDA"), "mean"] == 1 > accuracy.loc[("original", "LDA"), "mean"]
    assert (accuracy["folds"] == 2).all()
    assert pd.read_csv(tmp_path / "predictions.csv")["well"].nunique() == 24

    saved = tmp_path / "classifiers" / "step-lda.json"
    assert classify(experiments[0], "--classifier", saved)[0] == 0
    labels = pd.read_csv(tmp_path / "labels.csv")
    assert labels["predicted"][:12].tolist() == ["no"] * 6 + ["yes"] * 6
    assert labels["note"].notna().tolist() == [False] * 12 + [True]


def test_a_classifier_of_format_1_labels_a_plate_with_a_bad_well(classify, tmp_path):
    plate = pd.read_csv(DATA / "example.csv")[["time", "A02", "A04"]].assign(A09=1.0)
    plate.to_csv(tmp_path / "new.csv", index=False)
    assert classify(tmp_path / "new.csv", "--classifier", SAVED)[0] == 0
    labels = pd.read_csv(tmp_path / "labels.csv", keep_default_na=False)
    assert labels["predicted"].tolist() == ["no", "yes", ""]
    assert "constant" in labels["note"][2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format version 2"),
        ({"format": "other"}, "not a classifier"),
        ({"means": [[1.0]]}, "damaged"),
        ({"covariances": [0] * 18}, "damaged"),
        ({"features": ["colour", "tau", "d"]}, "damaged"),
        ({"extraction": {"mark": "noon"}}, "damaged"),
        ({"extraction": {"mark": 17, "model": "models/paper.toml"}}, "not a specification"),
    ],
)
def test_a_bad_classifier_file_is_named(classify, tmp_path, change, message):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(SAVED.read_text()) | change))
    status, _, errors = classify(DATA / "example.csv", "--classifier", tmp_path / "bad.json")
    assert status == 2
    assert message in errors


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Give --label"),
        (["--label", "dose"], "no column 'dose'"),
        (["--label", "infected", "--hold-out", "infected"], "whole classes"),
        (["--label", "experiment", "--hold-out", "infected"], "one for each labelled well"),
        (["--label", "infected", "--mark", 99], "outside the readings"),
        (["--label", "infected", "--blend", 2], "--blend"),
        (["--label", "infected", "--features", "colour"], "Unknown features"),
        (["--classifier", SAVED, "--mark", 3], "keeps the settings"),
    ],
)
def test_bad_options_are_status_2(classify, experiments, options, message):
    status, _, errors = classify(*experiments, *options)
    assert status == 2
    assert message in errors
