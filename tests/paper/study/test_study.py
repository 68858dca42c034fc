from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from t2cd_bayes.paper.study import folder, methods
from t2cd_bayes.paper.study.scenarios import Design
from t2cd_bayes.paper.study.scores import markdown, summarise
from t2cd_bayes.support import checkpoints


@pytest.fixture
def study(t2cd_command, tmp_path):
    def run(*options, out=tmp_path):
        small = ["--tau", 20, "--d", 0.1, "--jobs", 1]
        for option, value in ("--replicates", 1), ("--scenarios", "gp"):
            small += [] if option in options else [option, value]
        return t2cd_command("study", "--out", out, *small, *options)

    return run


def test_every_point_method_alone_and_pooled(study, tmp_path):
    names = "step,sigmoid,FixedTau,TrueTau,ECP,ECP.diff"
    status, table, _ = study("--methods", names, "--scenarios", "multivariate")
    assert status == 0
    assert "| multivariate | ECP.diff | 3 |" in table
    results = pd.read_csv(tmp_path / "results.csv")
    assert len(results) == 6 * 3 * 2
    assert (results.query("method == 'FixedTau'")["tau"] == 50).all()
    assert results.query("method == 'TrueTau'").eval("tau == true_tau").all()
    assert (results.query("pool == 'shared'").groupby("method")["d"].nunique() == 1).all()
    assert {path.name for path in tmp_path.glob("*.png")} == {"multivariate.png", "pooling.png"}


def test_a_study_grown_in_steps_equals_one_run_at_once(study, tmp_path, monkeypatch):
    everything = ["--methods", "TrueTau,ECP", "--replicates", 2]
    study(*everything, out=tmp_path / "once")
    study("--methods", "ecp")
    ran, run_task = [], folder.run_task
    monkeypatch.setattr(folder, "run_task", lambda task: ran.append(task) or run_task(task))
    study(*everything)
    assert [(t.method, t.replicate) for t in ran] == [("TrueTau", 1), ("TrueTau", 2), ("ECP", 2)]
    assert (tmp_path / "results.csv").read_text() == (tmp_path / "once/results.csv").read_text()


def test_other_settings_are_refused(study):
    study("--methods", "TrueTau")
    status, _, errors = study("--methods", "TrueTau", "--seed", 5)
    assert status == 2
    assert "seed 0, not 5" in errors


def test_a_failed_task_is_reported_and_not_recorded(study, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "run_task", lambda task: 1 / 0)
    status, _, errors = study("--methods", "TrueTau")
    assert status == 1
    assert "TrueTau on gp, replicate 1: ZeroDivisionError" in errors
    assert not list((tmp_path / "parts").iterdir())


@pytest.mark.parametrize("options", [("--methods", "x"), ("--scenarios", "x"), ("--tau", 60)])
def test_bad_options_leave_the_folder_free(study, tmp_path, options):
    assert study(*options)[0] == 2
    assert not list(tmp_path.iterdir())


def test_errors_and_coverage_by_hand():
    columns = ["true_tau", "tau", "tau_lo", "tau_hi", "true_d", "d", "d_lo", "d_hi"]
    rows = [
        [20, 19, 18, 20, 0.1, 0.2, 0.15, 0.3],
        [20, 23, 21, 25, 1.0, 0.7, 0.6, 0.9],
        [20, *[np.nan] * 3, 1.0, *[np.nan] * 3],
    ]
    results = pd.DataFrame(rows, columns=columns).assign(
        scenario="gp", method="ecis", pool="none", replicate=1
    )
    assert markdown(summarise(results)).splitlines()[-1] == (
        "| gp | ecis | 2 (+1 failed) | 2.00 ± 1.00 | 3.00 | -1.00 | +3.00 | 0.200 ± 0.100 |  "
        "| 50% | 0% |"
    )


def test_a_bayesian_model_gives_intervals_alone_and_pooled(study, tmp_path):
    assert study("--methods", "ecis", "--scenarios", "multivariate")[0] == 0
    results = pd.read_csv(tmp_path / "results.csv")
    assert (results["tau"] - results["true_tau"]).abs().max() < 2
    widths = (results["d_hi"] - results["d_lo"]).groupby(results["pool"])
    assert 0 < widths.max()["shared"] < widths.min()["none"]


def part(method):
    task = methods.StudyTask(Design(), "gp", 1, method)
    return checkpoints.Checkpoints(Path("parts"), methods.StudyResult).path(task)


def test_results_of_a_changed_model_are_not_reused(monkeypatch):
    def parts():
        return [part(method) for method in ("step", "ecis")]

    before = parts()
    monkeypatch.setattr(methods, "specification", partial(methods.specification, tau_range=(1, 2)))
    assert [old == new for old, new in zip(before, parts(), strict=True)] == [True, False]


def test_results_of_other_code_are_not_reused(study, tmp_path, monkeypatch):
    before = part("step")
    monkeypatch.setattr(checkpoints, "code_digest", lambda *patterns: "edited")
    assert part("step") != before
    (tmp_path / "settings.json").write_text('{"version": "0.1.0"}')
    status, _, errors = study("--methods", "TrueTau")
    assert (status, "by version 0.1.0" in errors) == (2, True)
