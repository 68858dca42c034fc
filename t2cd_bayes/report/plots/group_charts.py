"""Charts of the groups' means, and of their differences."""

import numpy as np
import pandas as pd

from t2cd_bayes.report.plots import chart as c
from t2cd_bayes.report.plots.chart import LABELS, Chart

MOST_CONTRASTS = 15


def _forest(table: pd.DataFrame, name: str, label: str) -> list[c.Mark]:
    rows = -np.arange(len(table))
    return [
        c.segments(table[f"{name}_lo"], table[f"{name}_hi"], rows, rows, c.BLUE, label, 2.5),
        c.points(table[name], rows, c.BLUE, size=8.0),
    ]


def unpooled(wells: pd.DataFrame, name: str) -> list[pd.Series]:
    """Each well's own estimate and interval. A censored well has its last hour, and no d."""
    last = wells["fitted_to"] if name == "tau" else np.nan
    ends = ("", "_lo", "_hi")
    return [wells[f"{name}_unpooled{end}"].mask(wells["censored"], last) for end in ends]


def well_colours(wells: pd.DataFrame, name: str) -> list[tuple[np.ndarray, str, str]]:
    """Which wells to draw in which colour, with a label: a censored tau stands out."""
    late = wells["censored"].to_numpy(bool)
    kinds = (
        (~late, c.GREY, "wells, unpooled"),
        (late & (name == "tau"), c.ORANGE, "later than this"),
    )
    return [kind for kind in kinds if kind[0].any()]


def mean_charts(wells: pd.DataFrame, groups: pd.DataFrame) -> list[Chart]:
    groups, wells = groups[groups["n_wells"] > 0], wells[wells["pooled_in"] != ""]
    rows = -pd.Index(groups["group"]).get_indexer(wells["pooled_in"])
    rows = rows + 0.2 + 0.06 * (wells.groupby("pooled_in").cumcount().to_numpy() % 4)
    names = [f"{row.group} (n = {row.n_wells})" for row in groups.itertuples()]
    charts = []
    for name in ("tau", "d"):
        if groups[name].isna().all() and unpooled(wells, name)[0].isna().all():
            continue
        marks = [
            c.points(unpooled(wells, name)[0][chosen], rows[chosen], colour, label, 4.5)
            for chosen, colour, label in well_colours(wells, name)
        ]
        marks += _forest(groups, name, "pooled mean, 90% interval")
        charts.append(Chart(f"{name} by group", LABELS[name], "", marks, categories=names))
    return charts


def clarity(contrasts: pd.DataFrame) -> pd.Series:
    """Each difference over the width of its interval."""
    return contrasts["difference"].abs() / (contrasts["difference_hi"] - contrasts["difference_lo"])


def clearest(contrasts: pd.DataFrame, count: int) -> pd.DataFrame:
    """The rows of the pairs that differ most clearly, in tau or in d, in their own order."""
    ranked = contrasts.loc[clarity(contrasts).sort_values(ascending=False, kind="stable").index]
    return contrasts.merge(ranked[["group", "reference"]].drop_duplicates().head(count))


def contrast_charts(contrasts: pd.DataFrame) -> list[Chart]:
    if (contrasts := contrasts.dropna(subset="difference")).empty:
        return []
    charts, shown = [], clearest(contrasts, MOST_CONTRASTS)
    for name in ("tau", "d"):
        if (table := shown[shown["quantity"] == name]).empty:
            continue
        marks = [c.guide([0, 0], [1, -len(table)]), *_forest(table, "difference", "90% interval")]
        by_experiment = table.filter(regex="^difference:")
        if by_experiment.shape[1]:
            rows = np.repeat(0.25 - np.arange(len(table)), by_experiment.shape[1])
            marks.append(
                c.points(by_experiment.to_numpy().ravel(), rows, c.GREY, "each experiment", 5.0)
            )
        pairs = (table["group"] + " − " + table["reference"]).tolist()
        titles = f"Differences in {name}", f"difference in {LABELS[name]}", ""
        charts.append(Chart(*titles, marks, categories=pairs))
    return charts
