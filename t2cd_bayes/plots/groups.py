"""Charts across wells: the groups, their contrasts, and the MLE against the posterior."""

import numpy as np
import pandas as pd

from t2cd_bayes.plots import chart as c
from t2cd_bayes.plots.chart import Chart
from t2cd_bayes.plots.wells import D

_LABELS = {"d": D, "tau": "tau (h)"}
MOST_CONTRASTS = 15


def _forest(table: pd.DataFrame, name: str, label: str) -> list[c.Mark]:
    rows = -np.arange(len(table))
    return [
        c.segments(table[f"{name}_lo"], table[f"{name}_hi"], rows, rows, c.BLUE, label, 2.5),
        c.points(table[name], rows, c.BLUE, size=8.0),
    ]


def group_charts(summary: pd.DataFrame, groups: pd.DataFrame) -> list[Chart]:
    groups = groups[groups["n_wells"] > 0]
    wells = summary[summary["pooled_in"] != ""]
    rows = -pd.Index(groups["group"]).get_indexer(wells["pooled_in"])
    rows = rows + 0.18 + 0.06 * (np.arange(len(wells)) % 4)
    return [
        Chart(
            f"Mean {name} of each group",
            _LABELS[name],
            "",
            [
                c.points(wells[own], rows, c.GREY, label, 4.0),
                *_forest(groups, name, "group, 90% interval"),
            ],
            categories=groups["group"].tolist(),
        )
        for name, own, label in (
            ("d", "d_unpooled", "wells, before pooling"),
            ("tau", "tau", "wells"),
        )
    ]


def clearest(contrasts: pd.DataFrame, count: int) -> pd.DataFrame:
    """The rows of the pairs whose difference in d is clearest, in their own order."""
    in_d = contrasts[contrasts["quantity"] == "d"]
    clarity = in_d["difference"].abs() / (in_d["difference_hi"] - in_d["difference_lo"])
    pairs = in_d.loc[clarity.nlargest(count).index, ["group", "reference"]]
    return contrasts.merge(pairs)


def contrast_charts(contrasts: pd.DataFrame) -> list[Chart]:
    charts = []
    for name, table in clearest(contrasts, MOST_CONTRASTS).groupby("quantity"):
        marks = [c.guide([0, 0], [1, -len(table)]), *_forest(table, "difference", "90% interval")]
        pairs = (table["group"] + " − " + table["reference"]).tolist()
        charts.append(
            Chart(
                f"Differences in {name}",
                f"difference in {_LABELS[name]}",
                "",
                marks,
                categories=pairs,
            )
        )
    return charts


def mle_charts(summary: pd.DataFrame) -> list[Chart]:
    charts = []
    wells = summary[summary["mle_d_inside"].notna() & ~summary["flags"].str.contains("no_growth")]
    for name in ("tau", "d"):
        mle, inside = wells[f"mle_{name}"], wells[f"mle_{name}_inside"].to_numpy(bool)
        span = c.limits(mle, wells[f"{name}_lo"], wells[f"{name}_hi"])
        marks = [
            c.guide(span, span),
            c.segments(
                mle, mle, wells[f"{name}_lo"], wells[f"{name}_hi"], c.PALE, "90% interval", 1.0
            ),
            c.points(
                mle[inside], wells[name][inside], c.BLUE, f"MLE inside it ({inside.sum()})", 5.0
            ),
            c.points(
                mle[~inside], wells[name][~inside], c.ORANGE, f"outside ({(~inside).sum()})", 5.0
            ),
        ]
        label = _LABELS[name]
        charts.append(
            Chart(
                f"{name}: MLE and posterior",
                f"MLE of {label}",
                f"posterior of {label}",
                marks,
                span,
                span,
            )
        )
    return charts
