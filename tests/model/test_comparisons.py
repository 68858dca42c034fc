"""`compare` and `sensitivity`."""

import numpy as np
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.api import workflow


@pytest.fixture(scope="module")
def noisy():
    """A simulated equilibrium with d = 0.8, under an instrument's noise."""
    options = {"clean": 1, "infected": 0, "empty": 0, "tau": 10, "d": 0.8, "spread": 0, "nu": 10.0}
    plate, _ = t2cd.simulate(**options, instrument_sd=15.0, seed=1)
    return plate.isel(reading=slice(60, 300))


def test_each_model_keeps_its_own_instrument_in_a_comparison(noisy):
    models = {
        label: t2cd.specification("equilibrium", preparation={"instrument_sd": sd})
        for label, sd in (("with", 15.0), ("without", 0.0))
    }
    both = t2cd.compare(noisy, models)
    for label, model in models.items():
        alone = t2cd.compare(noisy, {label: model})
        assert both.log_evidence[label] == alone.log_evidence[label]
    assert both.d_hi["without"] < 0.8
    assert both.d_lo["with"] < 0.8 < both.d_hi["with"]
    assert both.tau.isna().all()


def test_a_growth_has_more_evidence_than_an_equilibrium_throughout(example):
    well = example.sel(well="A03").isel(reading=slice(0, None, 3))
    table = t2cd.compare(well, ["equilibrium", "ecis"])
    assert table.index.tolist() == ["ecis", "equilibrium"]
    assert table.probability["ecis"] > 0.99


def test_an_equilibrium_is_asked_only_about_its_own_priors(noisy):
    table = t2cd.sensitivity(noisy, model="equilibrium")
    changed = {label.partition(":")[0] for label in table.index[1:]}
    assert changed == {"mu", "nu", "drift", "bend", "noise_slope", "d"}
    assert table.d_shift["d: normal(0, 0.5)"] < table.d_shift["d: normal(1, 0.5)"]
    assert not table.sensitive.any()


@pytest.mark.parametrize(
    "priors",
    [
        {},
        {"rho": {"dist": "uniform", "lower": 0.0, "upper": 0.8}},
        {"rho": {"dist": "beta", "alpha": 1.0, "beta": 9.0}},
        {"noise_slope": {"dist": "uniform", "lower": -5.0, "upper": 5.0}},
    ],
    ids=str,
)
def test_every_variant_is_valid_and_rho_moves_the_way_that_its_label_says(priors):
    spec, levels = t2cd.specification(priors=priors), np.linspace(0.01, 0.99, 20)
    rho = {
        label: t2cd.specification(spec, priors=changes).priors["rho"].quantile(levels)
        for label, changes in workflow._variants(spec).items()
    }
    stated = spec.priors["rho"].quantile(levels)
    assert (rho["rho: towards 0"] < stated).all()
    assert (rho["rho: towards 1"] > stated).all()
