"""Saving a fit as one netCDF file, and opening it again."""

import json
from io import BytesIO
from pathlib import Path

import h5py
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.results.integrity import CHECKSUM, check_heaps, checksum
from t2cd_bayes.results.migrations import checksum_holds, migrate
from t2cd_bayes.results.tree import FIT, FORMAT_VERSION, RESPONSE
from t2cd_bayes.support.files import atomic

_GROUPS = {
    FIT: ("posterior", "prepared", "verdicts"),
    RESPONSE: ("posterior", "sample_stats", "aligned"),
}
# It stands first among the attributes and the checksum last, so damage that takes one shows.
_WRITER = "written_by"


def save_tree(tree: xr.DataTree, path: str | Path) -> None:
    # Not compressed: random draws hardly shrink, and it takes seconds.
    # Built in memory, because HDF5 crashes the process when a write fails, as on a full disk.
    tree = tree.copy()
    tree.attrs = {_WRITER: "Fit.save", **tree.attrs}
    tree.to_netcdf(content := BytesIO(), engine="h5netcdf")
    with h5py.File(content, "r+") as file:
        file.attrs[CHECKSUM] = checksum(file)
    with atomic(path) as scratch:
        scratch.write_bytes(content.getvalue())


def _check(path: Path, content: bytes, unchanged: bool) -> None:
    """That it is a fit, of a version that this release reads, and perhaps as it was saved."""
    check_heaps(content)
    with h5py.File(BytesIO(content)) as file:
        attrs = dict(file.attrs)
        # netCDF's own library writes text as bytes.
        attrs |= {name: x.decode() for name, x in attrs.items() if isinstance(x, bytes)}
        if str(attrs.get("format")) not in _GROUPS:
            raise InputError(f"{path} is a netCDF file, but not a fit saved by t2cd_bayes.")
        if (found := int(attrs["format_version"].item())) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {found}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade t2cd_bayes."
            )
        actual = checksum(file)
    saved = attrs.get(CHECKSUM, None if _WRITER in attrs else actual)
    if unchanged and saved != actual and not checksum_holds(saved, content, found):
        cause = "is damaged, or was changed after saving, perhaps only by being written again"
        raise InputError(
            f"{path} {cause}: its checksum is {'wrong' if saved else 'missing'}. Use another copy, "
            "or fit again. If you trust it, t2cd_bayes.load(path, check=False) opens it, as does "
            "load_response for a response alone, and the method save then makes a checked copy."
        )
    # Any other specification would be taken for the name of a file to read.
    if found < 1 or not isinstance(json.loads(attrs["specification"]), dict):
        raise InputError(f"{path} is damaged: its version or its specification is not valid.")


def load_tree(path: str | Path, responses: bool = False, check: bool = True) -> xr.DataTree:
    """``path`` is the file, or the output folder that holds ``posterior.nc``.

    With ``responses``, it may be a response alone.
    """
    path = Path(path) / "posterior.nc" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"There is no saved fit at {path}.")
    try:
        # From memory, HDF5 needs no lock on a file that another program has open.
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. If another program has it open, close it."
        ) from error
    try:
        _check(path, content, check)
        tree = xr.load_datatree(BytesIO(content), engine="h5netcdf")
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # A damaged file can make the libraries raise anything.
        raise InputError(f"Cannot read {path}: it is damaged, or not a netCDF file.") from error
    tree.attrs = {name: x for name, x in tree.attrs.items() if name not in (CHECKSUM, _WRITER)}
    if tree.attrs["format"] == RESPONSE and not responses:
        raise InputError(
            f"{path} holds a response alone, with no tau or d. t2cd report and "
            "t2cd_bayes.load_response open it."
        )
    absent = [name for name in _GROUPS[tree.attrs["format"]] if name not in tree.children]
    if not {"plate", "observed_data"} & set(tree.children):
        absent.append("plate")
    if absent:
        raise InputError(f"{path} lacks the groups {', '.join(absent)}.")
    # The file's own string widths and chunks would cut or break a changed tree on saving.
    for node in tree.subtree:
        for variable in node.variables.values():
            variable.encoding = {}
    return migrate(tree)
