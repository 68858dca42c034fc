"""A fit's wells as likelihoods for a plate's model, with no refit."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from t2cd_bayes.model.prepared.saved_wells import SavedWells
from t2cd_bayes.model.prepared.well_likelihood import WellLikelihood
from t2cd_bayes.plate import layout_columns
from t2cd_bayes.readers.formulas.formula import typed_column
from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.support.parallel.workers import map_on_threads


def informs(tree: xr.DataTree) -> pd.DataFrame:
    """For every well of the plate, whether it tells a pool anything of ``d`` and of ``tau``."""
    verdicts = trees.group(tree, "verdicts")
    return pd.DataFrame({x: verdicts[f"informs_{x}"].to_series() == 1 for x in ("d", "tau")})


def gather_wells(tree: xr.DataTree, names: Sequence[str], jobs: int | None) -> SavedWells:
    trees.require_model(tree)
    plate, draws, used = trees.group(tree, "plate"), trees.own_draws(tree), informs(tree)
    log_equilibrium = trees.group(tree, "prepared")["log_equilibrium"]
    # The user may name a well that a pool would leave out.
    used[~used.any(axis=1)] = True

    def likelihood(name: str) -> WellLikelihood:
        well = find_well(tree, name).under_its_priors
        saved = log_equilibrium.sel(well=name).values[: len(well.candidates)]
        return WellLikelihood.of(well, trees.well_draws(draws, name), saved, *used.loc[name])

    columns = {name: typed_column(plate, name) for name in layout_columns(plate)}
    layout = pd.DataFrame(columns, index=plate["well"].values).loc[list(names)]
    return SavedWells(list(names), layout, map_on_threads(likelihood, list(names), jobs))
