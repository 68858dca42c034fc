from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.special import binom

import t2cd_bayes as t2cd
from t2cd_bayes.paper.simulation.curves import gaussian_process, integrate
from t2cd_bayes.plate import readings

DATA = Path(__file__).parents[3] / "data"


def differenced(x, d):
    lag = np.arange(x.size)
    return np.tril(toeplitz(binom(d, lag) * (-1.0) ** lag)) @ x


@given(st.floats(-0.5, 1.5), st.floats(0, 1), st.floats(0, 1))
def test_arfima_solves_its_equation(d, phi, theta):
    shocks = np.random.default_rng(0).normal(size=60)
    x = differenced(integrate(shocks, d, phi, theta), d)
    assert x[0] == pytest.approx(shocks[0])
    np.testing.assert_allclose(x[1:] - phi * x[:-1], shocks[1:] + theta * shocks[:-1], atol=1e-8)


def test_gaussian_process_has_the_papers_covariance():
    rng = np.random.default_rng(0)
    curves = np.array([gaussian_process(6, rng) for _ in range(4000)])
    expected = toeplitz(1000 * np.exp(-0.5 * np.arange(6) ** 2))
    np.testing.assert_allclose(np.cov(curves.T), expected, atol=70)


@pytest.mark.parametrize("recipe", ["lifelike", "gp", "polynomial"])
def test_the_truth_whitens_the_equilibrium(recipe):
    plate, truth = t2cd.simulate(recipe, seed=3)
    shocks = []
    for well in truth.dropna(subset="tau").itertuples():
        time, value = readings(plate.sel(well=well.well))
        assert well.tau in time
        shocks.append(differenced(value[time >= well.tau] - well.mu, well.d) / well.nu)
    together = np.concatenate(shocks)
    assert together.std() == pytest.approx(1, abs=0.02)
    assert abs(np.corrcoef(together[1:], together[:-1])[0, 1]) < 0.03
    assert np.std([well[0] for well in shocks]) == pytest.approx(1, abs=0.25)


def test_lifelike_wells_settle_after_their_peak():
    plate, truth = t2cd.simulate()
    assert pd.Series(plate["infected"]).value_counts().to_dict() == {"yes": 48, "no": 32, "": 16}
    peaks = plate["time"].isel(reading=plate["value"].argmax("reading")).to_numpy()
    assert (peaks < truth["tau"]).sum() >= 78


def test_an_experiment_can_be_planned():
    plan = {"clean": 20, "infected": 0, "empty": 0, "hours": 100, "interval": 0.5, "nu": 7.0}
    (clean, truth), (noisy, _) = (t2cd.simulate(instrument_sd=sd, **plan) for sd in (0, 3))
    np.testing.assert_allclose(clean["time"][0], np.arange(201) / 2)
    assert (truth["nu"] == 7).all()
    assert float((noisy["value"] - clean["value"]).std()) == pytest.approx(3, rel=0.05)
    bent, truth = t2cd.simulate(bend=0.1, **plan)
    arch = (bent["value"] - clean["value"]).max("reading")
    np.testing.assert_allclose(arch, truth["bend"], rtol=1e-3)


def test_group_means_can_be_set():
    _, truth = t2cd.simulate(clean=2, infected=1, empty=1, d=(0.2, 1.1), spread=0)
    np.testing.assert_array_equal(truth["d"], [0.2, 0.2, 1.1, np.nan])


def test_the_shipped_plate_is_what_its_command_makes(t2cd_command, tmp_path):
    assert t2cd_command("simulate", "--seed", 1, "--out", tmp_path)[0] == 0
    for name in ("plate.csv", "layout.csv", "truth.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(DATA / name))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recipe": "cubic"}, "lifelike, treated, drugs, rescue, faint, gp, polynomial"),
        ({"d": 2}, "d must lie"),
        ({"tau": np.nan}, "tau must lie"),
        ({"d": [0, 0.5, 1]}, "at most two"),
        ({"clean": -1}, "negative"),
        ({"interval": 50}, "hours and interval"),
        ({"seed": -1}, "seed"),
        ({"recipe": "gp", "replicates": 0}, "replicate"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(t2cd.InputError, match=message):
        t2cd.simulate(**options)


def test_a_fault_changes_one_well_of_a_screen_and_only_after_the_treatment():
    (sound, _), (plate, truth) = (t2cd.simulate("drugs", seed=1, faulty=n) for n in (0, 1))
    moved = (plate["value"] != sound["value"]).values
    assert moved.any(axis=1).tolist() == (truth["faulty"] == 1).tolist()
    assert truth["faulty"].sum() == 1 and plate["time"].values[moved].min() > 84
    other = t2cd.simulate("drugs", seed=1, experiment=2).truth
    assert other["lasting"].equals(truth["lasting"]) and not other["size"].equals(truth["size"])
