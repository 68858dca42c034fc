"""The report's sentences: findings, what the flags mean, and a methods paragraph."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plots.groups import clearest
from t2cd_bayes.result.tree import group, pooling_of, specification_of

_MOST_COMPARISONS = 6

# In the order in which they are shown.
FLAG_MEANINGS = {
    "skipped": ("Skipped", "These wells could not be fitted. Each one's panel says why."),
    "not_converged": (
        "Did not converge",
        "Do not use their estimates. Narrow the range of tau, or ask for more draws.",
    ),
    "no_equilibrium": (
        "No equilibrium",
        "They are still growing or are collapsing, so tau and d "
        "describe no plateau. They are not pooled.",
    ),
    "no_growth": (
        "No growth",
        "They look empty or dead. Their tau and d mean nothing, and they are not pooled.",
    ),
    "poor_fit": (
        "Poor fit",
        "The residuals show something that the model lacks, so the intervals may "
        "be too narrow. Look for a disturbance.",
    ),
    "pool_conflict": (
        "At odds with their group",
        "Their own d is far from the pooled one. Check the layout.",
    ),
    "two_change_points": (
        "Two change points",
        "An early and a late tau are both plausible, and the interval spans both.",
    ),
    "tau_at_event": (
        "tau rests on an event",
        "Their tau may tell when the plate was handled, and not when they settled.",
    ),
    "tau_at_bound": (
        "tau at the edge of its range",
        "The change may lie outside the range. Widen it.",
    ),
    "d_at_bound": ("d at its limit", "Read d as that value or beyond."),
    "coarse_values": (
        "Coarse readings",
        "Rounding is about as large as the fluctuations, which lowers d.",
    ),
}


def _wells(count: int) -> str:
    return f"{count} well" + ("" if count == 1 else "s")


def _probability(p: float) -> str:
    return "over 0.99" if p > 0.99 else f"{p:.2f}"


def _comparison(in_d: pd.Series, in_tau: pd.Series) -> str:
    row = in_d
    first, second, p = f"“{row['group']}”", f"“{row['reference']}”", row["p_positive"]
    size = row[["difference", "difference_lo", "difference_hi"]].to_numpy(float)
    timing = in_tau[["difference", "difference_lo", "difference_hi"]].to_numpy(float)
    if size[0] < 0:
        first, second, p, size, timing = second, first, 1 - p, -size[[0, 2, 1]], -timing[[0, 2, 1]]
    interval = f"90% interval {size[1]:.2f} to {size[2]:.2f}"
    if size[1] > 0:
        sentence = (
            f"{first} has a longer memory than {second}: its d is higher by {size[0]:.2f} "
            f"({interval}; probability {_probability(p)})."
        )
    else:
        sentence = (
            f"There is no clear difference in d between {first} and "
            f"{second}: {size[0]:.2f} ({interval})."
        )
    if timing[1] * timing[2] > 0:
        low, high = np.sort(np.abs(timing[1:]))
        when = "later" if timing[0] > 0 else "earlier"
        return (
            f"{sentence} {first} settles {abs(timing[0]):.1f} h {when} ({low:.1f} to {high:.1f} h)."
        )
    return f"{sentence} They show no clear difference in when they settle."


def findings(summary: pd.DataFrame, contrasts: pd.DataFrame, group_by: list[str]) -> list[str]:
    counts = summary["status"].value_counts()
    ok, flagged, skipped = (int(counts.get(name, 0)) for name in ("ok", "flagged", "skipped"))
    sentences = [
        f"{ok} of {_wells(len(summary))} passed every check; {flagged} flagged, {skipped} skipped."
    ]
    sound = summary[summary["status"] == "ok"]
    if ok == 1:
        well = sound.iloc[0]
        sentences.append(
            f"{well['well']} settles at {well['tau']:.1f} h (90% interval {well['tau_lo']:.1f} to "
            f"{well['tau_hi']:.1f} h), with d = {well['d']:.2f} "
            f"({well['d_lo']:.2f} to {well['d_hi']:.2f})."
        )
    elif ok:
        tau, d = (sound[name].quantile([0.5, 0, 1]).tolist() for name in ("tau", "d"))
        sentences.append(
            "The wells that passed typically settle at {:.1f} h (from {:.1f} to {:.1f} h), with a "
            "memory d of {:.2f} (from {:.2f} to {:.2f}).".format(*tau, *d)
        )
    if len(contrasts):
        shown = clearest(contrasts, _MOST_COMPARISONS)
        lead = f"By {' and '.join(group_by)}: "
        if len(shown) < len(contrasts):
            sentences.append(
                f"{lead}of {len(contrasts) // 2} pairs of groups, these differ most clearly in d. "
                "Among so many pairs, some will differ by chance."
            )
            lead = ""
        sentences += [
            lead + _comparison(shown.iloc[i], shown.iloc[i + 1]) for i in range(0, len(shown), 2)
        ]
    return sentences


def methods(tree: xr.DataTree, summary: pd.DataFrame) -> str:
    spec, pooling, versions = (
        specification_of(tree),
        pooling_of(tree),
        json.loads(tree.attrs["versions"]),
    )
    verdicts, preparation = group(tree, "verdicts"), json.loads(tree.attrs["preparation"])
    first, last, interval = (
        float(verdicts[name].median()) for name in ("first_candidate", "last_candidate", "interval")
    )
    rho = spec.priors["rho"]
    noise = "independent" if rho.fixed and rho.arguments[0] == 0 else "first-order autoregressive"
    parts = [
        "Each well's readings were modelled as a smooth trend followed, from an unknown time tau, "
        "by a fractionally integrated equilibrium with memory parameter d (Zhang, Griffin and "
        f"Matteson, arXiv:2007.09417), using t2cd_bayes {versions['t2cd_bayes']} with the "
        f"specification “{spec.name}”.",
        f"The trend was a penalised cubic spline with {noise} noise of smoothly changing variance.",
        f"Readings were about {60 * interval:.3g} min apart, and tau was sought "
        f"between about {first:.3g} and {last:.3g} h.",
    ]
    if preparation["window"]:
        parts.append("Only readings from {:g} to {:g} h were used.".format(*preparation["window"]))
    parts += [
        "Readings from {:g} to {:g} h were excluded.".format(*span)
        for span in preparation["exclude"]
    ]
    masked = "Isolated spikes were masked, and missing" if spec.spike_threshold else "Missing"
    parts.append(f"{masked} readings were integrated out, not interpolated.")
    if spec.transition == "sigmoid":
        parts.append(
            "The regimes' log densities were weighted by a logistic curve, "
            "which gives a generalised posterior."
        )
    if "wander" in spec.conjugate:
        parts.append("A prior favoured equilibria that wander little relative to the well's range.")
    parts.append(
        "The spline, the equilibrium's parameters and tau were "
        "integrated out; the other parameters "
        f"were sampled with NUTS (PyMC {versions['pymc']}, nutpie "
        f"{versions['nutpie']}; {spec.chains} "
        f"chains of {spec.draws} draws; seed {tree.attrs['seed']}), and the rest were then drawn "
        "from their conditional distributions."
    )
    if "pool_stats" in tree.children:
        within = (
            f"within groups defined by {' and '.join(pooling['group_by'])}"
            if pooling["group_by"]
            else "across wells"
        )
        how = "partially pooled" if pooling["pool"] == "partial" else "shared"
        batch = ", with a shift for each experiment" if "batch" in tree["posterior"] else ""
        parts.append(
            f"d was {how} {within}{batch}, leaving out wells with no growth or no equilibrium."
        )
    fitted = summary[summary["status"] != "skipped"]
    converged = int((~fitted["flags"].str.contains("not_converged")).sum())
    parts.append(
        f"Of {_wells(len(fitted))} fitted, {converged} reached R-hat "
        "≤ 1.01 and an effective sample "
        "size of at least 400 for tau and d. Estimates are posterior "
        "medians with 90% equal-tailed intervals."
    )
    return " ".join(parts)
