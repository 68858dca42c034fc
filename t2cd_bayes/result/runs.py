"""A saved fit's NUTS runs, with every step that they took after tuning."""

import numpy as np
import xarray as xr


def whole_run(tree: xr.DataTree, index: int) -> xr.Dataset:
    """Over (chain, draw)."""
    steps = tree["unthinned"].to_dataset()
    start, stop = np.searchsorted(steps["of_run"].values, [index, index + 1])
    run = steps.isel(step=slice(start, stop)).drop_vars("of_run").rename(step="draw")
    return run.assign_coords(draw=np.arange(stop - start))
