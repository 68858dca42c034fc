"""Responses that earlier releases saved, beside the tables and the methods that those gave."""

import html
from pathlib import Path

import pandas as pd
import pytest

import t2cd_bayes as t2cd

SAVED = Path(__file__).parents[1] / "saved"


@pytest.mark.parametrize("version", [3, 4])
def test_an_earlier_response_shows_what_it_showed(version, tmp_path):
    t2cd.load_response(SAVED / f"response_v{version}.nc").save(tmp_path / "again.nc")
    found = t2cd.load_response(tmp_path / "again.nc")
    tables = sorted(SAVED.glob(f"response_v{version}_*.csv"))
    assert len(tables) >= 3
    for path in tables:
        getattr(found, path.stem.split("_")[-1])().to_csv(tmp_path / "now.csv", index=False)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "now.csv"), pd.read_csv(path))
    found.report(tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert (SAVED / f"response_v{version}_methods.txt").read_text("utf-8").strip() in page
    assert "“toxin / 100” (2 wells) clearly lowers" in page
    assert len(found.plot().axes) >= 4 and found.plot_doses().axes and found.figure().axes
    with pytest.raises(t2cd.InputError, match=r"no longer has it.*refit\(\)"):
        found.build_model()


def test_an_earlier_response_is_found_again_in_one_step(t2cd_command, tmp_path):
    saved = SAVED / "response_v3.nc"
    options = "--out", tmp_path, "--no-report", "--jobs", 1
    assert t2cd_command("refit", saved, *options)[0] == 0
    earlier, again = t2cd.load_response(saved), t2cd.load_response(tmp_path)
    assert again.summary()["end"].tolist() == pytest.approx(earlier.summary()["end"], abs=0.02)
    assert pd.read_csv(tmp_path / "dose_response.csv")["hours"].tolist() == [4]
    assert "difference" in again.build_model().named_vars
    status, _, said = t2cd_command("refit", tmp_path, *options)
    assert status == 2 and "it is an input" in said
