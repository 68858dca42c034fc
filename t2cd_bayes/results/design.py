"""A pooled fit's design matrices, and what each of its formulas' terms is the effect of."""

import json
import re

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.model.design.pooling import PlateDesign, Pooling, make_design
from t2cd_bayes.readers.formulas.formula import Formula, parse_formulas
from t2cd_bayes.results.tree import group, pooling_of


def design_of(tree: xr.DataTree) -> PlateDesign | None:
    """The groups, formulas and experiments of the wells that were pooled, if any were."""
    if "pool_stats" not in tree.children:
        return None
    settings, plate = pooling_of(tree), group(tree, "plate")
    formulas = parse_formulas(settings["formulas"], plate)
    pooling = Pooling(settings["pool"], settings["group_by"], formulas, settings["control"])
    pooled_in = group(tree, "pooling")["pooled_in"].to_series()
    return make_design(
        plate, pooling, sorted(pooled_in.index[pooled_in != ""]), "group_tau" in tree["posterior"]
    )


def _condition(
    term: str, terms: set[str], formula: Formula, table: pd.DataFrame
) -> tuple[str, float]:
    """What a term's effect is for, and the factor from its coefficient to that."""
    for name, cells in table.items():
        column = formula.columns[str(name)]
        if term == name:
            step = 10.0 ** np.floor(np.log10(np.ptp(cells)))
            return f"for each {step:g} more of {column}", step
        others = [x for x in cells.unique() if f"C({name})[T.{x}]" not in terms]
        for level in cells.unique() if len(others) == 1 else ():
            if term == f"C({name})[T.{level}]":
                its_columns, first = (
                    f"{x:g}" if isinstance(x, float) else f"“{x}”" for x in (level, *others)
                )
                return f"where {column} is {its_columns} rather than {first}", 1.0
        if isinstance(cells.dtype, pd.CategoricalDtype):
            first, *levels = cells.cat.remove_unused_categories().cat.categories
            for level in levels:
                if term == f"{name}[T.{level}]":
                    return f"where {column} is “{level}” rather than “{first}”", 1.0
    if found := re.fullmatch(r"log(|2|10)\(([^()]+)\)", term):
        return f"for each doubling of {found[2]}", np.log(2) / np.log(float(found[1] or np.e))
    return f"for each unit of the {'interaction' if ':' in term else 'term'} {term}", 1.0


def design_dataset(tree: xr.DataTree, design: PlateDesign | None) -> xr.Dataset:
    """``d_matrix`` and ``tau_matrix`` are over (well, term), with the intercept first.

    The attribute ``formulas`` has each one's layout ``columns`` and its terms' ``conditions``.
    """
    matrices, formulas = {}, {}
    plate, settings = group(tree, "plate"), pooling_of(tree)
    parsed = parse_formulas(settings["formulas"], plate) if design else {}
    for quantity, formula in parsed.items():
        if design is None or quantity not in design.predictors:
            continue
        matrix = design.predictors[quantity].terms.copy()
        matrix.insert(0, "Intercept", 1.0)
        labels = {"well": matrix.index.to_numpy(str), f"{quantity}_term": list(matrix)}
        matrices[f"{quantity}_matrix"] = xr.DataArray(matrix.to_numpy(float), labels)
        table = formula.table(plate, settings["control"]).loc[matrix.index]
        formulas[quantity] = {
            "columns": list(formula.columns.values()),
            "conditions": {term: _condition(term, set(matrix), formula, table) for term in matrix},
        }
    return xr.Dataset(matrices, attrs={"formulas": json.dumps(formulas)})
