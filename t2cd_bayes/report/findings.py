"""What the plate shows, in sentences. Each one says how many wells it rests on."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import split_names
from t2cd_bayes.preparation.timeline import Timeline
from t2cd_bayes.report.compared import compared, scope, worded
from t2cd_bayes.report.growth_findings import growth_findings
from t2cd_bayes.results.tree import ends_untreated, events_by_experiment, group, timelines_of
from t2cd_bayes.results.well_table import flagged
from t2cd_bayes.support.time_units import TimeUnit
from t2cd_bayes.support.wording import counted, joined, number

# Of several wells' median, and of one well.
_TOPICS = {
    "plateau_time": ("time to the plateau is", "reaches its plateau at"),
    "tau": ("tau is", "settles at"),
    "d": ("d is", "has d ="),
}


def _without_numbers(tree: xr.DataTree, sound: pd.DataFrame) -> Iterator[str]:
    """How many of the sound wells lack tau or d, with the title of the flag that says why."""

    def verb(count: int, stem: str) -> str:
        return f"{stem}s" if count == 1 else stem

    if growing := int(sound["censored"].sum()):
        yield f"{growing} still {verb(growing, 'grow')} at the end, with no tau or d"
    for flag, (title, _) in json.loads(tree.attrs["flags"]).items():
        wells = sound[flagged(sound, flag) & ~sound["censored"]]
        if len(wells):
            lacking = "d" if flag.startswith("d_") else "tau"
            reason = title[0].lower() + title[1:]
            yield f"{len(wells)} {verb(len(wells), 'give')} no {lacking} ({reason})"


def census(tree: xr.DataTree, wells: pd.DataFrame) -> str:
    """How many wells are sound, and which of their numbers they cannot give."""
    sound = wells[wells["status"] == "ok"]
    if len(wells) == 1:
        return (
            f"The well is sound. {sound['note'].iloc[0]}"
            if len(sound)
            else "The well is not sound."
        )
    said = [f"All {counted(len(wells))} are sound."]
    if len(sound) < len(wells):
        said = [f"{len(sound)} of {len(wells)} wells {'is' if len(sound) == 1 else 'are'} sound."]
    if parts := list(_without_numbers(tree, sound)):
        said.append(f"Of those, {'; '.join(parts)}.")
    if ends_untreated(tree) and 2 * sound["d"].isna().sum() > len(sound):
        said.append("The model “equilibrium” takes d from the hours after the treatment.")
    return " ".join(said)


def _only_well(well: pd.Series, time: TimeUnit) -> str:
    parts = []
    for name in well.filter(list(_TOPICS)).dropna().index:
        factor, spec, unit = worded("d" if name == "d" else "tau", time)
        middle, low, high = (number(factor * well[name + end], spec) for end in ("", "_lo", "_hi"))
        parts.append(f"{_TOPICS[name][1]} {middle}{unit} ({low} to {high})")
    return f"{well['well']} {joined(parts)}."


def _typical(wells: pd.DataFrame, time: TimeUnit) -> str:
    """The usual plateau time, tau and d of the sound wells that give any."""
    numbers = wells[wells["status"] == "ok"].filter(list(_TOPICS))
    numbers = numbers.dropna(how="all").dropna(how="all", axis=1)
    if len(numbers) <= 1:
        return _only_well(wells.loc[numbers.index[0]], time) if len(numbers) else ""
    parts = []
    for name, values in numbers.items():
        factor, spec, unit = worded("d" if name == "d" else "tau", time)
        middle, low, high = (number(factor * x, spec) for x in values.quantile([0.5, 0, 1]))
        among = f" in the {values.count()} with one" if values.hasnans else ""
        parts.append(f"{_TOPICS[name][0]} {middle}{unit} (from {low} to {high}{among})")
    return f"In {len(numbers)} sound wells, the median {joined(parts)}."


def _hours_of_one(name: str, line: Timeline, wells: pd.DataFrame, time: TimeUnit) -> str:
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


def _fitted_hours(tree: xr.DataTree, wells: pd.DataFrame, time: TimeUnit) -> str:
    experiments = np.array([name for name, _ in split_names(group(tree, "plate"))])
    timelines, sentences, untreated = timelines_of(tree), [], []
    for name in dict.fromkeys(experiments.tolist()):
        if (fitted := wells[(experiments == name) & (wells["status"] != "skipped")]).empty:
            continue
        events = tuple(events_by_experiment(tree).get(name, ()))
        line, ends = timelines.get(name, Timeline(events, None, None)), fitted["fitted_to"]
        sentences.append(_hours_of_one(name, line, fitted, time))
        if line.treatment is not None:
            before = line.end is not None or ends.max() <= line.treatment
            untreated.append(before and (line.end or -np.inf) <= line.treatment)
    if untreated and all(untreated):
        sentences.append("Nothing that the treatment did can show in the hours before it.")
    return " ".join(sentences)


def findings(tree: xr.DataTree, wells: pd.DataFrame) -> list[str]:
    """What follows the `census`: how the groups differ, a usual well, and what this holds for."""
    time = TimeUnit.of(group(tree, "plate")["time"].values)
    said = [*growth_findings(tree, wells, time), *compared(tree, wells, time)]
    # A saved warning about the hours comes before all that it puts in doubt.
    warning = tree.attrs.get("hours_warning", "")
    limits = ["" if warning else _fitted_hours(tree, wells, time), scope(tree)]
    said = [warning, *said, _typical(wells, time), " ".join(filter(None, limits))]
    return list(filter(None, said))
