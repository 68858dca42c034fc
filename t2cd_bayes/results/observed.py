"""A fit's group ``observed_data``. It is for ArviZ, and PyMC may replace it at any time."""

import numpy as np
import xarray as xr

from t2cd_bayes.model.design.hierarchy import Plate, own_moments


def observed_readings(plate: xr.Dataset) -> xr.Dataset:
    """``value``, as a well's model calls its readings."""
    return plate[["value", "time"]].reset_coords(drop=True).set_coords("time").drop_attrs()


def observed_wells(readings: xr.Dataset, wells: list[str], plate: Plate) -> xr.Dataset:
    """For the pooled ``wells``: their ``readings``, and what the plate's model observes."""
    moments = own_moments(plate.wells, plate.length)
    means = {part.quantity: moments[part.quantity][0] for part in plate.parts}
    labels = {"well": wells, "quantity": list(means)}
    observed = xr.DataArray(np.column_stack(list(means.values())), labels)
    return readings.sel(well=wells).assign(wells=observed)
