"""What the plate shows, in sentences. Each one says how many wells it rests on."""

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import split_names
from t2cd_bayes.preparation.timeline import Timeline
from t2cd_bayes.report.compared import compared, worded
from t2cd_bayes.result.tree import events_by_experiment, group, timelines_of
from t2cd_bayes.result.well_table import flagged
from t2cd_bayes.time_units import TimeUnit
from t2cd_bayes.wording import counted, joined, number

# Beyond these, a well that settled may still not speak for the plate.
_DOUBTS = {
    "tau": ("poor_fit", "pool_conflict", "tau_at_bound", "tau_at_event"),
    "d": ("poor_fit", "pool_conflict", "coarse_values", "d_undetermined", "d_at_bound"),
}
_LEFT_OUT = {
    "no_growth": "did not grow",
    "no_change_point": "showed no change point",
    "no_equilibrium": "reached no equilibrium",
    "not_converged": "did not converge",
}
_LIMITS = {
    "tau_at_event": "tau rests on the handling of the plate in {}",
    "d_undetermined": "the readings are too few to determine d in {}",
}


def _census(wells: pd.DataFrame) -> str:
    left, late = wells[~wells["settled"] & ~wells["censored"]], wells["censored"].sum()
    reasons = [f"{late} {'was' if late == 1 else 'were'} still growing at the end"] if late else []
    for flag, text in _LEFT_OUT.items():
        marked = flagged(left, flag)
        reasons += [f"{marked.sum()} {text}"] if marked.any() else []
        left = left[~marked]
    reasons += [f"{len(left)} could not be fitted"] if len(left) else []
    sentence = f"{wells['settled'].sum()} of {counted(len(wells))} grew and settled"
    sentence += f"; {joined(reasons)}." if reasons else "."
    settled = wells[wells["settled"]]
    limits = [
        text.format(count)
        for flag, text in _LIMITS.items()
        if (count := flagged(settled, flag).sum())
    ]
    return f"{sentence} But of those that settled, {joined(limits)}." if limits else sentence


def _typical(wells: pd.DataFrame, name: str, time: TimeUnit) -> str:
    settled = wells[wells["settled"]]
    sound, (factor, spec, unit) = settled[~flagged(settled, *_DOUBTS[name])], worded(name, time)
    if sound.empty:
        return f"A flag puts {name} in doubt in every one that settled."
    which = f" whose {name} no flag puts in doubt" if len(sound) < len(settled) else ""
    if len(sound) == 1:
        well = sound.iloc[0]
        middle, low, high = (number(factor * well[name + end], spec) for end in ("", "_lo", "_hi"))
        verb = "settles at" if name == "tau" else "has d ="
        subject = f"{well['well']}, the only one{which}," if which else well["well"]
        return f"{subject} {verb} {middle}{unit} (90% interval {low} to {high}{unit})."
    middle, low, high = (number(factor * x, spec) for x in sound[name].quantile([0.5, 0, 1]))
    own = (sound[name] == sound[f"{name}_unpooled"]).all()
    pooled = "pooled " if (sound["pooled_in"] != "").all() and not own else ""
    return (
        f"The median {pooled}{name} is {middle}{unit} in the {len(sound)} wells{which} "
        f"(from {low} to {high}{unit})."
    )


def _one_stretch(name: str, line: Timeline, wells: pd.DataFrame, time: TimeUnit) -> str:
    first, last = wells["fitted_from"].min(), wells["fitted_to"].max()
    lead = f"In “{name}”, tau" if name else "tau"
    said = [f"{lead} and d describe the readings from {time.text([first, last], ' to ')}"]
    if line.end is not None:
        said.append(
            f", when the plate was {'treated' if line.end == line.treatment else 'handled'}"
        )
    said.append(".")
    if through := [hour for hour in line.events if first < hour < (line.end or last)]:
        said.append(f" They include the handling at {time.text(through, ' and ')}.")
    if line.treatment is not None and line.treatment != line.end:
        said.append(f" The treatment was at {time.text(line.treatment)}.")
    if line.doubt:
        said.append(f" Which event was a treatment is unclear, because {line.doubt}.")
    return "".join(said)


def _stretches(tree: xr.DataTree, wells: pd.DataFrame, time: TimeUnit) -> str:
    if "hours_warning" in tree.attrs:
        return tree.attrs["hours_warning"]
    experiments = np.array([name for name, _ in split_names(group(tree, "plate"))])
    timelines, sentences, untreated = timelines_of(tree), [], []
    for name in dict.fromkeys(experiments.tolist()):
        if (fitted := wells[(experiments == name) & (wells["status"] != "skipped")]).empty:
            continue
        events = tuple(events_by_experiment(tree).get(name, ()))
        line, ends = timelines.get(name, Timeline(events, None, None)), fitted["fitted_to"]
        sentences.append(_one_stretch(name, line, fitted, time))
        if line.treatment is not None:
            before = line.end is not None or ends.max() <= line.treatment
            untreated.append(before and (line.end or -np.inf) <= line.treatment)
    if untreated and all(untreated):
        sentences.append("Nothing that the treatment did can show in the hours before it.")
    return " ".join(sentences)


def findings(tree: xr.DataTree, wells: pd.DataFrame) -> list[str]:
    """First which hours and wells the rest stands on, and then the comparisons."""
    time = TimeUnit.of(group(tree, "plate")["time"].values)
    typical = [_typical(wells, name, time) for name in ("tau", "d") if wells["settled"].any()]
    return [
        _stretches(tree, wells, time),
        " ".join([_census(wells), *typical]),
        *compared(tree, wells, time),
    ]
