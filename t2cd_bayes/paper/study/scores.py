"""Errors and coverage by scenario and method."""

import numpy as np
import pandas as pd


def with_errors(results: pd.DataFrame) -> pd.DataFrame:
    """Add ``*_error`` (estimate less truth) and ``*_covered`` (NaN without an interval)."""
    added = {}
    for name in ("tau", "d"):
        truth, low, high = (results[c] for c in (f"true_{name}", f"{name}_lo", f"{name}_hi"))
        added[f"{name}_error"] = results[name] - truth
        # An interval's end is often the true reading itself, but for rounding.
        covered = truth.between(low - 1e-5, high + 1e-5)
        added[f"{name}_covered"] = covered.astype(float).where(low.notna())
    return results.assign(**added)


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Mean absolute errors with their standard errors, mean errors in tau, and coverage."""
    rows = []
    errors = with_errors(results)
    for key, part in errors.groupby(["scenario", "method", "pool"], sort=False):
        tau, d, wandering = part["tau_error"], part["d_error"], part["true_d"] > 0.5
        # Series that share d share its error, so they count once in its standard error.
        distinct = part.drop_duplicates(["replicate", "true_d", "d"])["d_error"]
        rows.append(
            {
                **dict(zip(("scenario", "method", "pool"), key, strict=True)),
                "series": int(d.count()),
                "failed": int(d.isna().sum()),
                "tau_mae": tau.abs().mean(),
                "tau_mae_se": tau.abs().sem(),
                "tau_mae_high_d": tau[wandering].abs().mean(),
                "tau_bias_low_d": tau[~wandering].mean(),
                "tau_bias_high_d": tau[wandering].mean(),
                "d_mae": d.abs().mean(),
                "d_mae_se": (distinct if key[2] == "shared" else d).abs().sem(),
                "tau_coverage": part["tau_covered"].mean(),
                "d_coverage": part["d_covered"].mean(),
            }
        )
    return pd.DataFrame(rows)


def _shown(value: float, style: str, prefix: str = "") -> str:
    return "" if np.isnan(value) else prefix + format(value, style)


def markdown(summary: pd.DataFrame) -> str:
    """One table. In the multivariate scenario, a method's two rows are set side by side."""
    header = [
        "Scenario",
        "Method",
        "Series",
        "Error in tau (h)",
        "The same, d > 0.5",
        "Bias in tau, d < 0.5",
        "Bias in tau, d > 0.5",
        "Error in d",
        "Error in d, not pooled",
        "Covers tau",
        "Covers d",
    ]
    lines = [header, ["---"] * len(header)]
    for (scenario, method), rows in summary.groupby(["scenario", "method"], sort=False):
        alone, row = rows.iloc[0], rows.iloc[-1]
        lines.append(
            [
                scenario,
                method,
                f"{row.series}" + (f" (+{row.failed} failed)" if row.failed else ""),
                _shown(row.tau_mae, ".2f") + _shown(row.tau_mae_se, ".2f", " ± "),
                _shown(row.tau_mae_high_d, ".2f"),
                _shown(row.tau_bias_low_d, "+.2f"),
                _shown(row.tau_bias_high_d, "+.2f"),
                _shown(row.d_mae, ".3f") + _shown(row.d_mae_se, ".3f", " ± "),
                f"{alone.d_mae:.3f}" if len(rows) > 1 else "",
                _shown(row.tau_coverage, ".0%"),
                _shown(row.d_coverage, ".0%"),
            ]
        )
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
