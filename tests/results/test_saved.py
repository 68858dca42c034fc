"""A saved fit stands alone, and that of every format version opens whole.

Beside each file in ``tests/saved`` lie the tables, the first well's residuals and the methods
paragraph that its own release gave.
"""

import io
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import t2cd_bayes as t2cd
from t2cd_bayes.plate import readings
from t2cd_bayes.results.tree import FORMAT_VERSION
from tests.conftest import ROOT

SAVED = ROOT / "tests/saved"
STEMS = ["fit_v1_doses", *(f"fit_v{version}" for version in range(1, FORMAT_VERSION + 1))]


@cache
def opened(stem):
    return t2cd.load(SAVED / f"{stem}.nc")


def assert_as_written(table, path, **tolerance):
    """Later releases may have added columns."""
    then = pd.read_csv(path)
    now = pd.read_csv(io.StringIO(table.to_csv(index=False)))
    pd.testing.assert_frame_equal(now[now.columns.intersection(then.columns)], then, **tolerance)


def draw_everything(fit, folder):
    """Gives the page."""
    figures = [fit.plot("A01"), fit.plot_checks("A01"), fit.plot_plate("tau"), fit.plot_groups()]
    figures += [fit.plot_effects()] if len(fit.effects()) else []
    assert all(figure.axes[0].lines or figure.axes[0].patches for figure in figures)
    plt.close("all")
    fit.report(folder / "report.html")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "could not be drawn" not in page
    return page


@pytest.mark.parametrize("stem", STEMS)
def test_a_fit_gives_what_its_own_release_gave(stem):
    fit = opened(stem)
    for name in ("summary", "groups", "contrasts", "effects", "landmarks"):
        path = SAVED / f"{stem}_{name}.csv"
        if path.exists() or name in ("summary", "groups", "contrasts"):
            assert_as_written(getattr(fit, name)(), path, rtol=1e-12)
    assert_as_written(fit.residuals("A01"), SAVED / f"{stem}_residuals.csv", rtol=1e-6)
    methods = (SAVED / f"{stem}_methods.txt").read_text(encoding="utf-8")
    assert fit.idata.attrs["methods"] == methods.strip()


@pytest.mark.parametrize("stem", STEMS[1:])
def test_each_version_has_its_plots_and_its_report(stem, tmp_path):
    page = draw_everything(opened(stem), tmp_path)
    assert f">{opened(stem).summary().d[1]:.2f} <" in page
    assert opened(stem).idata.attrs["methods"][-200:] in page


@pytest.mark.parametrize("stem", ["fit_v1", "fit_v4"])
def test_an_old_fit_is_saved_again_with_every_number(stem, tmp_path):
    opened(stem).save(tmp_path / "again.nc")
    then, again = xr.load_datatree(SAVED / f"{stem}.nc"), t2cd.load(tmp_path / "again.nc")
    xr.testing.assert_equal(again.plate["value"].variable, then["observed_data/value"].variable)
    for name in set(then.children) - {"observed_data", "response_tables"}:
        for key, variable in then[name].variables.items():
            xr.testing.assert_equal(again.idata[name].variables[key], variable)
    pd.testing.assert_frame_equal(again.summary(), opened(stem).summary())
    with pytest.raises(t2cd.InputError, match="refit"):
        again.pool("shared")


def test_a_version_1_fit_has_landmarks_forecasts_and_chains():
    fit = opened("fit_v1")
    assert set(fit.specification.terms.values()) == {"off"}
    assert fit.summary().half_rise_time.between(0, 70).sum() == 2
    drawn = [line.get_ydata() for line in fit.plot("A01", forecast=2).axes[0].lines]
    assert any(np.array_equal(y, readings(fit.plate.sel(well="A01"))[1]) for y in drawn)
    traces = fit.plot_diagnostics("A01").axes[0].lines
    draws = fit.idata["posterior"].sizes["draw"]
    assert sum(len(line.get_ydata()) == draws for line in traces) >= 2
    plt.close("all")


def test_a_new_fit_shows_all_with_no_model_and_no_formula(tmp_path, monkeypatch):
    from t2cd_bayes.model.prepared.prepared_well import PreparedWell
    from t2cd_bayes.readers.formulas.formula import Formula

    def refuse(*arguments, **options):
        pytest.fail("A model was built, or a formula parsed.")

    for kind in (pm.Model, PreparedWell, Formula):
        monkeypatch.setattr(kind, "__init__", refuse)
    fit = t2cd.load(SAVED / f"fit_v{FORMAT_VERSION}.nc")
    assert len(fit.effects()) and len(fit.residuals("A01")) and len(fit.response.summary())
    assert "What the treatment did" in draw_everything(fit, tmp_path)


def test_only_the_migrations_ask_for_a_version():
    """Opening a file checks that it is not newer than the release. A classifier has its own."""
    asking = {
        path.name
        for path in (ROOT / "t2cd_bayes").rglob("*.py")
        if "migrations" not in path.parts
        and re.search(r'[\[(]"format_version"', path.read_text(encoding="utf-8"))
    }
    assert asking == {"storage.py", "classifier.py"}


@pytest.mark.parametrize("stem", STEMS[1:-1])
def test_what_needs_a_model_that_is_gone_says_how_to_refit(stem):
    fit = opened(stem)
    for call in (lambda: fit.pool("shared"), fit.build_model, lambda: fit.build_model("A01")):
        with pytest.raises(t2cd.InputError, match=r"no longer has it.*fit\.refit\(\)"):
            call()


def test_an_old_fit_is_fitted_again_with_its_options():
    """2191ae2 sorted the group "10" before "2"."""
    old = opened("fit_v1_doses")
    new = old.refit(jobs=1, progress=False)
    assert old.groups().group.tolist() == ["10", "2"]
    assert new.groups().group.tolist() == ["2", "10"]
    xr.testing.assert_equal(new.plate["value"].variable, old.plate["value"].variable)
    assert new.specification.draws == old.specification.draws
    assert "bend" in new.build_model("A01").named_vars


def test_another_model_is_fitted_to_the_same_hours_and_groups():
    new = opened("fit_v4").refit(model="equilibrium", control=None, jobs=1, progress=False)
    assert new.summary().fitted_from.min() > new.treatments.time[0] == 84
    assert new.groups().d.notna().tolist() == [True, True]


def test_the_command_line_says_how_to_refit_and_does_it(t2cd_command, tmp_path):
    old = SAVED / "fit_v1.nc"
    status, _, said = t2cd_command("pool", old, "--pool", "shared", "--out", tmp_path)
    assert status == 2 and "t2cd refit DIR --out NEW" in said
    assert t2cd_command("refit", old, "--out", tmp_path, "--jobs", 1, "--no-report")[0] == 0
    new = t2cd.load(tmp_path)
    assert new.specification.tau_range == (10, 50)
    np.testing.assert_allclose(new.summary().mle_d, opened("fit_v1").summary().mle_d, atol=1e-3)
    assert new.groups().group.tolist() == ["no", "yes"]
    status, _, said = t2cd_command("refit", tmp_path, "--out", tmp_path)
    assert status == 2 and "an input" in said


@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_a_saved_fit_keeps_its_response(version, tmp_path):
    found = opened(f"fit_v{version}").response
    assert_as_written(found.summary(), SAVED / f"fit_v{version}_response.csv")
    found.save(tmp_path / "alone.nc")
    pd.testing.assert_frame_equal(
        t2cd.load_response(tmp_path / "alone.nc").curves(), found.curves()
    )
    found.figure(path=tmp_path / "figure.svg")
    assert f">{found.summary().group[0]}<" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["fit", "response"])
def test_pymc_cannot_take_the_readings_away(kind, tmp_path):
    fit = t2cd.load(SAVED / f"fit_v{FORMAT_VERSION}.nc")
    result, load = (fit, t2cd.load) if kind == "fit" else (fit.response, t2cd.load_response)
    plate, summary = result.plate, result.summary()
    pm.sample_posterior_predictive(
        result.idata, result.build_model(), extend_inferencedata=True, progressbar=False
    )
    result.save(tmp_path / "saved.nc")
    saved = load(tmp_path / "saved.nc")
    xr.testing.assert_identical(saved.plate, plate)
    pd.testing.assert_frame_equal(saved.summary(), summary)
    assert set(saved.idata["posterior_predictive"]) <= set(saved.idata["observed_data"])


def test_a_file_from_xarrays_own_writer_opens(pooled, tmp_path):
    pooled.idata.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    pd.testing.assert_frame_equal(t2cd.load(tmp_path / "fit.nc").summary(), pooled.summary())


def test_saving_loses_nothing(pooled, tmp_path):
    pooled.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(t2cd.load(tmp_path / "fit.nc").idata, pooled.idata)


def test_other_files_are_refused_with_their_cause(tmp_path):
    newer = opened("fit_v1").idata.copy()
    newer.attrs = newer.attrs | {"format_version": FORMAT_VERSION + 1}
    t2cd.Fit(newer).save(tmp_path / "newer.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:5000])
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    causes = {"newer": "Upgrade", "cut": "damaged", "other": "not a fit", "absent": "no saved fit"}
    for name, cause in causes.items():
        with pytest.raises(t2cd.InputError, match=cause):
            t2cd.load(tmp_path / f"{name}.nc")
