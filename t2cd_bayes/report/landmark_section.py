"""The groups' landmarks as the report's two tables, with a row for each group."""

from typing import Any

import pandas as pd

from t2cd_bayes.results.growth_differences import growth_differences
from t2cd_bayes.results.landmark_table import TIMES
from t2cd_bayes.support.time_units import HOURS

# The heading of an estimate, and of a difference.
_HEADINGS = {
    "lag": ("Lag ends (h)", "Lag ends (h)"),
    "half_rise_time": ("Half rise (h)", "Half rise (h)"),
    "plateau_time": ("Plateau (h)", "Plateau (h)"),
    "max_rate": ("Top rate per h", "Top rate (%)"),
    "peak_level": ("Peak level", "Peak level (%)"),
    "nu": ("nu", "nu (%)"),
}


def _cells(rows: pd.DataFrame, quantities: list[str]) -> list[dict[Any, Any]]:
    cells = rows.set_index("quantity").reindex(quantities)
    return cells.assign(is_time=cells.index.isin(TIMES)).to_dict("records")


def landmark_section(landmarks: pd.DataFrame) -> dict[str, list] | None:
    known = landmarks.dropna(subset="estimate")
    if known.empty:
        return None
    quantities = [name for name in _HEADINGS if name in known["quantity"].values]
    pairs = growth_differences(landmarks, HOURS).groupby(["group", "reference"], sort=False)
    return {
        "headings": [_HEADINGS[name][0] for name in quantities],
        "relative_headings": [_HEADINGS[name][1] for name in quantities],
        "estimates": [
            (label, rows["n_wells"].max(), _cells(rows, quantities))
            for label, rows in known.groupby("group", sort=False)
        ],
        "differences": [(*pair, _cells(rows, quantities)) for pair, rows in pairs],
    }
