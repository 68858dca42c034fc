"""Bringing a response of format version 4 up to date. No stored number changes."""

import xarray as xr


def updated(groups: dict[str, xr.Dataset], attrs: dict) -> dict[str, xr.Dataset]:
    """The groups of version 5, under the names that they have in a response alone."""
    return groups
