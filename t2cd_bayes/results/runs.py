"""NUTS runs as a fit keeps them: thinned, and with every step that they took after tuning."""

import numpy as np
import xarray as xr


def whole_run(tree: xr.DataTree, index: int) -> xr.Dataset:
    """Over (chain, draw)."""
    steps = tree["unthinned"].to_dataset()
    start, stop = np.searchsorted(steps["of_run"].values, [index, index + 1])
    run = steps.isel(step=slice(start, stop)).drop_vars("of_run").rename(step="draw")
    return run.assign_coords(draw=np.arange(stop - start))


def thinned_stats(stats: dict[str, np.ndarray], thin: int) -> dict[str, np.ndarray]:
    """One value for every ``thin`` steps, which tell ArviZ what the whole chains would.

    ArviZ reads the energy's changes from one step to the next, which thinning would inflate. So the
    energies are those of consecutive steps. Every ``thin``-th divergence marks the draw that stands
    for it, so that the share of them is kept.
    """
    kept = {name: x[:, ::thin] for name, x in stats.items()}
    marked = np.zeros(kept["diverging"].shape, bool)
    marked.flat[np.flatnonzero(stats["diverging"])[::thin] // thin] = True
    return kept | {"energy": stats["energy"][:, : marked.shape[1]], "diverging": marked}
