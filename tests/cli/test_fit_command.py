import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import xarray as xr

import t2cd_bayes as t2cd
from t2cd_bayes.cli.ownership import RECORD
from t2cd_bayes.plate import long_table
from t2cd_bayes.sampling.running import first_stage
from tests.conftest import ROOT

EXAMPLE, LAYOUT = ROOT / "data/example.csv", ROOT / "data/example_layout.csv"
ONE_WELL = ("fit", EXAMPLE, "--wells", "A01", "--no-report")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


@pytest.mark.images
def test_fit_then_report_then_pool(t2cd_command, tmp_path):
    options = ("--layout", LAYOUT, "--wells", "A1,A2,A4", "--exclude", 60, 61, "--exclude", 65, 66)
    status, out, err = t2cd_command(
        "fit", EXAMPLE, *options, "--group-by", "infected", "--out", tmp_path, "--jobs", 1
    )
    assert status == 0
    assert "A04" in out
    assert "Candidates for tau: 7.0 to 70.0 h" in err
    files = {"summary.csv", "groups.csv", "contrasts.csv", "landmarks.csv"}
    files |= {"posterior.nc", "report.html"}
    assert {path.name for path in tmp_path.iterdir()} == {*files, RECORD}
    assert pd.read_csv(tmp_path / "summary.csv").preparation[0].count("Excluded") == 2
    tree = xr.load_datatree(tmp_path / "posterior.nc")
    assert tree["posterior"]["tau"].dims == ("chain", "draw", "well")

    page = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    assert t2cd_command("report", tmp_path)[0] == 0
    assert (tmp_path / "report.html").read_bytes() == page

    assert (
        t2cd_command(
            "pool", tmp_path, "--pool", "none", "--out", tmp_path, "--no-report", "--jobs", 1
        )[0]
        == 0
    )
    assert set(contents(tmp_path)) == {"summary.csv", "posterior.nc"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--tau-range", 80, 90), "holds no possible change point"),
        (("--tau-range", 50, 10), "earlier to a later"),
        (("--tau-range", "nan", 10), "earlier to a later"),
        (("--window", 0, 2), "Too few readings in the window"),
        (("--exclude", 3), "two numbers"),
        (("--model", "nothing"), "No model or file"),
        (("--pool", "all"), "none, shared, partial"),
        (("--group-by", "infected"), "--layout"),
        (("--seed", -1), "seed"),
        (("--mle", "ramp"), "step, sigmoid"),
    ],
)
def test_bad_options_get_one_message(t2cd_command, tmp_path, options, message):
    options += ("--time-unit", "h")
    status, out, err = t2cd_command("fit", EXAMPLE, *options, "--out", tmp_path / "out")
    assert (status, out, len(err.splitlines()[1:])) == (2, "", 1)
    assert message in err
    assert not (tmp_path / "out").exists()


def test_an_unwritable_folder_is_reported_before_sampling(t2cd_command, tmp_path, monkeypatch):
    monkeypatch.delattr(first_stage, "Checkpoints")
    (tmp_path / "file").touch()
    status, _, err = t2cd_command(*ONE_WELL, "--out", tmp_path / "file/out")
    assert status == 2
    assert "Cannot write to the folder" in err


def test_a_run_that_fails_leaves_the_earlier_result(t2cd_command, tmp_path, monkeypatch):
    flat = tmp_path / "flat.csv"
    pd.DataFrame({"time": range(50), "A1": 5.0}).to_csv(flat, index=False)
    assert t2cd_command("fit", flat, "--out", tmp_path / "out")[0] == 1
    assert "constant" in pd.read_csv(tmp_path / "out/summary.csv").note[0]

    assert t2cd_command(*ONE_WELL, "--out", tmp_path / "out")[0] == 0
    before = contents(tmp_path / "out")
    assert t2cd_command("fit", flat, "--out", tmp_path / "out")[0] == 1
    monkeypatch.setattr("t2cd_bayes.report.page._environment", lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        t2cd_command("fit", EXAMPLE, "--wells", "A02", "--out", tmp_path / "out")
    assert contents(tmp_path / "out") == before


def test_a_users_own_file_is_not_taken_for_a_stale_result(t2cd_command, tmp_path):
    (tmp_path / "groups.csv").write_text("well,group\nA01,mine\n")
    assert t2cd_command(*ONE_WELL, "--out", tmp_path)[0] == 0
    assert "mine" in (tmp_path / "groups.csv").read_text()


def test_saved_wells_are_reused_only_for_the_same_data_and_settings(example, tmp_path, monkeypatch):
    well, fitted, fit_well = example.isel(well=[0]), [], first_stage.fit_well
    monkeypatch.setattr(
        first_stage, "fit_well", lambda task, cores: fitted.append(task) or fit_well(task)
    )

    def runs(plate=well, **options):
        fitted.clear()
        t2cd.fit(plate, model={"sampler": {"draws": 20}}, checkpoint=tmp_path, **options)
        return len(fitted)

    assert [runs(), runs()] == [1, 0]
    assert [
        runs(seed=1),
        runs(tau_range=(10, 50)),
        runs(window=(0, 60)),
        runs(well.assign(value=well.value + 1)),
    ] == [1] * 4
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:1000])
    assert runs() == 1


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes_to_the_same_summary(t2cd_command, tmp_path, example, unpooled, how):
    long_table(example).to_csv(tmp_path / "plate.csv", index=False)
    command = [
        "fit",
        tmp_path / "plate.csv",
        "--tau-range",
        10,
        50,
        "--seed",
        1,
        "--no-report",
        "--out",
        tmp_path,
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "t2cd_bayes", *map(str, command), "--jobs", "2"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while process.poll() is None and len(list(tmp_path.glob("unfinished/[!.]*"))) < 3:
        time.sleep(0.02)
    process.send_signal(getattr(signal, how))
    assert "Traceback" not in process.communicate()[1]
    assert not (tmp_path / "summary.csv").exists()

    status, _, err = t2cd_command(*command, "--jobs", 1)
    assert status == 0
    assert "Resuming" in err
    numbers = ["tau", "d", "d_lo", "mu", "nu", "r_hat", "ess"]
    resumed = pd.read_csv(tmp_path / "summary.csv")
    pd.testing.assert_frame_equal(resumed[numbers], unpooled.summary()[numbers], rtol=1e-12)
    assert not (tmp_path / "unfinished").exists()
