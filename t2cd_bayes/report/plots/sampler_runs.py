"""The chains of a well or of the plate as they ran, in the form that ArviZ takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.results.fitted_well import FittedWell
from t2cd_bayes.results.runs import whole_run
from t2cd_bayes.results.tree import group, own_draws
from t2cd_bayes.sampling.mixture import SLIGHT

_WELL = ("trend_step", "rho", "noise_step", "noise_sd")
_PLATE = ("group_tau", "group_d", "tau_spread", "spread", "tau_effect", "d_effect")
_SHIFTS = ("tau_batch", "batch")


@dataclass(frozen=True)
class SamplerRun:
    names: list[str]
    """Users' text is in these, so ArviZ gets only their numbers."""
    draws: np.ndarray
    """Over (chain, draw, parameter)."""
    stats: xr.Dataset | None
    """None for quantities that were drawn afterwards."""
    note: str = ""

    @classmethod
    def of(
        cls, dataset: xr.Dataset, variables: Sequence[str], stats: xr.Dataset | None, note: str = ""
    ) -> "SamplerRun":
        """Every entry of ``variables`` that is present, known and not fixed."""
        found = {}
        for x in (dataset[name] for name in variables if name in dataset):
            keys = [f"[{key}]" for key in x[x.dims[2]].values] if x.ndim > 2 else [""]
            for key, draws in zip(keys, np.moveaxis(np.atleast_3d(x.values), 2, 0), strict=True):
                if np.ptp(draws) > 0:
                    found[f"{x.name}{key}"] = draws.astype(float)
        shape = (len(found), dataset.sizes["chain"], dataset.sizes["draw"])
        stacked = np.moveaxis(np.reshape(list(found.values()), shape), 0, 2)
        if stats is not None:
            stats = stats[["energy", "diverging"]].reset_coords(drop=True)
        return cls(list(found), stacked, stats, note)

    @cached_property
    def tree(self) -> xr.DataTree:
        dims = ("chain", "draw", "parameter")
        coords = {dim: np.arange(n) for dim, n in zip(dims, self.draws.shape, strict=True)}
        groups = {"posterior": xr.Dataset({"value": (dims, self.draws)}, coords)}
        return xr.DataTree.from_dict(
            groups if self.stats is None else groups | {"sample_stats": self.stats}
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """ArviZ's summary, one row a parameter."""
        import arviz as az

        with np.errstate(invalid="ignore", divide="ignore"):
            table = az.summary(self.tree, ci_prob=0.9, ci_kind="eti", round_to="none")
        return table.set_axis(self.names)

    def slowest(self, count: int) -> "SamplerRun":
        """Only the parameters with the least effective sizes, in their own order."""
        kept = np.sort(np.argsort(self.table["ess_bulk"].to_numpy(), kind="stable")[:count])
        return replace(self, names=[self.names[i] for i in kept], draws=self.draws[..., kept])


def plate_run(tree: xr.DataTree) -> SamplerRun | None:
    if "pool_stats" not in tree.children:
        return None
    note = tree.attrs.get("chains_note", "")
    return SamplerRun.of(
        group(tree, "posterior"), _PLATE + _SHIFTS, group(tree, "pool_stats"), note
    )


def well_runs(tree: xr.DataTree, well: FittedWell, theta: bool = False) -> list[SamplerRun]:
    """The runs that count, the likeliest first. ``theta`` adds the noise's coefficients."""
    variables = (*_WELL, "theta") if theta else _WELL
    if not well.grows:
        return []
    chains = group(tree, "chains")
    weights = np.where(chains["of_well"].values == well.name, chains["weight"].values, -1)
    count, runs = int((weights >= 0).sum()), []
    for index in np.argsort(-weights, kind="stable")[: (weights >= SLIGHT).sum()]:
        run = whole_run(tree, int(index))
        note = (
            f"The well was sampled in {count} runs, one for each mode that it has. "
            f"This one holds {weights[index]:.0%} of the posterior."
        )
        notes = [note if count > 1 else "", tree.attrs.get("chains_note", "")]
        runs.append(SamplerRun.of(run, variables, run, " ".join(notes).strip()))
    return runs


def drawn_afterwards(tree: xr.DataTree, well: str) -> SamplerRun:
    """The well's own tau and equilibrium, which NUTS does not sample."""
    drawn = own_draws(tree).sel(well=well)
    note = "These were drawn afterwards, given each draw of the chains, and before any pooling."
    return SamplerRun.of(drawn, ("tau", "d", "mu", "nu"), None, note)
