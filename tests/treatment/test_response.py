"""The response from end to end: alone, in a fit, and from the command line."""

import html

import arviz as az
import numpy as np
import pandas as pd
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.simulation import true_response
from t2cd_bayes.treatment import analysis
from tests.conftest import ROOT
from tests.treatment.plates import BRIEF_RUN

OPTIONS = {"group_by": "drug", "control": "vehicle", "jobs": 1}
FILES = ROOT / "data/drugs.csv", "--layout", ROOT / "data/drugs_layout.csv"
FLAGS = "--group-by", "drug", "--control", "vehicle", "--jobs", 1


@pytest.fixture(scope="module")
def screen():
    return t2cd.simulate("drugs", seed=5)


@pytest.fixture(scope="module")
def found(screen):
    return t2cd.response(screen.plate, dose="dose", **OPTIONS)


def changed(plate, share):
    """The plate with ``share`` of each well's baseline added, given the hours since treatment."""
    since = plate["time"].values - 84
    return plate.assign(
        value=plate["value"] + plate["value"].values[since == 0][:, None] * share(since)
    )


def true_curve(truth, row, hours):
    own = truth.iloc[row]
    return own["size"] * true_response(hours, own["lasting"], own["passing"], own["pace"])


def test_known_responses_are_found(screen, found):
    summary, curves = found.summary().set_index("group"), found.curves().set_index("group")
    assert summary["clear"][["agonist", "toxin / 30", "inert"]].tolist() == [True, True, False]
    assert np.isnan(summary["onset"]["inert"])
    for name, row in (("inert", 4), ("agonist", 8), ("toxin / 30", 23)):
        own = curves.loc[name]
        true = true_curve(screen.truth, row, own["hours"])
        assert own["difference"].to_numpy() == pytest.approx(true, abs=0.06)
        expected = true[np.abs(true).argmax()], np.trapezoid(true, own["hours"]) / 26, true[-1]
        assert summary.loc[name, ["peak", "mean", "end"]].tolist() == pytest.approx(
            expected, abs=0.06
        )
    assert summary["peak_time"]["agonist"] == pytest.approx(screen.truth["pace"][8], abs=1)
    (hill,) = found.doses().itertuples()
    assert hill.ec50_lo < screen.truth["ec50"].max() < hill.ec50_hi < 4 * hill.ec50_lo


def test_arviz_takes_the_draws_and_agrees_that_they_converged(found):
    stats = found.idata["sample_stats"].attrs
    r_hat = az.rhat(found.idata, var_names=["cell_mean", "cell_noise"]).to_dataset()
    assert r_hat.max().to_dataarray().max() <= stats["r_hat"] + 1e-4 < 1.0101
    assert stats["ess"] >= 400 and stats["diverging"] <= 0.01


def test_neither_a_faulty_well_nor_a_later_event_is_a_finding(screen):
    plate = screen.plate.isel(well=slice(12))
    jolts = np.random.default_rng(0).normal(-0.3, 0.03, (12, 1))
    faulty = (np.arange(12) == 5)[:, None]
    plate = changed(plate, lambda t: jolts * (t > 15) + faulty * 0.04 * np.maximum(t, 0))
    found = t2cd.response(plate, treated_at=84, model=BRIEF_RUN, **OPTIONS)
    inert = found.summary().set_index("group").loc["inert"]
    # The plain mean ends 0.26 above the control.
    assert not inert["clear"] and abs(inert["end"]) < 0.06
    assert any(x.endswith("count for less in the response: A06.") for x in found.remarks)


def test_a_short_run_is_sent_from_fit_to_response(screen):
    plate = screen.plate.isel(well=[0, 1, 2, 8, 22, 23], reading=slice(320, None, 8))
    with pytest.raises(t2cd.InputError, match="too short for d, but t2cd response"):
        t2cd.fit(plate, **OPTIONS)
    with pytest.raises(t2cd.InputError, match="No treatment was found.*treated_at"):
        t2cd.response(plate, **OPTIONS)
    found = t2cd.response(plate, treated_at=84, model=BRIEF_RUN, **OPTIONS)
    assert found.summary().set_index("group")["clear"]["toxin"]
    assert "no_replicates" in found.summary().set_index("group")["flags"]["agonist"]
    plate = plate.isel(well=slice(None, None, -1))
    backwards = t2cd.response(plate, treated_at=84, model=BRIEF_RUN, **OPTIONS)
    pd.testing.assert_frame_equal(backwards.curves(), found.curves())


def test_chains_that_are_too_short_are_reported(screen):
    model = {"sampler": {"draws": 20}}
    found = t2cd.response(screen.plate.isel(well=slice(8)), model=model, **OPTIONS)
    assert "did not converge" in found.remarks[-1]


def test_the_command_writes_files_from_which_the_report_is_rebuilt(t2cd_command, tmp_path):
    hostile, out = "=<script>alert(1)</script>", tmp_path / "out"
    (tmp_path / "layout.csv").write_text(FILES[2].read_text().replace("inert", hostile))
    (tmp_path / "brief.toml").write_text("[sampler]\nchains = 2\ndraws = 66\n")
    given = *FILES[:2], tmp_path / "layout.csv", *FLAGS, "--dose", "dose", "--out", out
    given += "--model", tmp_path / "brief.toml"
    status, _, said = t2cd_command("response", *given, "--at", 99)
    assert status == 2 and "--at 99 lies outside" in said
    status, printed, _ = t2cd_command("response", *given, "--at", "12,26")
    assert status == 0 and "agonist" in printed
    saved = t2cd.load_response(out)
    assert pd.read_csv(out / "response.csv")["difference"].to_numpy() == pytest.approx(
        saved.curves()["difference"]
    )
    summary = pd.read_csv(out / "response_summary.csv")
    assert f"'{hostile}" in set(summary["group"])
    assert pd.read_csv(out / "dose_response.csv")["hours"].tolist() == [12, 26]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert hostile not in page and html.escape(hostile) in page and "relative EC50 of" in page
    clear = summary["clear"].sum() + pd.read_csv(out / "response_at.csv")["clear"].sum()
    assert page.count("<td>yes</td>") == clear
    wells = pd.read_csv(out / "response_wells.csv").set_index("hours")
    assert wells.shape[1] == 9 * 4
    assert wells.loc[0].dropna().tolist() == pytest.approx([1] * 24, abs=0.05)
    status, _, said = t2cd_command("plot", out, "--out", tmp_path / "f.jpg")
    assert status == 2 and str(tmp_path / "f.jpg") in said
    chosen = "--groups", "agonist", "--hours", -2, 12
    assert t2cd_command("plot", out, *chosen, "--out", tmp_path / "f.svg")[0] == 0
    assert ">agonist" in (tmp_path / "f.svg").read_text(encoding="utf-8")
    (out / "report.html").unlink()
    assert t2cd_command("report", out)[0] == 0
    assert (out / "report.html").read_text(encoding="utf-8") == page
    with pytest.raises(t2cd.InputError, match="response alone"):
        t2cd.load(out)


def test_a_fit_has_the_response_and_outlives_its_failure(t2cd_command, tmp_path, monkeypatch):
    given = *FILES, *FLAGS, "--wells", "A01,A02,A09,A10", "--out", tmp_path
    assert t2cd_command("fit", *given)[0] == 0
    page, fit = (tmp_path / "report.html").read_text(encoding="utf-8"), t2cd.load(tmp_path)
    assert page.index("clearly raises its wells") < page.index('id="curves"')
    alone = t2cd.response(fit.plate, **OPTIONS)
    pd.testing.assert_frame_equal(fit.response.summary(), alone.summary())
    assert pd.read_csv(tmp_path / "response_summary.csv")["clear"].all()
    status, _, said = t2cd_command("response", *given)
    assert status == 2 and "holds a fit" in said

    chosen = analysis.with_response(fit.idata, None, np.array([6, 24]), 1, False)
    assert t2cd.Fit(chosen).response.at()["hours"].tolist() == [6, 24]

    monkeypatch.setattr(analysis, "sample_problem", lambda *_: 1 / 0)
    again = fit.pool(**OPTIONS)
    assert again.response is None and "ZeroDivisionError" in again.remarks[-1]
    pd.testing.assert_frame_equal(again.contrasts(), fit.contrasts())


def test_a_late_treatment(shared):
    folder = shared / "cases/more"
    plate = t2cd.read(folder / "treated_late.csv", layout=folder / "treated_late_layout.csv")
    agonist = (
        t2cd.response(plate, model=BRIEF_RUN, **OPTIONS).summary().set_index("group").loc["agonist"]
    )
    assert agonist["clear"] and agonist["peak"] == pytest.approx(-1 / 3, abs=0.06)


def test_real_doses(shared):
    folder = shared / "experiments"
    plate = t2cd.read(folder / "doses.csv", layout=folder / "doses_layout.csv")
    options = {"group_by": "compound", "control": "PBS", "dose": "dose", "model": BRIEF_RUN}
    found = t2cd.response(plate, **options, jobs=1)
    ec50 = found.doses().set_index("group")["ec50"]
    assert 0.12 < ec50["ADC"] < 0.35 and ec50[["antibody", "control ADC"]].isna().all()
    assert "no effect" in found.doses().set_index("group")["note"]["antibody"]
