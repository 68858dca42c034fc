"""Opening the files of earlier format versions. No stored number changes.

Only this package knows of versions. It gives an old file the groups and attributes of a new one.
"""

import json
from io import BytesIO

import h5py
import xarray as xr

from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.integrity import checksum
from t2cd_bayes.results.migrations import fits, responses_v3, responses_v4
from t2cd_bayes.results.migrations.specifications import nearest, successor
from t2cd_bayes.results.response_groups import IN_FIT


def checksum_holds(saved: str | None, content: bytes, version: int) -> bool:
    """Version 3's took in netCDF's bookkeeping, which a library changes when it writes a copy."""
    if version != 3:
        return False
    tree = xr.load_datatree(BytesIO(content), engine="h5netcdf")
    tree.to_netcdf(again := BytesIO(), engine="h5netcdf")
    with h5py.File(BytesIO(content)) as file, h5py.File(again) as copy:
        return saved in (checksum(file, bookkeeping=True), checksum(copy, bookkeeping=True))


def _plate(observed: xr.Dataset) -> xr.Dataset:
    """The plate stood in ``observed_data``, with some columns under a second name too."""
    plate = observed.drop_vars([name for name, x in observed.items() if "repeats" in x.attrs])
    # Version 1 saved a column whose name has a space as a variable.
    plate = plate.set_coords([name for name, x in plate.items() if x.dims == ("well",)])
    if "traits" in plate.coords and "reading" in plate["traits"].dims:
        return plate.rename(traits="t2cd_traits")
    return plate


def _with_response(groups: fits.Groups, attrs: dict, version: int) -> fits.Groups:
    alone = attrs["format"] == trees.RESPONSE
    names = {name: name if alone else in_fit for name, in_fit in IN_FIT.items()}
    response = {name: groups[saved] for name, saved in names.items() if saved in groups}
    if not response:
        return groups
    if version == 3:
        response["aligned"], response["tables"] = responses_v3.as_version_4(
            response["posterior"], response["aligned"], attrs
        )
    response = responses_v4.as_version_5(response | {"plate": groups["plate"]}, attrs)
    return groups | {names.get(name, name): x for name, x in response.items()}


def migrate(tree: xr.DataTree) -> xr.DataTree:
    version, attrs = int(tree.attrs["format_version"]), dict(tree.attrs)
    if version == trees.FORMAT_VERSION:
        return tree
    groups = trees.groups_of(tree)
    groups["plate"] = _plate(groups.pop("observed_data"))
    groups = _with_response(groups, attrs, version)
    settings = json.loads(attrs["specification"])
    attrs = {"events": "{}", "timelines": "{}"} | attrs
    attrs["format_version"] = trees.FORMAT_VERSION
    attrs["settings"] = attrs["specification"]
    attrs["specification"] = json.dumps(nearest(settings).to_dict())
    attrs["successor"] = json.dumps(successor(settings).to_dict())
    if attrs["format"] == trees.RESPONSE:
        return trees.make_tree(groups, attrs)
    return fits.migrated(groups, attrs, version)
