"""Saving a fit as one netCDF file, and opening it again."""

from io import BytesIO
from pathlib import Path

import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.files import atomic
from t2cd_bayes.result.migrations import migrate
from t2cd_bayes.result.tree import FORMAT_VERSION

_GROUPS = ("posterior", "well_stats", "observed_data", "prepared", "verdicts")


def save_tree(tree: xr.DataTree, path: str | Path) -> None:
    # Not compressed: random draws hardly shrink, and it takes seconds.
    # Built in memory, because HDF5 crashes the process when a write fails, as on a full disk.
    tree.to_netcdf(content := BytesIO(), engine="h5netcdf")
    with atomic(path) as scratch:
        scratch.write_bytes(content.getvalue())


def load_tree(path: str | Path) -> xr.DataTree:
    """``path`` is the file, or the output folder that holds ``posterior.nc``."""
    path = Path(path) / "posterior.nc" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"There is no saved fit at {path}.")
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"Cannot read {path}: it is damaged, or not a netCDF file.") from error
    if tree.attrs.get("format") != "t2cd_bayes fit":
        raise InputError(f"{path} is a netCDF file, but not a fit saved by t2cd_bayes.")
    if (found := int(tree.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade t2cd_bayes."
        )
    if absent := [name for name in _GROUPS if name not in tree.children]:
        raise InputError(f"{path} lacks the groups {', '.join(absent)}.")
    # The file's own string widths and chunks would cut or break a changed tree on saving.
    for node in tree.subtree:
        for variable in node.variables.values():
            variable.encoding = {}
    return migrate(tree)
