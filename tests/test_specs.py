import pytest

import t2cd_bayes as t2cd

SUITE = ("ecis", "equilibrium", "arfima", "paper", "paper-sigmoid", "mdck", "bsc")


@pytest.mark.parametrize("name", SUITE)
def test_a_resolved_specification_reads_back_unchanged(name):
    spec = t2cd.specification(name)
    assert spec.name == name
    assert t2cd.specification(spec.to_dict()) == spec


def test_the_papers_models_have_its_likelihood_and_ranges():
    for name in SUITE[3:]:
        settings = t2cd.specification(name).to_dict()
        assert (settings["priors"]["rho"], settings["preparation"]["instrument_sd"]) == (0, 0)
        assert set(settings["terms"].values()) == {"off"}
        assert (settings["priors"]["top"], settings["preparation"]["events"]) == (False, "none")
    assert [t2cd.specification(name).tau_range for name in ("mdck", "bsc")] == [(10, 50), (5, 45)]


def test_a_specification_with_everything_but_terms_has_those_of_ecis():
    settings = t2cd.specification().to_dict()
    del settings["terms"]
    assert t2cd.specification(settings) == t2cd.specification()


def test_short_memory_takes_the_place_of_the_instruments_noise():
    assert [t2cd.specification(name).instrument_sd for name in ("ecis", "arfima")] == ["auto", 0]


def test_a_number_fixes_a_term_and_a_table_switches_a_prior_on():
    spec = t2cd.specification("paper", priors={"ar": 0.5, "ma": 0, "top": {"decisive": 5}})
    assert (spec.terms["ar"], spec.terms["ma"]) == ("on", "off")
    usual = t2cd.specification().hyperparameters["top"]
    assert spec.hyperparameters["top"] == usual | {"decisive": 5}


def test_a_file_changes_only_what_it_names(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'base = "paper"\n[priors]\nd = { dist = "normal", mu = 1, sigma = 0.2 }\nnu = { shape = 3 }'
    )
    priors, paper = (t2cd.specification(model).to_dict()["priors"] for model in (path, "paper"))
    assert priors == paper | {
        "d": {"dist": "normal", "mu": 1, "sigma": 0.2},
        "nu": {"shape": 3, "scale": 0.6},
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
        ({"terms": {"bend": True}}, "off, on, averaged"),
        ({"terms": {"ar": "averaged"}}, r"Valid: off, on\."),
        ({"terms": {"ma": "on"}, "preparation": {"instrument_sd": 2}}, "must be 0 if ar or ma"),
        ({"preparation": {"instrument_sd": -1}}, "cannot be negative"),
        ({"preparation": {"cycles": "yes"}}, "true or false"),
        ({"priors": {"top": {"first": 0.99}}}, "first <= last"),
        ({"priors": {"wander": False}}, "Unknown name 'wander'"),
        ({"priors": {"later": False}}, "Unknown name 'later'"),
        ({"priors": {"top": {"floor": 0.1}}}, "Unknown name 'floor'"),
        ({"priors": {"presence": {"short_memory": 0.2}}}, "Unknown name 'short_memory'"),
        ({"model": "ecis-plain"}, "No model or file named 'ecis-plain'"),
        ({"model": {"base": "ecis-plain"}}, "Unknown base"),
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
