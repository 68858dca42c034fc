"""Adding to a fit all that it shows, so that a saved one needs no model and no formula."""

import json
import logging

import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from t2cd_bayes.model.design.pooling import PlateDesign
from t2cd_bayes.results import comparisons
from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.curves import curves_dataset, well_curves
from t2cd_bayes.results.design import design_dataset, design_of
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.results.flags import FLAG_MEANINGS
from t2cd_bayes.results.judgement import final_verdicts
from t2cd_bayes.results.landmark_table import landmarks_table
from t2cd_bayes.results.methods_paragraph import methods
from t2cd_bayes.results.stored_tables import tables_dataset
from t2cd_bayes.results.tables import summary_table
from t2cd_bayes.support.parallel.workers import map_on_threads

log = logging.getLogger("t2cd_bayes")


def _curves(tree: xr.DataTree, jobs: int | None) -> xr.Dataset:
    def of_well(name: str) -> dict:
        try:
            well = find_well(tree, name)
            return well_curves(well.prepared, well.draws)
        except (ArithmeticError, ValueError, IndexError) as error:
            # One well that cannot be drawn must not cost the plate its fit.
            log.debug("The curves of %s failed.", name, exc_info=error)
            return {}

    names = tree["posterior"].indexes["well"].tolist()
    with threadpool_limits(1):
        curves = map_on_threads(of_well, names, jobs)
    return curves_dataset(dict(zip(names, curves, strict=True)), tree["prepared"].sizes["slot"])


def with_tables_and_curves(
    tree: xr.DataTree, verdicts: pd.DataFrame, design: PlateDesign | None, jobs: int | None = None
) -> xr.DataTree:
    tables = {
        "summary": summary_table(tree, verdicts),
        "verdicts": verdicts.filter(like="has_").reset_index(names="well"),
        "landmarks": landmarks_table(tree, verdicts),
        "groups": comparisons.groups_table(tree),
        "contrasts": comparisons.contrasts_table(tree, design),
        "effects": comparisons.effects_table(tree, design),
    }
    shown = {
        "tables": tables_dataset(tables),
        "design": design_dataset(tree, design),
        "curves": _curves(tree, jobs),
    }
    return trees.make_tree(trees.groups_of(tree) | shown, tree.attrs)


def with_all_that_is_shown(tree: xr.DataTree, jobs: int | None) -> xr.DataTree:
    tree = with_tables_and_curves(tree, final_verdicts(tree), design_of(tree), jobs)
    tree.attrs["methods"] = methods(tree)
    tree.attrs["settings"] = tree.attrs["specification"]
    tree.attrs["flags"] = json.dumps(FLAG_MEANINGS)
    return tree
