"""How the groups, or the plates, differ in the landmarks of their growth, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from t2cd_bayes.plate import listed
from t2cd_bayes.results.landmark_table import TIMES
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.support.time_units import TimeUnit
from t2cd_bayes.support.wording import counted, joined, number

# A sentence is given to this many groups, and the table has the rest.
_MOST_GROUPS = 3
_TOPICS = {
    "lag": "starts to rise",
    "half_rise_time": "makes half of its rise",
    "plateau_time": "reaches its plateau",
    "max_rate": "has a top rate",
    "peak_level": "peaks",
    "nu": "has fluctuations",
}
_WAYS = {"nu": ("smaller", "larger"), **dict.fromkeys(TIMES, ("earlier", "later"))}
# Of many differences, some leave zero by chance. Together, those that are stated have this risk.
_RISK = 0.1


def _clause(row: Any, time: TimeUnit) -> str:
    values = np.array([row.difference, row.difference_lo, row.difference_hi])
    way = _WAYS.get(row.quantity, ("lower", "higher"))[int(values[0] > 0)]
    sizes = values if values[0] > 0 else -values[[0, 2, 1]]
    if row.quantity in TIMES:
        middle, low, high = (number(time.per_hour * x, f".{time.digits}f") for x in sizes)
        return f"{_TOPICS[row.quantity]} {middle} {time.name} {way} ({low} to {high})"
    middle, low, high = (number(100 * x / abs(row.of_reference), ".0f") for x in sizes)
    return f"{_TOPICS[row.quantity]} {middle}% {way} ({low} to {high})"


def _sentence(rows: pd.DataFrame, time: TimeUnit) -> str:
    # The three times mostly say the same, so the last that is clear speaks for them.
    times = rows[rows["quantity"].isin(TIMES)].tail(1)
    shown = pd.concat([times, rows[~rows["quantity"].isin(TIMES)]])
    first, clauses = rows.iloc[0], [_clause(row, time) for row in shown.itertuples()]
    subject = f"“{first['group']}” ({counted(rows['n_wells'].max())})"
    return f"Against “{first['reference']}”, {subject} {joined(clauses)}."


def growth_differences(tree: xr.DataTree, time: TimeUnit) -> Iterator[str]:
    table = stored_table(tree, "landmarks")
    estimates = table.set_index(["group", "quantity"])["estimate"]
    if (table := table.dropna(subset="difference")).empty:
        return
    table["of_reference"] = estimates[
        list(zip(table["reference"], table["quantity"], strict=True))
    ].values
    sds = (table["difference_hi"] - table["difference_lo"]) / (2 * ndtri(0.95))
    table["score"] = table["difference"].abs() / sds
    clear = table[table["score"] > -ndtri(_RISK / 2 / len(table))]
    order = clear.groupby("group")["score"].max().sort_values(ascending=False).index
    for label in order[:_MOST_GROUPS]:
        yield _sentence(clear[clear["group"] == label], time)
    if len(order) > _MOST_GROUPS:
        yield f"These differ clearly in their growth too: {listed(order[_MOST_GROUPS:])}."
    if len(order):
        return
    others, references = table["group"].unique(), table["reference"].unique()
    against = f"“{references[0]}”" if len(references) == 1 else "its control"
    subject = (
        f"“{others[0]}” does not differ"
        if len(others) == 1
        else f"None of {len(others)} groups differs"
    )
    yield f"{subject} clearly from {against} in the timing, rate or height of its growth."
