"""The checksum of a saved fit, and what is checked before HDF5 and xarray are trusted with it.

The checksum is of the file's own groups, arrays and attributes, so it does not depend on how a
version of xarray decodes them. It leaves out netCDF's bookkeeping, which each library and version
writes in its own way.
"""

import hashlib
import json
import struct
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

CHECKSUM = "checksum"
# The others hold addresses in the file, or the versions of the libraries that wrote it.
_NEVER_CHECKED = (CHECKSUM, "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties")
_BOOKKEEPING = (
    "_Netcdf4Coordinates",
    "_Netcdf4Dimid",
    "_FillValue",
    "CLASS",
    "NAME",
    "coordinates",
)
_MERE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_HEAP, _HEADER = b"GCOL\x01\0\0\0", 16
# Beyond what compression reaches.
_MOST_EXPANSION = 2000


def check_heaps(content: bytes) -> None:
    """HDF5 keeps text in heaps with no checksum, and loops for ever on one that has a hole."""
    start = -1
    while (start := content.find(_HEAP, start + 1)) >= 0:
        at, end = start + _HEADER, start + struct.unpack_from("<Q", content, start + 8)[0]
        while at + _HEADER <= end:
            index, size = struct.unpack_from("<H6xQ", content, at)
            # Object 0 is the free space, and counts its own header.
            at += _HEADER + -(-size // 8) * 8 if index else size
            if at > end or not (index or size):
                raise ValueError("A heap is broken.")


def _members(file: h5py.File) -> Iterator[tuple[str, Any]]:
    """Every group and array by name. HDF5 lets either stand for the content of another file."""
    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    if not all(isinstance(link, h5py.HardLink) for link in links.values()):
        raise ValueError("It has a link.")
    room = _MOST_EXPANSION * file.id.get_filesize()
    for name in ["/", *sorted(links)]:
        if isinstance(member := file[name], h5py.Dataset):
            room -= member.nbytes
            if member.external or member.is_virtual or room < 0:
                raise ValueError("An array is not in the file.")
        yield name, member


def _as_bytes(value: Any) -> bytes:
    array = np.asarray("" if isinstance(value, h5py.Empty) else value)
    if array.dtype.kind in "OSU":
        texts = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in array.flat]
        return json.dumps([array.shape, texts]).encode()
    array = array.astype(array.dtype.newbyteorder("<"), copy=False)
    return json.dumps([array.shape, array.dtype.str]).encode() + array.tobytes()


def checksum(file: h5py.File, bookkeeping: bool = False) -> str:
    """Format version 3 took in the ``bookkeeping`` too."""
    digest = hashlib.sha256()
    skipped = _NEVER_CHECKED if bookkeeping else _NEVER_CHECKED + _BOOKKEEPING
    for name, member in _members(file):
        if not bookkeeping and _MERE_DIMENSION in str(member.attrs.get("NAME")):
            continue
        keys = [key for key in sorted(member.attrs) if key not in skipped]
        values = [member.attrs[key] for key in keys]
        parts = [[name, *keys], *(values if bookkeeping else map(_flat, values))]
        if isinstance(member, h5py.Dataset):
            parts.append(member[()])
        for part in parts:
            digest.update(_as_bytes(part))
    return digest.hexdigest()


def _flat(attribute: Any) -> np.ndarray:
    """Some libraries write one number as a list of one."""
    return np.ravel("" if isinstance(attribute, h5py.Empty) else attribute)
