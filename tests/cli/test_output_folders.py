"""No command loses a file. The sampler is replaced by a saved fit."""

import errno
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.api import fits as api
from t2cd_bayes.cli import main
from t2cd_bayes.cli.output_folder import claimed, replacing_file
from t2cd_bayes.cli.ownership import RECORD
from t2cd_bayes.errors import MachineryError
from tests.conftest import ROOT

EXAMPLE, SAVED = ROOT / "data/example.csv", ROOT / "tests/saved"
FIT = ("fit", EXAMPLE, "--wells", "A01", "--no-report")
MLE = ("mle", EXAMPLE, "--wells", "A01", "--tau-range", 20, 22)
SIMULATE = ("simulate", "--clean", 1, "--infected", 1, "--empty", 0)
CLASSIFY = ("classify", EXAMPLE, "--layout", ROOT / "data/example_layout.csv")
STUDY = ("study", "--scenarios", "gp", "--methods", "TrueTau", "--tau", 20, "--d", 0.3, "--jobs", 1)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def saved():
    return t2cd.load(SAVED / "fit_v1.nc")


@pytest.fixture
def fits(monkeypatch, saved):
    """The calls that would have sampled."""
    calls = []
    monkeypatch.setattr(api, "fit", lambda *plate, **options: calls.append(options) or saved)
    return calls


@pytest.fixture
def released(tmp_path):
    """A folder as an earlier release wrote it, with its record."""
    with claimed(tmp_path, []) as folder, folder.replacing() as new:
        shutil.copy(SAVED / "fit_v1.nc", new / "posterior.nc")
        for name in ("summary.csv", "groups.csv"):
            shutil.copy(SAVED / f"fit_v1_{name}", new / name)
        (new / "report.html").write_text("<html>")
    return tmp_path


@pytest.fixture
def refused(t2cd_command, tmp_path):
    """Run a command that must fail with one message and change nothing; gives the message."""

    def run(*command, status=2):
        before = contents(tmp_path)
        found, out, err = t2cd_command(*command, "--out", tmp_path)
        assert (found, out, err.count("Error:")) == (status, "", 1)
        assert contents(tmp_path) == before
        return err.splitlines()[-1]

    return run


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (FIT, "summary.csv"),
        (FIT, "posterior.nc"),
        (FIT[:-1], "report.html"),
        ((*FIT, "--pool", "shared"), "groups.csv"),
        ((*FIT, "--formula", "d ~ dose"), "effects.csv"),
        ((*FIT, "--group-by", "dose"), "landmarks.csv"),
        (("pool", SAVED / "fit_v1.nc", "--pool", "none"), "summary.csv"),
        (("refit", SAVED / "fit_v1.nc"), "summary.csv"),
        (MLE, "mle.csv"),
        (MLE, "profile.csv"),
        (SIMULATE, "layout.csv"),
        (STUDY, "results.csv"),
        (STUDY, "gp.png"),
        ((*CLASSIFY, "--label", "infected", "--features", "step"), "classifiers/step-lda.json"),
        ((*CLASSIFY, "--classifier", SAVED / "classifier_v1.json"), "labels.csv"),
    ],
)
def test_a_users_file_is_refused_before_any_work(refused, fits, tmp_path, command, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("well,infected,medium\nA01,no,gel\n")
    assert f"Will not replace {tmp_path / name}" in refused(*command)
    assert not fits


def test_an_input_is_kept_even_if_we_wrote_it(refused, fits, released):
    assert "an input" in refused(*FIT, "--layout", released / "summary.csv")
    assert not fits


def test_an_earlier_releases_results_are_replaced(t2cd_command, fits, released):
    assert t2cd_command(*FIT, "--out", released)[0] == 0
    assert "fitted_from" in pd.read_csv(released / "summary.csv")
    assert not (released / "report.html").exists()


@pytest.mark.parametrize("command", [MLE, SIMULATE, (*STUDY, "--replicates", 1)])
def test_a_command_knows_its_files_only_by_its_record(t2cd_command, refused, tmp_path, command):
    for _ in range(2):
        assert t2cd_command(*command, "--out", tmp_path)[0] == 0
    (tmp_path / RECORD).unlink()
    assert "no record" in refused(*command)


@pytest.mark.parametrize("column", ["note", "d", "mine"])
def test_an_edited_summary_is_the_users(refused, fits, released, column):
    table = pd.read_csv(released / "summary.csv")
    table.assign(**{column: 0.5}).to_csv(released / "summary.csv", index=False)
    assert "changed" in refused(*FIT)


def test_a_file_made_during_the_run_is_kept(t2cd_command, saved, tmp_path, monkeypatch):
    theirs = tmp_path / "summary.csv"
    monkeypatch.setattr(api, "fit", lambda *plate, **options: theirs.write_text("mine") and saved)
    assert t2cd_command(*FIT, "--out", tmp_path)[0] == 2
    assert contents(tmp_path) == {theirs: b"mine"}


@pytest.mark.parametrize("step", ["open", "replace"])
def test_a_locked_file_leaves_every_result(refused, fits, released, monkeypatch, step):
    usual, locked = getattr(Path, step), released / "summary.csv"

    def guarded(path, *arguments, **options):
        if locked in arguments or (path, *arguments) == (locked, "r+b"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return usual(path, *arguments, **options)

    monkeypatch.setattr(Path, step, guarded)
    assert f"Cannot replace {locked}" in refused(*FIT)
    assert len(fits) == (step == "replace")


@pytest.mark.skipif(os.name != "posix", reason="sets a POSIX limit")
def test_a_full_disk_gets_one_message(released):
    before = contents(released)
    script = f"""
import resource, t2cd_bayes.api.fits as api, t2cd_bayes.cli as cli
fit = api.load({str(released)!r})
api.fit = lambda *plate, **options: fit
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
cli.main({[*map(str, FIT), "--out", str(released)]})
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.splitlines()[1:] == [
        f"Error: Cannot write the results in {released}: File too large. No result was changed."
    ]
    assert contents(released) == before


def test_a_second_run_into_a_folder_is_refused(t2cd_command, refused, fits, tmp_path):
    with claimed(tmp_path, []):
        assert "Another t2cd command" in refused("fit", "not even read.csv")
        assert "Another t2cd command" in refused(*MLE)
    assert not fits
    assert t2cd_command(*FIT, "--out", tmp_path)[0] == 0


@pytest.mark.parametrize("error", [MachineryError("The cluster failed."), MemoryError()])
def test_a_failure_of_the_machinery_keeps_everything(refused, released, monkeypatch, error):
    def fail(*plate, **options):
        raise error

    (released / "unfinished").mkdir()
    (released / "unfinished/one.task.npz").write_text("a finished well")
    monkeypatch.setattr(api, "fit", fail)
    assert "No result was changed" in refused(*FIT, status=1)


def test_one_file_is_replaced_until_the_user_edits_it(released):
    page = released / "report.html"
    for text in ("second", "third"):
        with replacing_file(page) as scratch:
            scratch.write_text(text)
        assert page.read_text() == text
    page.write_text("mine")
    with pytest.raises(t2cd.InputError, match="changed"), replacing_file(page):
        pass


def test_a_name_outside_the_outputs_code_page_is_escaped(tmp_path, monkeypatch):
    table = pd.read_csv(EXAMPLE)[["time (h)", "A01"]].rename(columns={"A01": "μ-ctrl"})
    table.to_csv(tmp_path / "in.csv", index=False)
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    with pytest.raises(SystemExit) as stop:
        main(["mle", str(tmp_path / "in.csv"), "--tau-range", "20", "22", "--out", str(tmp_path)])
    assert not stop.value.code
    assert rb"\u03bc-ctrl" in out.buffer.getvalue()
    assert pd.read_csv(tmp_path / "mle.csv")["well"].tolist() == ["μ-ctrl"]


def test_a_changed_result_that_is_left_behind_is_named(
    t2cd_command, fits, unpooled, tmp_path, monkeypatch
):
    assert t2cd_command(*FIT, "--out", tmp_path)[0] == 0
    (tmp_path / "groups.csv").write_text("mine now")
    monkeypatch.setattr(api, "fit", lambda *_, **__: unpooled)
    status, _, said = t2cd_command(*FIT, "--out", tmp_path)
    assert status == 0 and "groups.csv is left from an earlier run" in said
    assert (tmp_path / "groups.csv").read_text() == "mine now"
    assert not (tmp_path / "contrasts.csv").exists() and "contrasts.csv is left" not in said
