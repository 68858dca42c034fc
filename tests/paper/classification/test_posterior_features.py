import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.paper.classification.classifier import train
from t2cd_bayes.paper.classification.features import Features, extract, extraction_of, names_of
from t2cd_bayes.plate import long_table
from t2cd_bayes.support.files import write_csv


@pytest.fixture(scope="module")
def fit():
    """Pooled by the label, which is the leak that the features must not have."""
    plate, _ = t2cd.simulate(clean=3, infected=3, empty=0, d=(0.1, 1.1), spread=0.1)
    return t2cd.fit(
        plate, tau_range=(15, 38), group_by="infected", pool="shared", jobs=1, progress=False
    )


def test_features_are_the_draws_from_before_pooling(fit):
    renamed = fit.plate.isel(well=[4, 0]).assign_coords(well=["A01", "A05"])
    features = extract(renamed, "posterior", extraction_of(fit), fits=[fit])
    for draws, well in zip(features.take(["d"]), ["A05", "A01"], strict=True):
        assert np.isin(draws, fit.unpooled["d"].sel(well=well)).all()
        assert not np.isin(draws, fit.idata["posterior"]["d"].sel(well=well)).all()


def test_the_equilibriums_features_are_what_their_names_say(fit):
    features = extract(fit.plate, "equilibrium", extraction_of(fit), fits=[fit])
    found = dict(zip(features.names, features.values[0, 0], strict=True))
    own, well = fit.unpooled.sel(well="A01").mean(), fit.plate.sel(well="A01")
    level, late = float(well.value[-5:].mean()), well.isel(reading=slice(200, None))
    slope = np.cov(late.time, late.value)[0, 1] / np.var(late.time.values, ddof=1)
    assert (found["log_level"], found["late_slope"]) == pytest.approx(
        (np.log(level), slope / level)
    )
    assert (found["d"], found["tau"]) == pytest.approx((float(own.d), float(own.tau)), abs=0.1)
    assert found["log_nu"] == pytest.approx(np.log(float(own.nu)), abs=0.05)


def test_a_fit_of_other_readings_is_refused(fit):
    other = fit.plate.assign(value=fit.plate["value"] + 1)
    with pytest.raises(t2cd.InputError, match="No saved fit has the readings of A01"):
        extract(other, "posterior", extraction_of(fit), fits=[fit])


def test_train_on_a_saved_fit_and_label_by_fitting(fit, t2cd_command, tmp_path):
    fit.save(tmp_path / "fit.nc")
    write_csv(long_table(fit.plate), tmp_path / "plate.csv")
    write_csv(fit.summary()[["well", "infected"]], tmp_path / "layout.csv")
    common = ["classify", tmp_path / "plate.csv", "--out", tmp_path, "--jobs", 1]
    training = [*common, "--layout", tmp_path / "layout.csv", "--label", "infected"]
    training += ["--features", "posterior", "--posterior", tmp_path / "fit.nc"]
    assert t2cd_command(*training)[0] == 0
    saved = tmp_path / "classifiers" / "posterior-lda.json"
    assert json.loads(saved.read_text())["extraction"]["tau_range"] == [15, 38]

    assert t2cd_command(*common, "--classifier", saved, "--wells", "A01,A06")[0] == 0
    assert pd.read_csv(tmp_path / "labels.csv")["predicted"].tolist() == ["no", "yes"]
    status, _, errors = t2cd_command(*training, "--tau-range", 10, 50)
    assert status == 2
    assert "another tau range" in errors


@pytest.mark.parametrize(("telling", "added"), [("log_nu", ()), ("d", ("d",))])
def test_d_joins_the_equilibriums_features_only_where_it_helps(telling, added):
    labels, names = np.repeat(["a", "b"], 40), names_of("equilibrium")
    values = np.random.default_rng(0).normal(size=(80, 1, len(names)))
    values[:40, 0, names.index(telling)] += 4
    chosen, _ = train("equilibrium", Features(names, values, np.full(80, "")), labels, 1.0)
    assert chosen == ("log_level", "log_nu", "late_slope", *added)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"window": (0, 60)}, "window"),
        ({"interval": 0.35}, "interval"),
        ({"terms": {"bend": "off"}}, "model"),
        ({"priors": {"d": 0.5}}, "model"),
        ({"preparation": {"events": [30]}}, "preparation"),
        ({"preparation": {"instrument_sd": 3}}, "preparation"),
        ({"exclude": [[40, 42]]}, "choice of hours"),
    ],
)
def test_a_saved_fit_with_any_other_setting_that_changes_d_is_refused(fit, change, named):
    how, other = extraction_of(fit), t2cd.Fit(fit.idata.copy())
    if "exclude" in change:
        saved = json.loads(other.idata.attrs["preparation"])
        other.idata.attrs = other.idata.attrs | {"preparation": json.dumps(saved | change)}
    elif named in ("window", "interval"):
        how = replace(how, **change)
    else:
        how = replace(how, model=t2cd.specification(how.model, **change).to_dict())
    with pytest.raises(t2cd.InputError, match=f"another {named}[^,]* than"):
        extract(fit.plate, "posterior", how, fits=[other])
