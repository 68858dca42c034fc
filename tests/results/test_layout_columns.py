"""A layout keeps its columns under any name, and its numbers stay numbers."""

import pandas as pd
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.plate import free_names
from t2cd_bayes.results.well_table import well_table
from tests.conftest import ROOT

AS_TYPED = [
    *("traits", "well_id", "group", "lag", "t2cd_lag", "interval", "mle_d", "preparation", "slot"),
    *("has_tau", "grew", "findings", "cell line", "cell_line", "dose (µg/ml)", "layout_tau"),
]
TAKEN = ["d", "time", "value", "chain", "note", "before_event"]
NUMBERS = {"cells": [20000, 80000], "dose": [0.5, float("nan")]}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    layout = pd.DataFrame({"well": ["A01", "A04"], "code": ["007", "010"], **NUMBERS})
    layout = layout.assign(**{name: [f"{name} a", f"{name} b"] for name in AS_TYPED + TAKEN})
    plate = t2cd.read(ROOT / "data/example.csv", layout=layout, wells="A01,A04")
    fit = t2cd.fit(plate, tau_range=(18, 24), group_by="d", pool="none", mle="step", jobs=1)
    fit.save(path := tmp_path_factory.mktemp("layout") / "fit.nc")
    return t2cd.load(path)


def test_every_column_is_in_the_summary_and_on_the_plate(saved):
    summary = saved.summary()
    names = dict(zip(AS_TYPED, AS_TYPED, strict=True)) | {x: f"layout_{x}" for x in TAKEN}
    for typed, name in names.items():
        assert summary[name].tolist() == [f"{typed} a", f"{typed} b"]
        assert saved.plate[name].values.tolist() == summary[name].tolist()
    assert summary.columns.is_unique
    assert saved.landmarks().group.unique().tolist() == ["d a", "d b"]


def test_our_own_columns_keep_their_numbers(saved):
    summary, ours = saved.summary(), well_table(saved.idata)
    assert summary.d.between(0.5, 1.3).all()
    assert summary.t2cd_interval.tolist() == pytest.approx([70 / 399] * 2, rel=1e-3)
    assert ours.lag.tolist() == summary.t2cd_lag_2.tolist()
    assert ours.mle_d.tolist() == summary.t2cd_mle_d.tolist()
    assert ours.has_tau.all() and ours.grew.all()


def test_numbers_stay_numbers_and_codes_stay_text(saved):
    pd.testing.assert_frame_equal(saved.summary()[list(NUMBERS)], pd.DataFrame(NUMBERS))
    assert saved.summary().code.tolist() == ["007", "010"]


def test_a_later_column_gives_way_and_no_two_are_alike():
    assert free_names(["d", "x_d", "a", "a"], {"d"}, "x_") == ["x_d_2", "x_d", "a", "a_2"]
