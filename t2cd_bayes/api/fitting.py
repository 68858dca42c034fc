"""The steps that make a fit's tree. `api/fits.py` has the names that users call."""

from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr

from t2cd_bayes.api.arguments import Events
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.design.pooling import Pooling
from t2cd_bayes.preparation import MIN_READINGS, Series
from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.shown import with_all_that_is_shown
from t2cd_bayes.sampling.running.second_stage import pool_tree
from t2cd_bayes.treatment.analysis import with_response


@contextmanager
def pointing_to_response(plate: xr.Dataset) -> Iterator[None]:
    """The refusal of a plate that is too short to fit also says what it is long enough for."""
    try:
        yield
    except InputError as error:
        if type(error) is not InputError or plate["value"].count("reading").max() >= MIN_READINGS:
            raise
        raise InputError(
            f"{error} That is too short for d, but t2cd response needs only a few readings to say "
            "what a treatment did."
        ) from None


def mle_group(tree: xr.DataTree, method: str, jobs: int | None, progress: bool) -> xr.DataTree:
    """The paper's estimates, from the very readings that were fitted."""
    from t2cd_bayes.paper.mle.well_estimates import estimate_wells

    names = tree["plate"].indexes["well"]
    wells: dict[str, Series | InputError] = dict.fromkeys(names, InputError("It was skipped."))
    wells |= {name: trees.prepared_series(tree, name) for name in tree["posterior"].indexes["well"]}
    tau_range = trees.specification_of(tree).tau_range
    found = estimate_wells(wells, method, tau_range=tau_range, jobs=jobs, progress=progress)
    return xr.DataTree(trees.table_dataset(found.table().set_index("well")))


def finished(
    tree: xr.DataTree,
    pooling: Pooling,
    dose: str | None,
    at: Events,
    jobs: int | None,
    progress: bool,
) -> xr.DataTree:
    """Fitted wells with their pool, all that they show, and any response."""
    tree = pool_tree(tree, pooling, jobs, progress)
    tree = with_all_that_is_shown(tree, jobs)
    return with_response(tree, dose, at, jobs, progress)
