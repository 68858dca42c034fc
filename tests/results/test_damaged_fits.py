"""A saved fit that is damaged, or that points outside itself, is refused by name."""

import json
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr

import t2cd_bayes as t2cd
from t2cd_bayes.results import storage
from tests.conftest import ROOT

OLD = ROOT / "tests/saved/fit_v1.nc"


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    t2cd.load(OLD).save(path := tmp_path_factory.mktemp("saved") / "fit.nc")
    return path.read_bytes()


@pytest.fixture
def saved(content, tmp_path):
    (path := tmp_path / "fit.nc").write_bytes(content)
    return path


def test_zeroed_blocks_and_cuts_are_refused(content, saved):
    starts = np.random.default_rng(0).choice(len(content) // 4096, 12, replace=False) * 4096
    for start in starts:
        for damaged in (content[:start] + bytes(4096) + content[start + 4096 :], content[:start]):
            if damaged != content:
                saved.write_bytes(damaged)
                with pytest.raises(t2cd.InputError, match=r"fit\.nc.* damaged"):
                    t2cd.load(saved)


def test_a_hole_in_an_old_files_text_does_not_hang(saved):
    content = OLD.read_bytes()
    start = content.index(b"GCOL") + 16
    saved.write_bytes(content[:start] + bytes(512) + content[start + 512 :])
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "t2cd_bayes",
            "report",
            saved.rename(saved.with_name("posterior.nc")).parent,
        ],
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, "damaged" in done.stderr) == (2, True)


CHANGES = {
    "a draw": lambda file: file["posterior/d"].__setitem__((0, 0, 0), 0.123),
    "a name": lambda file: file["posterior/well"].__setitem__(0, "Z09"),
    "an attribute": lambda file: file.attrs.modify("seed", 99),
    "the version": lambda file: file.attrs.modify("format_version", 1),
    "a variable": lambda file: file.pop("posterior/mu"),
    "a group": lambda file: file.pop("sample_stats"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_checksum_covers(saved, change):
    with h5py.File(saved, "r+") as file:
        CHANGES[change](file)
    with pytest.raises(t2cd.InputError, match="checksum is wrong"):
        t2cd.load(saved)


def test_only_old_versions_may_lack_a_checksum(saved, monkeypatch):
    monkeypatch.setattr(storage, "FORMAT_VERSION", 99)
    with h5py.File(saved, "r+") as file:
        del file.attrs["checksum"]
        file.attrs["format_version"] = 3
    with pytest.raises(t2cd.InputError, match="checksum is missing"):
        t2cd.load(saved)


def test_xarray_opens_a_fit_and_can_copy_it(saved, tmp_path):
    xr.load_datatree(saved).to_netcdf(tmp_path / "copy.nc", engine="h5netcdf")
    assert t2cd.load(tmp_path / "copy.nc").idata["posterior"].sizes["well"]


@pytest.mark.parametrize("way", ["specification", "link", "storage"])
def test_a_file_cannot_have_another_one_read(saved, way):
    saved.write_bytes(OLD.read_bytes())
    with h5py.File(saved, "r+") as file:
        if way == "specification":
            file.attrs[way] = json.dumps(str(ROOT / "models/paper.toml"))
        elif way == "link":
            file["more"] = h5py.ExternalLink(OLD, "posterior")
        else:
            file.create_dataset("bytes", (4,), "u1", external=[(str(ROOT / "LICENSE"), 0, 4)])
    with pytest.raises(t2cd.InputError, match="damaged"):
        t2cd.load(saved)


@pytest.mark.parametrize("version", [3, 4])
def test_a_fit_that_other_libraries_wrote_again_opens(version, saved):
    """An older h5netcdf writes one number without a dimension, and other bookkeeping."""
    saved.write_bytes((original := ROOT / f"tests/saved/fit_v{version}.nc").read_bytes())
    with h5py.File(saved, "r+") as file:
        file.attrs["seed"] = file.attrs["seed"].item()
        file["posterior/d"].attrs["_Netcdf4Dimid"] = np.int32(0)
    xr.testing.assert_identical(t2cd.load(saved).idata, t2cd.load(original).idata)


def test_a_fit_that_another_process_has_locked_opens(saved):
    hold = f"import h5py; file = h5py.File({str(saved)!r}, 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], **pipes) as holder:
        holder.stdout.readline()
        found = t2cd.load(saved).summary()
        holder.communicate(b"\n")
    assert found["well"].tolist() == t2cd.load(OLD).summary()["well"].tolist()


def test_the_advice_for_a_changed_fit_works_for_an_earlier_version(saved):
    saved.write_bytes((ROOT / "tests/saved/fit_v3.nc").read_bytes())
    with h5py.File(saved, "r+") as file:
        CHANGES["an attribute"](file)
    with pytest.raises(t2cd.InputError, match="check=False"):
        t2cd.load(saved)
    t2cd.load(saved, check=False).save(saved)
    assert t2cd.load(saved).idata.attrs["seed"] == 99
