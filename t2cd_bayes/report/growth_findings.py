"""How the groups, or the plates, differ in the landmarks of their growth, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from t2cd_bayes.plate import listed
from t2cd_bayes.results.growth_differences import growth_differences
from t2cd_bayes.results.landmark_table import TIMES
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.results.tree import ends_untreated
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
    spec, unit = (f".{time.digits}f", f" {time.name}") if row.quantity in TIMES else (".0f", "%")
    middle, low, high = (number(x, spec) for x in sizes)
    return f"{_TOPICS[row.quantity]} {middle}{unit} {way} ({low} to {high})"


def _sentence(rows: pd.DataFrame, time: TimeUnit) -> str:
    # The three times mostly say the same, so the last that is clear speaks for them.
    times = rows[rows["quantity"].isin(TIMES)].tail(1)
    shown = pd.concat([times, rows[~rows["quantity"].isin(TIMES)]])
    first, clauses = rows.iloc[0], [_clause(row, time) for row in shown.itertuples()]
    subject = f"“{first['group']}” ({counted(rows['n_wells'].max())})"
    return f"Against “{first['reference']}”, {subject} {joined(clauses)}."


def _nothing_clear(table: pd.DataFrame) -> str:
    others, references = table["group"].unique(), table["reference"].unique()
    against = f"“{references[0]}”" if len(references) == 1 else "its control"
    subject = f"None of {len(others)} groups differs"
    if len(others) == 1:
        subject = f"“{others[0]}” does not differ"
    topic = "the timing, rate or height of its growth"
    if (table["quantity"] == "nu").all():
        topic = "the size of its fluctuations"
    return f"{subject} clearly from {against} in {topic}."


def growth_findings(tree: xr.DataTree, wells: pd.DataFrame, time: TimeUnit) -> Iterator[str]:
    table = growth_differences(stored_table(tree, "landmarks"), time)
    if table.empty:
        return
    sds = (table["difference_hi"] - table["difference_lo"]) / (2 * ndtri(0.95))
    table["score"] = table["difference"].abs() / sds
    clear = table[table["score"] > -ndtri(_RISK / 2 / len(table))]
    order = clear.groupby("group")["score"].max().sort_values(ascending=False).index
    said = [_sentence(clear[clear["group"] == label], time) for label in order[:_MOST_GROUPS]]
    if others := [f"“{label}”" for label in order[_MOST_GROUPS:]]:
        said.append(f"These differ clearly too: {listed(others)}.")
    count = table["group"].nunique()
    if said and count > _MOST_GROUPS:
        verb = "differs" if len(order) == 1 else "differ"
        said = [" ".join([f"{len(order)} of {count} groups {verb} clearly.", *said])]
    said = said or [_nothing_clear(table)]
    if ends_untreated(tree):
        said[0] = f"Before the treatment: {said[0]}"
    if wells["censored"].any():
        said[-1] += " Wells that still grow are compared in their growth so far."
    yield from said
