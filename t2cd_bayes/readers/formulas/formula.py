"""Formulas over the layout's columns, such as ``d ~ log(dose) * infected``."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import find_columns, label_number, listed, sorted_labels
from t2cd_bayes.readers.formulas.expressions import OutsideGrammar
from t2cd_bayes.readers.formulas.grammar import Terms, read_terms

QUANTITIES = ("d", "tau")
_MOST_COLUMNS = 20_000


def typed_column(plate: xr.Dataset, name: str, first: str | None = None) -> pd.Series:
    """Numbers if every filled cell is one, and otherwise a factor that starts with ``first``."""
    cells = pd.Series(plate[name].values.astype(str), plate["well"].values)
    numbers = {cell: label_number(cell) for cell in set(cells) - {""}}
    if numbers and None not in numbers.values():
        return cells.map({cell: float(x) for cell, x in numbers.items() if x is not None})
    levels = sorted(sorted_labels(numbers), key=lambda level: level != first)
    return cells.where(cells != "").astype(pd.CategoricalDtype(levels))


def _model_matrix(terms: Terms, table: pd.DataFrame) -> pd.DataFrame:
    """We compute each factor, and formulaic codes them and multiplies them out."""
    from formulaic import model_matrix

    values: dict[str, Any] = {}
    widths = {}
    for name, compute in terms.factors.items():
        value = compute(table)
        if type(value) is np.ndarray and value.ndim < 2 or np.isscalar(value):
            value = pd.Series(np.broadcast_to(np.asarray(value), len(table)))
        coded = getattr(getattr(value, "__formulaic_metadata__", None), "encoder", None)
        if isinstance(value, dict) or np.ndim(value) > 1:
            widths[name] = len(value) if isinstance(value, dict) else value.shape[1]
        elif coded or not pd.api.types.is_numeric_dtype(value.dtype):
            widths[name] = len(set(value))
        values[name] = value
    sizes = (math.prod(widths.get(x.expr, 1) for x in term.factors) for term in terms.structure)
    if sum(sizes) > _MOST_COLUMNS:
        raise ValueError("it has far more terms than there are wells")
    found = model_matrix(terms.structure, table[[]], na_action="ignore", context=values)
    return pd.DataFrame(np.asarray(found, float), columns=list(found.columns))


@dataclass(frozen=True)
class Formula:
    text: str
    quantity: str
    terms: str
    columns: dict[str, str]
    """The layout's column for each name that the formula uses."""

    def table(self, plate: xr.Dataset, control: str | None) -> pd.DataFrame:
        """The columns that it uses, by its own names for them; NaN for a blank cell.

        The control goes along in ``attrs``, for the numbers that ``C()`` makes a factor.
        """
        typed = {
            name: typed_column(plate, column, control) for name, column in self.columns.items()
        }
        table = pd.DataFrame(typed, index=plate["well"].values)
        table.attrs["control"] = control
        return table

    def matrix(self, table: pd.DataFrame) -> pd.DataFrame:
        """One column for each term but the intercept, for rows with no blank cell."""
        factors = table.select_dtypes("category")
        table = table.assign(
            **{name: x.cat.remove_unused_categories() for name, x in factors.items()}
        )
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                matrix = _model_matrix(read_terms(self.terms), table.reset_index(drop=True))
            matrix.index = table.index
        except Exception as error:
            words = [f"{name} holds words, such as {x.iloc[0]!r}" for name, x in factors.items()]
            cause = "; ".join([str(error).partition("\n")[0].rstrip("."), *words])
            raise InputError(f"Cannot compute the formula {self.text!r}: {cause}.") from error
        if "Intercept" not in matrix:
            raise InputError(
                f"The formula {self.text!r} needs its intercept. "
                "For each group's own mean, use --group-by."
            )
        for term, values in matrix.items():
            if (bad := values.index[~np.isfinite(values)]).size:
                cells = ", ".join(f"{name} = {cell}" for name, cell in table.loc[bad[0]].items())
                raise InputError(
                    f"In {self.text!r}, the term {term} has no value for {listed(bad)} ({cells}). "
                    "A zero has no logarithm: leave such wells out with --wells, or add a small "
                    "amount first, as in log(dose + 0.1)."
                )
        return matrix.drop(columns="Intercept")


def _find_column(plate: xr.Dataset, name: str) -> str:
    if len(found := find_columns(plate, [name])) != 1:
        raise InputError(f"{name!r} does not name one column.")
    return found[0]


def _parse(text: str, plate: xr.Dataset) -> Formula:
    quantity, tilde, terms = (part.strip() for part in str(text).partition("~"))
    if not (tilde and terms) or quantity not in QUANTITIES:
        raise InputError(
            f"A formula starts with 'd ~' or 'tau ~' and goes on with the layout's columns, as in "
            f"'d ~ dose + infected'. {text!r} does not."
        )
    try:
        names = read_terms(terms).columns
    except OutsideGrammar as error:
        has_advice = "." in str(error)
        hint = "" if has_advice else " Put a name that has spaces or signs in backticks."
        raise InputError(f"Cannot read the formula {text!r}: {error}.{hint}") from error
    try:
        columns = {name: _find_column(plate, name) for name in names}
    except InputError as error:
        raise InputError(f"In the formula {text!r}: {error}") from error
    return Formula(text, quantity, terms, columns)


def parse_formulas(texts: str | Sequence[str] | None, plate: xr.Dataset) -> dict[str, Formula]:
    formulas: dict[str, Formula] = {}
    for text in [texts] if isinstance(texts, str) else texts or ():
        formula = _parse(text, plate)
        if formulas.setdefault(formula.quantity, formula) is not formula:
            raise InputError(f"There are two formulas for {formula.quantity}. Join them with +.")
    return formulas
