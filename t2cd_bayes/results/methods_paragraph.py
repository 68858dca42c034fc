"""How the plate was analysed, as a paragraph for a paper."""

import json
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from t2cd_bayes.results.convergence import MAX_DIVERGING, MAX_R_HAT, MIN_ESS
from t2cd_bayes.results.memory_checks import LEAST_FOR_D
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.results.tree import (
    events_by_experiment,
    group,
    pooling_of,
    specification_of,
    timelines_of,
)
from t2cd_bayes.results.well_table import flagged, well_table
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.time_units import TimeUnit
from t2cd_bayes.support.wording import counted, joined

_TERMS = {
    "drift": "a linear drift",
    "bend": "a smooth bend in the level",
    "noise_slope": "a trend in the size of the noise",
    "ar": "an autoregressive term",
    "ma": "a moving-average term",
}


def _growth(spec: Specification) -> Iterator[str]:
    rho = spec.priors["rho"]
    noise = "independent" if rho.fixed and rho.arguments[0] == 0 else "first-order autoregressive"
    yield f"The trend was a penalised cubic spline with {noise} noise of changing variance."
    if spec.transition == "sigmoid":
        yield (
            "The regimes' log densities were weighted by a logistic curve, "
            "which gives a generalised posterior."
        )
    elif top := spec.hyperparameters.get("top"):
        yield (
            f"For a curve that rose steadily, tau was spread over its top, from {top['first']:.0%} "
            "of its rise on, unless a sharp change in its noise raised the log likelihood by more "
            f"than {top['decisive']:g}."
        )


def _model(spec: Specification, version: str) -> Iterator[str]:
    trend = (
        ""
        if spec.transition == "none"
        else "a smooth trend followed, from an unknown time tau, by "
    )
    yield (
        f"Each well's readings were modelled as {trend}a fractionally integrated equilibrium with "
        "memory parameter d (Zhang, Griffin and Matteson, arXiv:2007.09417), using t2cd_bayes "
        f"{version} with the specification “{spec.name}”."
    )
    if trend:
        yield from _growth(spec)
    for state, text in (
        ("on", "The equilibrium had {}."),
        ("averaged", "Estimates were averaged over equilibria with and without {}."),
    ):
        if terms := [words for name, words in _TERMS.items() if spec.terms[name] == state]:
            yield text.format(joined(terms))


def _readings(tree: xr.DataTree, spec: Specification) -> Iterator[str]:
    verdicts, preparation = group(tree, "verdicts"), json.loads(tree.attrs["preparation"])
    interval, time = (
        float(verdicts["interval"].median()),
        TimeUnit.of(group(tree, "plate")["time"].values),
    )
    apart = f"{60 * interval:.3g} min" if time.name == "h" else time.text(interval)
    yield f"In a typical well, readings were {apart} apart."
    if spec.transition == "none":
        hours = group(tree, "prepared")["time"]
        span = [float(hours.min("slot").median()), float(hours.max("slot").median())]
        yield f"Those from {time.text(span, ' to ')} were fitted."
    if "first_candidate" in verdicts:
        span = [float(verdicts[f"{end}_candidate"].median()) for end in ("first", "last")]
        yield f"There tau could lie between {time.text(span, ' and ')}."
    if (sd := float(tree["prepared"]["instrument_sd"].max())) > 0:
        how = "estimated from all of a file's wells" if spec.instrument_sd == "auto" else "given"
        doubt = spec.hyperparameters["instrument"]["sigma"]
        yield (
            f"The readings carried the instrument's white noise, whose sd was {how} ({sd:.2g}). "
            f"Each well's own could differ from that by about {doubt:.0%}."
        )
    if count := int((verdicts["n_disturbances"] > 0).sum()):
        yield f"A step, noisy hours or a regular cycle were taken out of {counted(count)}."
    if preparation["window"]:
        yield "Only readings from {:g} to {:g} h were used.".format(*preparation["window"])
    for span in preparation["exclude"]:
        yield "Readings from {:g} to {:g} h were excluded.".format(*span)
    masked = "Isolated spikes were masked, and missing" if spec.spike_threshold else "Missing"
    yield f"{masked} readings were integrated out, not interpolated."
    events = [
        time.text(times, " and ") + (f" in {name}" if name else "")
        for name, times in events_by_experiment(tree).items()
        if times
    ]
    if events:
        how = "detected" if spec.events == "auto" else "specified"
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
    if "events" in tree["prepared"]:
        yield (
            "The trend could jump at an event within the fitted hours, and the next "
            f"{spec.recovery:g} h were left out."
        )


def _pooling(tree: xr.DataTree, spec: Specification, wells: pd.DataFrame) -> Iterator[str]:
    if "pool_stats" not in tree.children:
        return
    pooling, posterior = pooling_of(tree), group(tree, "posterior")
    columns, count = pooling["group_by"], counted((wells["pooled_in"] != "").sum())
    within = f"within groups defined by {joined(columns)}" if columns else "across wells"
    if pooling["pool"] == "shared":
        how = f"d was shared {within}, and each well kept its own tau"
    else:
        which = "d and tau were" if "group_tau" in posterior else "d was"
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
    if (wells["pooled_in"] == "").any():
        yield (
            "Wells that were empty, faulty, copies, unlike their replicates or without a group "
            "were not pooled."
        )
    if short := int(tree["pooling"]["lacks_d"].sum()) - late:
        yield (
            f"With a poor fit or under {LEAST_FOR_D} settled readings, {counted(short)} informed "
            "only tau."
        )


def methods(tree: xr.DataTree) -> str:
    wells = well_table(tree)
    spec, versions = specification_of(tree), json.loads(tree.attrs["versions"])
    grew = wells[wells["grew"]]
    sampling = (
        "The spline, the equilibrium's parameters and tau were integrated out; the other "
        f"parameters were sampled with NUTS (PyMC {versions['pymc']}, nutpie {versions['nutpie']}; "
        f"{spec.chains} chains of {spec.draws} draws; seed {tree.attrs['seed']}), and the rest "
        "were then drawn from their conditional distributions. Where distant values of tau were "
        "plausible, each stretch had its own run, and the runs were weighted by their evidence."
    )
    checks = (
        f"Convergence required a rank-normalised R-hat of at most {MAX_R_HAT} and a bulk effective "
        f"sample size of at least {MIN_ESS} for tau, d and every sampled parameter, with at most "
        f"{MAX_DIVERGING:.0%} of draws divergent; {(~flagged(grew, 'not_converged')).sum()} of the "
        f"{counted(len(grew))} that grew met this. Estimates are posterior medians with 90% "
        "equal-tailed intervals."
    )
    if "chains" not in tree.children:
        sampling = (
            "Each well's posterior was integrated on a grid, and then drawn from with the seed "
            f"{tree.attrs['seed']}."
        )
        checks = "Estimates are posterior medians with 90% equal-tailed intervals."
    landmarks = []
    if compared := set(stored_table(tree, "landmarks").dropna(subset="difference")["quantity"]):
        which = "nu" if compared == {"nu"} else "their landmarks and nu"
        landmarks.append(
            f"Groups were compared in {which} by a normal hierarchical model, which "
            "allowed for each well's own error and for experiments."
        )
    model = list(_model(spec, versions["t2cd_bayes"]))
    if count := int(flagged(wells, "no_change_point").sum()):
        model.append(f"With no change point, {counted(count)} had only the equilibrium.")
    return " ".join(
        [*model, *_readings(tree, spec), sampling, *_pooling(tree, spec, wells), *landmarks, checks]
    )
