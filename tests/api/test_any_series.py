"""Series that are no impedance run: bare arrays, and times in seconds or days."""

import numpy as np
import pandas as pd
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.report.findings import findings
from t2cd_bayes.results.well_table import well_table
from t2cd_bayes.support.time_units import TimeUnit

STEPS = np.arange(120.0)
VALUE = 50 * np.minimum(STEPS / 40, 1) + np.random.default_rng(0).normal(0, 0.3, 120).cumsum()


@pytest.mark.parametrize("kind", [np.array, pd.Series])
def test_values_alone_are_fitted_against_their_numbers(kind):
    found = t2cd.fit(kind(VALUE)).summary().iloc[0]
    assert found.half_rise_time == pytest.approx(20, abs=2)
    assert found.tau_lo <= 40 <= found.tau_hi


@pytest.mark.parametrize(
    ("span", "hours", "text"),
    [(0.1, 0.043, "154.8 s"), (2, 0.5, "30.0 min"), (70, 0.5, "0.5 h"), (9600, 3120, "130.0 d")],
)
def test_a_time_is_worded_in_a_unit_that_suits_the_run(span, hours, text):
    assert TimeUnit.of([0, span, np.nan]).text(hours) == text


def test_a_command_prints_a_run_of_seconds_in_seconds(t2cd_command, tmp_path):
    pd.DataFrame({"time (s)": STEPS, "A1": VALUE}).to_csv(tmp_path / "run.csv", index=False)
    printed = t2cd_command("fit", tmp_path / "run.csv", "--out", tmp_path / "out")[1]
    tau = pd.read_csv(tmp_path / "out/summary.csv").tau[0]
    assert "tau, s" in printed and f" {3600 * tau:.2f} (" in printed
    page = (tmp_path / "out/report.html").read_text()
    assert "1.0 s apart" in page and f">{tau:.4f} <" in page


def test_a_run_of_seconds_is_described_in_seconds():
    fit = t2cd.fit(t2cd.read(STEPS, VALUE, time_unit="s"), events=100 / 3600)
    assert any("handled at 100.0 s" in remark for remark in fit.remarks)
    text = " ".join(findings(fit.idata, well_table(fit.idata)))
    assert f"settles at {3600 * fit.summary().tau[0]:.1f} s" in text


@pytest.mark.parametrize(("unit", "words"), [("s", "too few"), ("d", "closer than the readings")])
def test_the_papers_knots_are_not_broken_without_a_word(unit, words, caplog):
    plate = t2cd.read(STEPS[:60] / (1 if unit == "s" else 12), VALUE[:60], time_unit=unit)
    fit = t2cd.fit(plate, model={"base": "paper", "sampler": {"draws": 20}})
    assert words in caplog.text
    assert any(words in remark for remark in fit.remarks)
    with pytest.warns(UserWarning, match=words):
        t2cd.mle.step(plate.time[0], VALUE[:60])


def test_an_error_names_an_argument_in_python_and_an_option_in_a_command(t2cd_command, tmp_path):
    with pytest.raises(t2cd.InputError, match="^tau_range must go from"):
        t2cd.fit(VALUE, tau_range=(5, 1))
    with pytest.raises(t2cd.InputError, match='use group_by, and not pool="none"'):
        t2cd.fit(VALUE, pool="none", control="--pool")
    pd.DataFrame({"time": STEPS, "A1": VALUE}).to_csv(tmp_path / "run.csv", index=False)
    options = "--tau-range", 5, 1, "--out", tmp_path / "out"
    assert "--tau-range must go from" in t2cd_command("fit", tmp_path / "run.csv", *options)[2]
