import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.cli import main
from t2cd_bayes.paper.classification.features import common_interval

DATA = Path(__file__).parents[3] / "data"
SAVED = Path(__file__).parents[2] / "saved/classifier_v1.json"


@pytest.fixture(scope="module")
def experiments(tmp_path_factory):
    """Two small simulated experiments whose classes are far apart in d, and their layout."""
    folder = tmp_path_factory.mktemp("experiments")
    wells = "--clean 6 --infected 6 --empty 1 --d 0.1 --d 1.1 --spread 0.03 --interval 0.3"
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
    plate = pd.read_csv(DATA / "example.csv")[["time (h)", "A02", "A04"]].assign(A09=1.0)
    plate.to_csv(tmp_path / "new.csv", index=False)
    status, _, errors = classify(tmp_path / "new.csv", "--classifier", SAVED)
    assert status == 0 and "does not know how often" in errors
    labels = pd.read_csv(tmp_path / "labels.csv", keep_default_na=False)
    assert labels["predicted"].tolist() == ["no", "yes", ""]
    assert "constant" in labels["note"][2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "format version 3"),
        ({"format": "other"}, "not a classifier"),
        ({"means": [[1.0]]}, "damaged"),
        ({"covariances": [0] * 18}, "damaged"),
        ({"features": ["colour", "tau", "d"]}, "damaged"),
        ({"extraction": {"mark": "noon"}}, "damaged"),
        ({"extraction": {"interval": 0}}, "damaged"),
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


def test_a_copied_file_counts_once_and_is_named(classify, experiments, tmp_path):
    (tmp_path / "twin.csv").write_bytes(experiments[0].read_bytes())
    options = [*experiments[2:], "--label", "infected", "--features", "original"]
    assert classify(*experiments[:2], tmp_path / "twin.csv", *options)[0] == 0
    assert pd.read_csv(tmp_path / "accuracy.csv")["folds"].max() == 2

    status, printed, errors = classify(experiments[0], tmp_path / "twin.csv", *options)
    assert status == 0 and "Left out twin:A01: It is a copy of run1:A01" in errors
    assert "Accuracy was not measured" in printed
    assert not (tmp_path / "accuracy.csv").exists()


def test_a_classifier_of_format_2_brings_wells_to_its_interval_or_refuses(classify, tmp_path):
    """It was trained on every second reading of ``example.csv``."""
    saved = ["--classifier", SAVED.with_name("classifier_v2.json")]
    assert classify(DATA / "example.csv", "--wells", "A02,A04", *saved)[0] == 0
    then = pd.read_csv(SAVED.with_name("classifier_v2_labels.csv"))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "labels.csv"), then, atol=0.01)

    table = pd.read_csv(DATA / "example.csv")[["time (h)", "A02", "A04"]]
    halved = table[::2].assign(A04=table["A04"][::6])
    halved.to_csv(tmp_path / "new.csv", index=False)
    assert classify(tmp_path / "new.csv", *saved)[0] == 0
    labels = pd.read_csv(tmp_path / "labels.csv")
    assert labels["p_yes"][0] == pytest.approx(then["p_yes"][0], abs=0.01)
    assert np.isnan(labels["p_yes"][1]) and "read every 63.2 min" in labels["note"][1]

    status, _, errors = classify(tmp_path / "new.csv", "--wells", "A04", *saved)
    assert status == 2 and "needs a reading every 21.1 min" in errors


@pytest.mark.parametrize(("minutes", "common"), [((5, 10), 10), ((10, 15), 30), ((10, 10.5), 10.5)])
def test_experiments_are_trained_at_an_interval_that_all_have(minutes, common, tmp_path):
    files = [tmp_path / f"run{number}.csv" for number in (1, 2)]
    for path, step in zip(files, minutes, strict=True):
        table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=list("abc"))
        # One sparse well does not set the plate's interval.
        table["c"] = table["c"][::7]
        table.set_axis(pd.Index(step * np.arange(60), name="time (min)")).to_csv(path)
    assert 60 * common_interval(t2cd.read(files)) == pytest.approx(common)


def test_a_classifier_whose_model_is_gone_says_how_to_train_again(classify, tmp_path):
    old = json.loads(SAVED.read_text()) | {"feature_set": "posterior"}
    (tmp_path / "old.json").write_text(json.dumps(old))
    status, _, errors = classify(DATA / "example.csv", "--classifier", tmp_path / "old.json")
    assert status == 2
    assert "--label infected --features posterior --mark 17 --tau-range 10 50 --out NEW" in errors
