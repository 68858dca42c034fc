"""Giving a response of format version 3 or 4 what its release worked out when it was opened.

Nothing here may change, or saved responses would change their words and numbers.
"""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.results.response_groups import (
    TABLES,
    observed_curves,
    shown_dataset,
    treatment_hours,
)
from t2cd_bayes.support.wording import counted, joined

_CAVEATS = {
    3: "This response was saved by an earlier release, whose model shrank the groups together and "
    "filled in missing hours. Find it again before you publish it.",
    4: "This response was saved by an earlier release, in which a plate's handling, a group's "
    "place or its earlier course could pass for a response. Find it again before you publish it.",
}
_LIMITS = "the limits for convergence (R-hat 1.01, bulk effective size 400, 1% divergent)"


def _tables(saved: xr.Dataset) -> dict[str, pd.DataFrame]:
    tables = dict.fromkeys(TABLES, pd.DataFrame())
    for name, columns in json.loads(saved.attrs["columns"]).items():
        present = {x: saved[f"{name}.{x}"].values for x in columns if f"{name}.{x}" in saved}
        tables[name] = pd.DataFrame(present, columns=columns)
    return tables


def _wells(aligned: xr.Dataset) -> pd.DataFrame:
    groups = [*aligned["reference"].values.tolist(), *aligned["any_group"].values.tolist()]
    order = np.argsort([*map(groups.index, aligned["belongs_to"].values)], kind="stable")
    table = pd.DataFrame(aligned["level"].values[order].T, columns=aligned["well"].values[order])
    table.insert(0, "hours", aligned["time"].values, allow_duplicates=True)
    return table


def _converged(stats: xr.Dataset) -> bool:
    found = stats.attrs
    return bool(found["r_hat"] <= 1.01 and found["ess"] >= 400 and found["diverging"] <= 0.01)


def _run(stats: xr.Dataset, attrs: dict) -> str:
    versions = json.loads(attrs["versions"])
    return (
        f"NUTS (PyMC {versions['pymc']}, nutpie {versions['nutpie']}; {stats.sizes['chain']} "
        f"chains of {stats.sizes['draw']} draws; seed {attrs['seed']})"
    )


def _methods_3(aligned: xr.Dataset, stats: xr.Dataset, attrs: dict) -> Iterator[str]:
    comparison, knots = json.loads(aligned.attrs["comparison"]), aligned["hours"].values
    freedom = json.loads(attrs["specification"])["priors"]["response_noise"]["freedom"]
    divided = "divided by that baseline and " if aligned.attrs["relative"] else ""
    yield (
        f"Each well's change from its last readings before the treatment was {divided}smoothed to "
        f"{knots.size} times, from {knots[0]:.3g} to {knots[-1]:.3g} h after it. In a Bayesian "
        f"functional analysis of variance, the groups defined by {joined(comparison['group_by'])} "
        "had curves that were shrunk together, and wells strayed from them with correlated "
        f"Student-t noise ({freedom:g} degrees of freedom), whose mix of slow and fast parts was "
        "fitted to the replicates. Fast components counted less in judging the scales."
    )
    if aligned.sizes["experiment"] > 1:
        yield "Each experiment had its own mean curve, and its own effects about the common ones."
    if aligned.sizes["well"] > 96:
        yield "All but the 96 most discordant wells had their weights at the mode."
    yield (
        f"The scales were sampled with {_run(stats, attrs)}, and the curves drawn given them. The "
        f"chains {'met' if _converged(stats) else 'did not meet'} {_LIMITS}. A group was called "
        "clear if the simultaneous 90% credible band of its difference from "
        f"“{comparison['control']}” left zero."
    )
    if comparison["dose"]:
        yield (
            f"Hill curves in {comparison['dose']} were fitted to those differences and their "
            "covariance. EC50 was given only for a monotone response, and if its 90% interval lay "
            "within the doses."
        )


def _methods_4(aligned: xr.Dataset, stats: xr.Dataset, attrs: dict) -> Iterator[str]:
    comparison, bins = json.loads(aligned.attrs["comparison"]), aligned["hours"].values
    freedom = json.loads(attrs["specification"])["priors"]["response_scatter"]["freedom"]
    divided = "divided by that baseline and " if aligned.attrs["relative"] else ""
    yield (
        f"Each well's change from its last readings before the treatment was {divided}averaged in "
        f"{bins.size} bins, from {bins[0]:.3g} to {bins[-1]:.3g} h after it; bins without readings "
        "stayed missing. The curves were rotated into the principal components of the differences "
        "between replicates. The score of well w in component k was modelled as y[w, k] = m[c, k] "
        f"+ s[w, k] e, where c is its group (by {joined(comparison['group_by'])}) in its "
        f"experiment, e is Student-t with {freedom:g} degrees of freedom, and log s[w, k] sums "
        "terms for the component, the group and the well. The means m had wide priors and were not "
        "shrunk."
    )
    if comparison.get("within"):
        yield (
            f"Each group was compared with the control at the same {comparison['within']}, and an "
            f"interaction is that difference less the same at {comparison['level']}."
        )
    if aligned.sizes["experiment"] > 1:
        yield "A group's response is the mean of its differences in the experiments that had it."
    yield (
        f"The model was sampled with {_run(stats, attrs)}. The chains "
        f"{'met' if _converged(stats) else 'did not meet'} {_LIMITS}. A group was called clear if "
        f"the 90% credible band of its difference from “{comparison['control']}”, simultaneous "
        "over all hours and groups, left zero."
    )
    if aligned.sizes["hours_before"]:
        yield "The same comparison was made on the hours before the treatment."
    if comparison["dose"]:
        yield (
            f"Four-parameter Hill curves in {comparison['dose']} were fitted to the groups' "
            "estimates and their errors. The relative EC50 and the absolute IC50 were given only "
            "for a monotone response, and if their 90% intervals lay within the doses."
        )


def as_version_5(groups: dict[str, xr.Dataset], attrs: dict) -> dict[str, xr.Dataset]:
    """The groups of version 5, under the names that they have in a response alone."""
    aligned, stats = groups["aligned"], groups["sample_stats"]
    # Version 4 could save a response of version 3 again, so the draws must say which it is.
    version = 4 if "cell_mean" in groups["posterior"] else 3
    lead = (
        f"The response to the treatment at {treatment_hours(aligned)} was estimated from "
        f"{counted(aligned.sizes['well'])} with t2cd_bayes "
        f"{json.loads(attrs['versions'])['t2cd_bayes']}."
    )
    sentences = [_CAVEATS[3]]
    if version == 4:
        sentences = list(_methods_4(aligned, stats, attrs))
    elif "response_noise" in json.loads(attrs["specification"])["priors"]:
        sentences = list(_methods_3(aligned, stats, attrs))
    shown = shown_dataset(
        _tables(groups["tables"]),
        _wells(aligned),
        methods=" ".join([lead, *sentences]),
        caveat=_CAVEATS[version],
        converged=_converged(stats),
    )
    return groups | {"tables": shown, "observed_data": observed_curves(aligned)}
