"""What ArviZ reads from a fit is what the sampler did."""

import numpy as np
import pytest
from scipy import signal

import t2cd_bayes as t2cd
from t2cd_bayes.report.plots.sampler_runs import well_runs
from t2cd_bayes.results.convergence import Diagnostics
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.results.runs import thinned_stats, whole_run
from t2cd_bayes.sampling import well_posterior
from t2cd_bayes.sampling.efforts import Effort
from tests.conftest import ROOT


def bfmi(energy):
    energy = np.asarray(energy)
    return (np.diff(energy) ** 2).mean() / energy.var(axis=1).mean()


def test_thinned_statistics_keep_the_bfmi_and_the_share_of_divergences():
    rng = np.random.default_rng(0)
    energy = signal.lfilter([1], [1, -0.5], rng.normal(size=(4, 4800)))
    kept = thinned_stats({"energy": energy, "diverging": rng.random((4, 4800)) < 0.05}, 16)
    assert bfmi(energy[:, ::16]) > 1.8
    assert bfmi(kept["energy"]) == pytest.approx(1, abs=0.1)
    assert kept["diverging"].mean() == pytest.approx(0.05, abs=0.004)


def test_arviz_the_note_and_the_report_agree_on_a_run_that_diverges(example, monkeypatch):
    reckless = [Effort(4, 300, 80, 0.2, thin=8, depth=4)]
    monkeypatch.setattr(well_posterior, "efforts", lambda spec, cores: reckless)
    fit = t2cd.fit(example.sel(well=["A03"]), jobs=1)
    run, well = whole_run(fit.idata, 0), fit.for_well("A03")
    share = float(run["diverging"].mean())
    assert (run.sizes["draw"], share > 0.01) == (2400, True)
    assert f"{share:.1%} divergent" in fit.summary()["note"][0]
    np.testing.assert_array_equal(run["rho"][:, ::8], fit.idata["chains"]["rho"][..., 0])
    shown = well_runs(fit.idata, find_well(fit.idata, "A03"))[0].stats
    for stats in (fit.idata["sample_stats"], well["sample_stats"], well["chains"], shown):
        assert float(stats["diverging"].mean()) == pytest.approx(share, abs=0.001)
        np.testing.assert_array_equal(stats["energy"][:, :300], run["energy"][:, :300])
    assert shown.sizes["draw"] == 2400


def test_over_one_divergence_in_a_hundred_is_not_converged():
    assert [Diagnostics(1.0, 1000, share).converged for share in (0.01, 0.011)] == [True, False]


def test_an_old_fit_says_that_its_chains_are_thinned():
    tree = t2cd.load(ROOT / "tests/saved/fit_v2.nc").idata
    name = tree["posterior"]["well"].values[0]
    assert "chains thinned" in well_runs(tree, find_well(tree, name))[0].note
