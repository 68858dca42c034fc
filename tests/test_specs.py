import json

import pytest
import xarray as xr

import t2cd_bayes as t2cd
from tests.conftest import ROOT

SUITE = ("ecis", "ecis-plain", "arfima", "paper", "paper-sigmoid", "mdck", "bsc")


@pytest.mark.parametrize("name", SUITE)
def test_a_resolved_specification_reads_back_unchanged(name):
    spec = t2cd.specification(name)
    assert spec.name == name
    assert t2cd.specification(spec.to_dict()) == spec


def test_the_papers_models_have_its_likelihood_and_ranges():
    for name in SUITE[3:]:
        settings = t2cd.specification(name).to_dict()
        assert (settings["priors"]["rho"], settings["priors"]["wander"]) == (0, False)
        assert set(settings["terms"].values()) == {"off"}
        assert (settings["priors"]["top"], settings["preparation"]["events"]) == (False, "none")
    assert [t2cd.specification(name).tau_range for name in ("mdck", "bsc")] == [(10, 50), (5, 45)]


def test_a_whole_specification_from_before_the_terms_keeps_its_meaning():
    saved = json.loads(xr.load_datatree(ROOT / "tests/saved/fit_v1.nc").attrs["specification"])
    spec, plain = t2cd.specification(saved), t2cd.specification("ecis-plain")
    assert "terms" not in saved
    assert (spec.terms, spec.events, spec.hyperparameters) == (
        plain.terms,
        "none",
        plain.hyperparameters,
    )


def test_a_number_fixes_a_term_and_a_table_switches_a_prior_on():
    spec = t2cd.specification(priors={"ar": 0.5, "ma": 0, "wander": {"limit": 1}})
    assert (spec.terms["ar"], spec.terms["ma"]) == ("on", "off")
    assert spec.hyperparameters["wander"] == {"limit": 1, "softness": 0.5}


def test_a_file_changes_only_what_it_names(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'base = "paper"\n[priors]\nd = { dist = "normal", mu = 1, sigma = 0.2 }\nnu = { shape = 3 }'
    )
    priors, paper = (t2cd.specification(model).to_dict()["priors"] for model in (path, "paper"))
    assert priors == paper | {
        "d": {"dist": "normal", "mu": 1, "sigma": 0.2},
        "nu": {"shape": 3, "scale": 0.5},
    }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"priors": {"sigma": 1}}, "Unknown name 'sigma'.*tau, d, rho"),
        ({"prior": {}}, "Unknown name 'prior'.*priors"),
        ({"priors": {"d": {"dist": "cauchy"}}}, "uniform, normal, beta"),
        ({"priors": {"d": {"dist": "normal", "mu": 1}}}, "needs sigma"),
        ({"priors": {"d": {"dist": "normal", "mu": 1, "sd": 1}}}, "Unknown name 'sd'"),
        ({"priors": {"d": 2}}, "between -0.5 and 1.5"),
        ({"priors": {"rho": {"dist": "uniform", "lower": 0.5, "upper": 0.2}}}, "lower below upper"),
        ({"priors": {"noise_step": {"dist": "halfnormal", "sigma": -1}}}, "must be positive"),
        ({"priors": {"mu": 3}}, "Expected a table"),
        ({"priors": {"trend_step": 0}}, "cannot be fixed at 0"),
        ({"knots": {"trend": {"min_readings": 3}}}, "hours or per_run"),
        ({"sampler": {"draws": 1.5}}, "whole number"),
        ({"terms": {"ar": True}}, "off, on, averaged"),
        ({"priors": {"presence": {"drift": 1}}}, "below 1"),
        ({"priors": {"ma": 1.5}}, "between -1 and 1"),
        ({"preparation": {"events": "48 h"}}, "auto, none, or hours"),
        ({"tau_range": "15"}, "two numbers"),
        ({"transition": "ramp"}, "step, sigmoid"),
        ({"tau_range": (5, 1)}, "earlier to a later"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(t2cd.InputError, match=message):
        t2cd.specification(**changes)


def test_unknown_and_broken_files_are_named(tmp_path):
    with pytest.raises(t2cd.InputError, match="arfima, bsc, ecis"):
        t2cd.specification("ecsi")
    (tmp_path / "broken.toml").write_text("[priors")
    with pytest.raises(t2cd.InputError, match="broken.toml as TOML"):
        t2cd.specification(tmp_path / "broken.toml")
