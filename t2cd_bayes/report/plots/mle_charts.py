"""The paper's estimates against the posterior. Neither is pooled."""

import pandas as pd

from t2cd_bayes.report.plots import chart as c
from t2cd_bayes.report.plots.chart import LABELS, Chart


def mle_charts(every: pd.DataFrame) -> list[Chart]:
    charts = []
    for name in ("tau", "d"):
        wells = every[every[f"mle_{name}_inside"].notna() & every["grew"]]
        if wells.empty:
            continue
        mle, inside = wells[f"mle_{name}"], wells[f"mle_{name}_inside"].to_numpy(bool)
        median, low, high = (wells[f"{name}_unpooled{end}"] for end in ("", "_lo", "_hi"))
        span, label = c.limits(mle, low, high), LABELS[name]
        marks = [
            c.guide(span, span),
            c.segments(mle, mle, low, high, c.PALE, "90% interval", 1.0),
            c.points(mle[inside], median[inside], c.BLUE, f"MLE inside it ({inside.sum()})", 5.0),
            c.points(mle[~inside], median[~inside], c.ORANGE, f"outside ({(~inside).sum()})", 5.0),
        ]
        titles = f"{name}: MLE and posterior", f"MLE of {label}", f"unpooled posterior of {label}"
        charts.append(Chart(*titles, marks, span, span))
    return charts
