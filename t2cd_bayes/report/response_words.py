"""The phrases that the response's sentences share. Sizes come in the `display_unit`."""

from typing import Any

import pandas as pd
import xarray as xr

from t2cd_bayes.report.plots.response_charts import by_effect
from t2cd_bayes.results.response_groups import display_unit, displayed
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.support.wording import joined, number

# The findings have this many sentences of a kind, and a list has this many names.
MOST_SENTENCES, MOST_NAMES = 3, 6
_WARNINGS = {
    "differed_before": "was already on another course than its control",
    "experiments_disagree": "differed much between the experiments",
    "no_replicates": "rested on a single well, or on one of the control",
    "partly_observed": "lacked readings for some hours",
}


def shown_table(tree: xr.DataTree, name: str) -> pd.DataFrame:
    """A table in the `display_unit`. One of peaks has the largest effect first."""
    table = displayed(tree, stored_table(tree, name))
    return by_effect(table) if "peak" in table else table


def after(time: float) -> str:
    return f"{time:.2g} h" if time < 10 else f"{time:.0f} h"


def amount(tree: xr.DataTree, row: Any, name: str, sign: float | None = None) -> tuple[str, str]:
    """An estimate and its interval, in the direction of ``sign``: by default its own."""
    factor = 1 if (row[name] if sign is None else sign) > 0 else -1
    low, high = sorted(factor * row[name + end] for end in ("_lo", "_hi"))
    spec = "sig" if display_unit(tree)[0] == 1 else ".0f" if high - low > 2 else ".1f"
    # An end that rounded to zero would seem to contradict a clear verdict.
    nearer = ".1g" if low > 0 and not float(number(low, spec)) else spec
    return number(factor * row[name], spec), f"{number(low, nearer)} to {number(high, spec)}"


def with_unit(tree: xr.DataTree, size: str, whole: bool = True) -> str:
    """Unless ``whole``, for a sentence that has already said what a percentage is of."""
    scale, unit = display_unit(tree)
    if scale == 1:
        return f"{size} {unit}"
    return f"{size}% of the baseline" if whole else f"{size}%"


def signed(tree: xr.DataTree, size: float) -> str:
    return with_unit(tree, number(size, "+.0f" if display_unit(tree)[0] > 1 else "+.3g"), False)


def sized(
    tree: xr.DataTree, row: Any, name: str, common: str = "", whole: bool = True, band: bool = False
) -> str:
    """An estimate with its interval, and with the one between experiments if the row has it."""
    size, interval = amount(tree, row, name)
    if band:
        interval = f"band {interval}"
    if pd.notna(row.get(common)):
        interval += f"; between experiments {amount(tree, row, common, row[name])[1]}"
    return f"{with_unit(tree, size, whole)} ({interval})"


def reservations(row: Any, flags: str) -> str:
    said = ""
    if row["n_experiments"] > 1 and "n_clear" in row:
        said += f" It is clear in {row['n_clear']} of its {row['n_experiments']} experiments alone."
    if warnings := [text for flag, text in _WARNINGS.items() if flag in flags]:
        said += f" But it {joined(warnings)}."
    return said
