"""A fit's wells as likelihoods for a plate's model, with no refit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.draws import Draws, stream
from t2cd_bayes.model.design.formulas import typed_column
from t2cd_bayes.model.equilibrium.short_memory import share_short_memory
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.model.prepared.saved_wells import SavedWells
from t2cd_bayes.model.prepared.well_likelihood import WellLikelihood
from t2cd_bayes.parallel.workers import map_on_threads
from t2cd_bayes.plate import layout_columns, split_names
from t2cd_bayes.result import tree as trees
from t2cd_bayes.result.memory import LEAST_FOR_D
from t2cd_bayes.result.tables import counts_after_tau
from t2cd_bayes.result.verdicts import UNPOOLABLE


def censored(tree: xr.DataTree) -> pd.Series:
    """For every well of the plate, whether it had not settled by its last reading."""
    return trees.group(tree, "verdicts")["censored"].to_series() == 1


def lacks_d(tree: xr.DataTree) -> pd.Series:
    """For every well of the plate, whether it has too little of an equilibrium to inform d."""
    late = censored(tree)
    return late | (counts_after_tau(tree, trees.own_draws(tree)).reindex(late.index) < LEAST_FOR_D)


def poolable(tree: xr.DataTree) -> pd.Series:
    """For every well of the plate, whether it was fitted and has no flag that bars it."""
    flags = trees.group(tree, "verdicts")["flags"].to_series()
    remaining = flags.mask(censored(tree), flags.str.replace("no_equilibrium", ""))
    barred = remaining.map(lambda joined: bool(set(joined.split(";")) & set(UNPOOLABLE)))
    return flags.index.isin(tree["posterior"].indexes["well"]) & ~barred


def _unpadded(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values[0])
    return values[:, known.any(axis=1)][:, :, known.any(axis=0)]


def gather_wells(tree: xr.DataTree, names: Sequence[str], jobs: int | None) -> SavedWells:
    trees.require_model(tree)
    spec, plate = trees.specification_of(tree), trees.group(tree, "plate")
    prepared, draws = trees.group(tree, "prepared"), trees.own_draws(tree)
    experiment = dict(zip(plate["well"].values, (e for e, _ in split_names(plate)), strict=True))
    memories, silent = {}, lacks_d(tree)
    for x in sorted({experiment[name] for name in names}):
        members = sorted(name for name in names if experiment[name] == x and not silent[name])
        tables = (
            prepared["short_memory"].sel(well=members).values if "short_memory" in prepared else ()
        )
        rng = stream(int(tree.attrs["seed"]), x, "short memory")
        memories[x] = share_short_memory(
            spec, [*map(_unpadded, tables)], spec.chains * spec.draws, rng
        )

    def likelihood(task: tuple[str, PreparedWell, Draws, np.ndarray | None]) -> WellLikelihood:
        name, well, x, saved = task
        saved = None if saved is None else saved[: len(well.candidates)]
        return WellLikelihood.of(well, x, saved, memories[experiment[name]], silent[name])

    tasks = [
        (
            name,
            PreparedWell.of(trees.prepared_series(tree, name), spec),
            trees.well_draws(draws, name),
            prepared["log_equilibrium"].sel(well=name).values
            if "log_equilibrium" in prepared
            else None,
        )
        for name in names
    ]
    columns = {name: typed_column(plate, name) for name in layout_columns(plate)}
    return SavedWells(
        list(names),
        pd.DataFrame(columns, index=plate["well"].values).loc[list(names)],
        [experiment[name] for name in names],
        map_on_threads(likelihood, tasks, jobs),
        memories,
    )
