"""Every format version's saved fit must open, whole, in this release."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import t2cd_bayes as t2cd
from t2cd_bayes.plate import readings
from t2cd_bayes.results.tree import FORMAT_VERSION
from tests.conftest import ROOT

SAVED = ROOT / "tests/saved"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_each_format_version_opens_whole(version, tmp_path):
    fit = t2cd.load(SAVED / f"fit_v{version}.nc")
    for name, table in (("summary", fit.summary()), ("groups", fit.groups())):
        then = (
            pd.read_csv(SAVED / f"fit_v{version}_{name}.csv")
            .select_dtypes("number")
            .dropna(axis=1, how="all")
        )
        pd.testing.assert_frame_equal(table[list(then)].astype(float), then.astype(float))
    assert fit.residuals("A01").residual.std() == pytest.approx(1, abs=0.2)
    assert fit.pool("shared", jobs=1).groups().n_wells.tolist() == [2]
    fit.report(tmp_path / "report.html")
    assert "A04" in (tmp_path / "report.html").read_text()


def test_a_version_1_fit_plots_and_saves_again_with_its_draws_unchanged(tmp_path):
    then, fit = xr.load_datatree(SAVED / "fit_v1.nc"), t2cd.load(SAVED / "fit_v1.nc")
    fit.save(tmp_path / "again.nc")
    again = t2cd.load(tmp_path / "again.nc")
    for name in then.children:
        old = then[name].to_dataset()
        xr.testing.assert_equal(again.idata[name].to_dataset()[list(old)], old)
    assert set(again.specification.terms.values()) == {"off"}
    assert again.summary().half_rise_time.dropna().between(0, 70).all()
    drawn = [line.get_ydata() for line in again.plot("A01", forecast=2).axes[0].lines]
    assert any(np.array_equal(y, readings(again.plate.sel(well="A01"))[1]) for y in drawn)
    traces = again.plot_diagnostics("A01").axes[0].lines
    assert sum(len(line.get_ydata()) == then["posterior"].sizes["draw"] for line in traces) >= 2


def test_a_layouts_names_survive_as_typed(unpooled, tmp_path):
    names = ["cell line", "dose (µg/ml)", "cell_line", "lag"]
    layout = pd.DataFrame({"well": unpooled.plate.well, **{name: name for name in names}})
    unpooled.pool("none", layout=layout).save(tmp_path / "fit.nc")
    summary = t2cd.load(tmp_path / "fit.nc").summary()
    assert summary.loc[0, names].tolist() == names
    assert summary.t2cd_lag[0] == unpooled.summary().lag[0]


def test_a_column_has_the_names_that_the_first_release_gave_it(unpooled, tmp_path):
    layout = pd.DataFrame({"well": unpooled.plate.well, "cell line": "a", "dose (ug/ml)": "2"})
    unpooled.pool("none", layout=layout).save(tmp_path / "fit.nc")
    fit = t2cd.load(tmp_path / "fit.nc")
    for plate in (fit.plate, fit.idata["observed_data"]):
        assert (plate["cell line"].values[0], plate["dose (ug_ml)"].values[0]) == ("a", "2")


def test_an_old_fit_keeps_the_order_of_its_groups_and_a_new_one_sorts_numbers():
    """Saved by 2191ae2, which sorted "10" before "2"."""
    fit = t2cd.load(SAVED / "fit_v1_doses.nc")
    then = pd.read_csv(SAVED / "fit_v1_doses_contrasts.csv", dtype={"group": str, "reference": str})
    pd.testing.assert_frame_equal(fit.contrasts()[list(then)], then, check_dtype=False)
    assert fit.groups().group.tolist() == ["10", "2"]
    assert fit.pool(group_by="dose", jobs=1).groups().group.tolist() == ["2", "10"]


@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_a_saved_fit_keeps_its_response(version, tmp_path):
    found = t2cd.load(SAVED / f"fit_v{version}.nc").response
    then = pd.read_csv(SAVED / f"fit_v{version}_response.csv").dropna(axis=1, how="all")
    pd.testing.assert_frame_equal(found.summary()[list(then)], then, check_dtype=False)
    found.save(tmp_path / "alone.nc")
    pd.testing.assert_frame_equal(
        t2cd.load_response(tmp_path / "alone.nc").curves(), found.curves()
    )
    found.figure(path=tmp_path / "figure.svg")
    assert f">{then['group'][0]}<" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


def test_a_file_from_xarrays_own_writer_opens(pooled, tmp_path):
    pooled.idata.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    pd.testing.assert_frame_equal(t2cd.load(tmp_path / "fit.nc").summary(), pooled.summary())


def test_saving_loses_nothing(pooled, tmp_path):
    pooled.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(t2cd.load(tmp_path / "fit.nc").idata, pooled.idata)


def test_other_files_are_refused_with_their_cause(unpooled, tmp_path):
    newer = unpooled.idata.copy()
    newer.attrs = newer.attrs | {"format_version": FORMAT_VERSION + 1}
    t2cd.Fit(newer).save(tmp_path / "newer.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:5000])
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    causes = {"newer": "Upgrade", "cut": "damaged", "other": "not a fit", "absent": "no saved fit"}
    for name, cause in causes.items():
        with pytest.raises(t2cd.InputError, match=cause):
            t2cd.load(tmp_path / f"{name}.nc")
