"""The methods paragraph of a fit of format versions 1 to 4, with the limits of its release."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from t2cd_bayes.results.tree import events_by_experiment, group, pooling_of, timelines_of
from t2cd_bayes.results.well_table import flagged, well_table
from t2cd_bayes.support.time_units import TimeUnit
from t2cd_bayes.support.wording import counted, joined

type Settings = dict[str, Any]

_TERMS = {
    "drift": "a linear drift",
    "noise_slope": "a trend in the size of the noise",
    "ar": "an autoregressive term",
    "ma": "a moving-average term",
}

_MOST_DIVERGENT = {2: "5%", 3: "1%", 4: "1%"}
_ESTIMATES = "Estimates are posterior medians with 90% equal-tailed intervals."
_NOT_POOLED = {
    2: "Wells with no growth, no equilibrium, no convergence or no group were not pooled.",
    3: "Wells that were empty, collapsed, unconverged or without a group were not pooled.",
    4: "Wells that were empty, collapsed or unconverged, or had no change point or no group, were "
    "not pooled.",
}


def _model(spec: Settings, version: int, release: str) -> Iterator[str]:
    yield (
        "Each well's readings were modelled as a smooth trend followed, from an unknown time tau, "
        "by a fractionally integrated equilibrium with memory parameter d (Zhang, Griffin and "
        f"Matteson, arXiv:2007.09417), using t2cd_bayes {release} with the "
        f"specification “{spec['name']}”."
    )
    noise = "independent" if spec["priors"]["rho"] == 0 else "first-order autoregressive"
    changing = "smoothly changing" if version == 1 else "changing"
    yield f"The trend was a penalised cubic spline with {noise} noise of {changing} variance."
    for state, text in (
        ("on", "The equilibrium had {}."),
        ("averaged", "Estimates were averaged over equilibria with and without {}."),
    ):
        if terms := [words for name, words in _TERMS.items() if spec["terms"].get(name) == state]:
            yield text.format(joined(terms))
    if spec["transition"] == "sigmoid":
        yield (
            "The regimes' log densities were weighted by a logistic curve, "
            "which gives a generalised posterior."
        )
    if spec["priors"].get("top"):
        yield "The prior for tau favoured times at which the curve was near its top."
    if spec["priors"].get("top") and version == 4:
        yield "An opening spike was left out, as were the readings from a step after the top on."
    if spec["priors"].get("wander"):
        yield "A prior favoured equilibria that wander little relative to the well's range."


def _readings(tree: xr.DataTree, spec: Settings, version: int) -> Iterator[str]:
    verdicts, preparation = group(tree, "verdicts"), json.loads(tree.attrs["preparation"])
    first, last, interval = (
        float(verdicts[name].median()) for name in ("first_candidate", "last_candidate", "interval")
    )
    time = TimeUnit.of(group(tree, "plate")["time"].values)
    apart = f"{60 * interval:.3g} min" if time.name == "h" else time.text(interval)
    between = time.text([first, last], " and ")
    if version <= 2:
        apart, between = f"{60 * interval:.3g} min", f"{first:.3g} and {last:.3g} h"
    if version == 1:
        yield f"Readings were about {apart} apart, and tau was sought between about {between}."
    else:
        yield (
            f"In a typical well, readings were {apart} apart, and tau was sought between {between}."
        )
    if preparation["window"]:
        yield "Only readings from {:g} to {:g} h were used.".format(*preparation["window"])
    for span in preparation["exclude"]:
        yield "Readings from {:g} to {:g} h were excluded.".format(*span)
    masked = (
        "Isolated spikes were masked, and missing"
        if spec["preparation"]["spike_threshold"]
        else "Missing"
    )
    yield f"{masked} readings were integrated out, not interpolated."
    events = [
        time.text(times, " and ") + (f" in {name}" if name else "")
        for name, times in events_by_experiment(tree).items()
        if times
    ]
    if events:
        how = "detected" if spec["preparation"]["events"] == "auto" else "specified"
        yield f"Handling of the plate was {how} at {'; '.join(events)}."
    timelines = timelines_of(tree)
    ends = [
        time.text(line.end) + (f" in {name}" if name else "")
        for name, line in timelines.items()
        if line.end is not None
    ]
    if ends:
        yield (
            f"All wells were fitted up to {'; '.join(ends)}: the treatment, or an earlier event by "
            "which most of them had levelled off."
        )
    if events and version == 2:
        yield (
            "A well's fit ended at such an event if the well had settled by then, or never "
            "recovered from it; otherwise its trend could jump there, and the next "
            f"{spec['preparation']['recovery']:g} h were left out."
        )
    elif "events" in tree["prepared"]:
        yield (
            "The trend could jump at an event within the fitted hours, and the next "
            f"{spec['preparation']['recovery']:g} h were left out."
        )


def _pooling(tree: xr.DataTree, spec: Settings, wells: pd.DataFrame, version: int) -> Iterator[str]:
    if "pool_stats" not in tree.children:
        return
    pooling, posterior = pooling_of(tree), group(tree, "posterior")
    columns, count = pooling["group_by"], counted((wells["pooled_in"] != "").sum())
    within = f"within groups defined by {joined(columns)}" if columns else "across wells"
    if pooling["pool"] == "shared":
        how = f"d was shared {within}, and each well kept its own tau"
    else:
        # Before tau was hierarchical, a fit had no spread for it.
        which = "d and tau were" if "tau_spread" in posterior else "d was"
        how = f"{which} partially pooled {within}, with normal variation between wells"
    batch = ", with a shift for each experiment" if "batch" in posterior else ""
    yield f"In a second stage, over the likelihoods of {count}, {how}{batch}."
    if "experiment_d" in posterior or "experiment_tau" in posterior:
        yield "Each experiment had its own effects, normal about the common ones that are reported."
    if "between_groups" in posterior or "tau_between_groups" in posterior:
        yield "The groups' means were shrunk together by a hierarchical prior."
    if late := (wells["censored"] & (wells["pooled_in"] != "")).sum():
        yield f"For {counted(late)} still growing at the end, tau was right-censored."
    if formulas := pooling["formulas"]:
        yield f"The means followed {joined(f'“{text}”' for text in formulas)}."
    if {spec["terms"].get(name, "off") for name in ("ar", "ma")} != {"off"}:
        yield "The wells of an experiment shared their short-memory terms."
    if (wells["pooled_in"] == "").any():
        yield _NOT_POOLED[version]
    if short := int(tree["pooling"]["lacks_d"].sum()) - late:
        yield f"With under 20 readings after tau, {counted(short)} informed only tau."


def _first_checks(tree: xr.DataTree, wells: pd.DataFrame) -> Iterator[str]:
    """What version 1 said after the sampler."""
    if "pool_stats" in tree.children:
        pooling = pooling_of(tree)
        columns = " and ".join(pooling["group_by"])
        within = f"within groups defined by {columns}" if columns else "across wells"
        how = "partially pooled" if pooling["pool"] == "partial" else "shared"
        batch = ", with a shift for each experiment" if "batch" in tree["posterior"] else ""
        yield f"d was {how} {within}{batch}, leaving out wells with no growth or no equilibrium."
    fitted = wells[wells["status"] != "skipped"]
    yield (
        f"Of {counted(len(fitted))} fitted, {(~flagged(fitted, 'not_converged')).sum()} reached "
        f"R-hat ≤ 1.01 and an effective sample size of at least 400 for tau and d. {_ESTIMATES}"
    )


def methods(tree: xr.DataTree, version: int) -> str:
    wells = well_table(tree)
    spec = {"terms": {}} | json.loads(tree.attrs["settings"])
    versions = json.loads(tree.attrs["versions"])
    grew = wells[wells["grew"]]
    chains, draws = spec["sampler"]["chains"], spec["sampler"]["draws"]
    sampling = (
        "The spline, the equilibrium's parameters and tau were integrated out; the other "
        f"parameters were sampled with NUTS (PyMC {versions['pymc']}, nutpie {versions['nutpie']}; "
        f"{chains} chains of {draws} draws; seed {tree.attrs['seed']}), and the rest "
        "were then drawn from their conditional distributions."
    )
    model = list(_model(spec, version, versions["t2cd_bayes"]))
    readings = _readings(tree, spec, version)
    if version == 1:
        return " ".join([*model[:2], *readings, *model[2:], sampling, *_first_checks(tree, wells)])
    sampling += (
        " Where distant values of tau were plausible, each stretch had its own run, and the runs "
        "were weighted by their evidence."
    )
    checks = (
        "Convergence required a rank-normalised R-hat of at most 1.01 and a bulk effective "
        "sample size of at least 400 for tau, d and every sampled parameter, with at most "
        f"{_MOST_DIVERGENT[version]} of draws divergent; {(~flagged(grew, 'not_converged')).sum()} "
        f"of the {counted(len(grew))} that grew met this. {_ESTIMATES}"
    )
    return " ".join([*model, *readings, sampling, *_pooling(tree, spec, wells, version), checks])
