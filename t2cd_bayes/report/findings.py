"""What the plate shows, in sentences. Each one says how many wells it rests on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import split_names
from t2cd_bayes.preparation.timeline import Timeline
from t2cd_bayes.report.compared import compared, worded
from t2cd_bayes.report.growth_findings import growth_differences
from t2cd_bayes.results.tree import events_by_experiment, group, timelines_of
from t2cd_bayes.results.well_table import flagged
from t2cd_bayes.support.time_units import TimeUnit
from t2cd_bayes.support.wording import counted, number


def census(wells: pd.DataFrame) -> str:
    """How many wells are sound, and which of their numbers they cannot give yet."""
    sound = wells[wells["status"] == "ok"]
    count = (
        f"{len(sound)} of {counted(len(wells))}"
        if len(sound) < len(wells)
        else f"All {counted(len(wells))}"
    )
    said = f"{count} {'is' if len(sound) == 1 else 'are'} sound."
    kinds = {
        "still growing at the end, with no tau or d": sound["censored"],
        "settled from the start, with no tau": flagged(sound, "no_change_point"),
        "settled too briefly to give d": flagged(sound, "d_undetermined"),
    }
    parts = [
        f"{chosen.sum()} {'was' if chosen.sum() == 1 else 'were'} {text}"
        for text, chosen in kinds.items()
        if chosen.any()
    ]
    if len(wells) == 1:
        return f"The well is {'sound' if len(sound) else 'not sound'}."
    return f"{said} Of those, {'; '.join(parts)}." if parts else said


def _typical(wells: pd.DataFrame, name: str, time: TimeUnit) -> Iterator[str]:
    sound = wells[(wells["status"] == "ok") & wells[name].notna()]
    factor, spec, unit = worded(name, time)
    if len(sound) == 1:
        well = sound.iloc[0]
        middle, low, high = (number(factor * well[name + end], spec) for end in ("", "_lo", "_hi"))
        verb = "settles at" if name == "tau" else "has d ="
        yield f"{well['well']} {verb} {middle}{unit} (90% interval {low} to {high}{unit})."
    elif len(sound):
        middle, low, high = (number(factor * x, spec) for x in sound[name].quantile([0.5, 0, 1]))
        own = (sound[name] == sound[f"{name}_unpooled"]).all()
        pooled = "pooled " if (sound["pooled_in"] != "").all() and not own else ""
        yield (
            f"The median {pooled}{name} is {middle}{unit} in the {len(sound)} sound wells that give "
            f"one (from {low} to {high}{unit})."
        )


def _one_stretch(name: str, line: Timeline, wells: pd.DataFrame, time: TimeUnit) -> str:
    first, last = wells["fitted_from"].min(), wells["fitted_to"].max()
    lead = f"In “{name}”, these" if name else "These"
    said = [f"{lead} findings describe the readings from {time.text([first, last], ' to ')}"]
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
    """What follows the `census`: how the groups differ, tau and d, and the hours that count."""
    time = TimeUnit.of(group(tree, "plate")["time"].values)
    typical = " ".join(x for name in ("tau", "d") for x in _typical(wells, name, time))
    said = [*growth_differences(tree, time), *compared(tree, wells, time), typical]
    said = [*said, _stretches(tree, wells, time)]
    # A warning about an earlier release's hours comes before all that it puts in doubt.
    return [x for x in (said[-1:] + said[:-1] if "hours_warning" in tree.attrs else said) if x]
