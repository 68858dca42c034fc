"""What the plate shows, in sentences. Each one says how many wells it rests on."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.model.design.formulas import Formula, parse_formulas
from t2cd_bayes.plate import listed, split_names
from t2cd_bayes.plots.group_charts import clarity, clearest
from t2cd_bayes.plots.well_table import flagged
from t2cd_bayes.report.wording import counted, hours, joined, number, probability
from t2cd_bayes.result import tables
from t2cd_bayes.result.tree import events_by_experiment, group, pooling_of

_MOST_COMPARISONS, _MOST_EFFECTS = 3, 6
_UNCLEAR = "does not clearly differ"
_UNITS = {"tau": " h", "d": ""}
_DIGITS = {"tau": ".1f", "d": ".2f"}
_DIRECTIONS = {"tau": ("earlier", "later"), "d": ("lower", "higher")}
# Beyond these, a well that settled may still not speak for the plate.
_DOUBTS = {
    "tau": ("poor_fit", "pool_conflict", "tau_at_event", "tau_at_bound"),
    "d": ("poor_fit", "pool_conflict", "coarse_values"),
}
_CAUTIONS = {
    "tau_at_event": "Wells whose tau rests on an event, and may tell only of the handling",
    "tau_at_bound": "Wells whose tau is at the edge of its range",
    "d_at_bound": "Wells whose d is at its limit",
    "poor_fit": "Wells that the model fits poorly",
}
_LEFT_OUT = {
    "no_growth": "did not grow",
    "no_equilibrium": "reached no equilibrium",
    "not_converged": "did not converge",
}


def _census(wells: pd.DataFrame) -> str:
    left, reasons = wells[~wells["settled"]], []
    for flag, text in _LEFT_OUT.items():
        own = flagged(left, flag)
        reasons += [f"{own.sum()} {text}"] if own.any() else []
        left = left[~own]
    reasons += [f"{len(left)} could not be fitted"] if len(left) else []
    sentence = f"{wells['settled'].sum()} of {counted(len(wells))} grew and settled"
    return f"{sentence}; {joined(reasons)}." if reasons else f"{sentence}."


def _typical(wells: pd.DataFrame, name: str) -> str:
    settled = wells[wells["settled"]]
    sound, unit, spec = settled[~flagged(settled, *_DOUBTS[name])], _UNITS[name], _DIGITS[name]
    if sound.empty:
        return f"A flag puts {name} in doubt in every one that settled."
    which = f" whose {name} no flag puts in doubt" if len(sound) < len(settled) else ""
    if len(sound) == 1:
        well = sound.iloc[0]
        middle, low, high = (number(well[name + end], spec) for end in ("", "_lo", "_hi"))
        verb = "settles at" if name == "tau" else "has d ="
        subject = f"{well['well']}, the only one{which}," if which else well["well"]
        return f"{subject} {verb} {middle}{unit} (90% interval {low} to {high}{unit})."
    middle, low, high = (number(x, spec) for x in sound[name].quantile([0.5, 0, 1]))
    pooled = "pooled " if (sound["pooled_in"] != "").all() else ""
    return (
        f"The median {pooled}{name} is {middle}{unit} in the {len(sound)} wells{which} "
        f"(from {low} to {high}{unit})."
    )


def _events(tree: xr.DataTree, wells: pd.DataFrame) -> Iterator[str]:
    experiments = np.array([name for name, _ in split_names(group(tree, "observed_data"))])
    interrupted = group(tree, "prepared")["interrupted"].to_series().astype(bool)
    for experiment, times in events_by_experiment(tree).items():
        if not times:
            continue
        own, parts = wells[wells["settled"] & (experiments == experiment)], []
        # A fit that an event ended stops at the last reading before that event.
        ends = own.loc[interrupted[own["well"]].to_numpy(), "fitted_to"].to_numpy()
        ended = np.bincount(np.abs(ends[:, None] - times).argmin(axis=1), minlength=len(times))
        for hour, count in zip(times, ended, strict=True):
            if through := ((own["fitted_from"] < hour) & (own["tau"] > hour)).sum():
                parts.append(f"{through} grew through the event at {hours([hour])}")
            if count:
                parts.append(f"{count} had the fit end at {hours([hour])}")
        if resting := flagged(own, "tau_at_event").sum():
            parts.append(f"{resting} had a tau that rests on an event")
        plate = f"The plate “{experiment}”" if experiment else "The plate"
        effect = f" Of the {counted(len(own))} that settled, {joined(parts)}." if parts else ""
        yield f"{plate} was handled at {hours(times)}.{effect}"


def _sized(name: str, values: np.ndarray, spec: str) -> tuple[str, str]:
    """A signed estimate as a size with its direction, and the interval in that direction."""
    up = bool(values[0] > 0)
    middle, low, high = (number(x, spec) for x in (values if up else -values[[0, 2, 1]]))
    unit = _UNITS[name]
    return f"{middle}{unit} {_DIRECTIONS[name][up]}", f"90% interval {low} to {high}{unit}"


def _signed(name: str, values: np.ndarray, spec: str) -> str:
    """For an estimate whose interval leaves its direction open."""
    middle, low, high = (("+" if x > 0 else "") + number(x, spec) for x in values)
    return f"{middle}{_UNITS[name]}; 90% interval {low} to {high}{_UNITS[name]}"


def _difference(row: Any) -> str:
    """What to say of the group against its reference."""
    name, values = row.quantity, np.array([row.difference, row.difference_lo, row.difference_hi])
    if values[1] * values[2] <= 0:
        topic = "when it settles" if name == "tau" else "d"
        return f"{_UNCLEAR} in {topic} ({_signed(name, values, _DIGITS[name])})"
    size, interval = _sized(name, values, _DIGITS[name])
    sure = f"{interval}; probability {probability(max(row.p_positive, 1 - row.p_positive))}"
    if name == "tau":
        return f"settles {size} ({sure})"
    memory = "longer" if values[0] > 0 else "shorter"
    return f"has a {memory} memory, with d {size} ({sure})"


def _cautions(members: dict[str, pd.DataFrame]) -> Iterator[str]:
    for flag, text in _CAUTIONS.items():
        counts = [
            f"{count} of {len(own)} in {label}"
            for label, own in members.items()
            if (count := flagged(own, flag).sum())
        ]
        if counts:
            yield f"{text}: {joined(counts)}."


def _comparison(pair: pd.DataFrame, wells: pd.DataFrame) -> str:
    """Leads with whichever of tau and d differs more clearly."""
    labels = pair.iloc[0][["group", "reference"]].tolist()
    members = {f"“{label}”": wells[wells["pooled_in"] == label] for label in labels}
    subject, reference = (f"{label} ({counted(len(own))})" for label, own in members.items())
    rows = pair.iloc[np.argsort(-clarity(pair).to_numpy(), kind="stable")].itertuples()
    lead, other = map(_difference, rows)
    other = (
        f" or{other.removeprefix(_UNCLEAR)}"
        if lead.startswith(_UNCLEAR) and other.startswith(_UNCLEAR)
        else f", and {other}"
    )
    sentence = f"against {reference}, {subject} {lead}{other}."
    return " ".join([sentence, *_cautions(members)])


def _comparisons(tree: xr.DataTree, wells: pd.DataFrame, formulas: list[str]) -> Iterator[str]:
    contrasts, groups = tables.contrasts_table(tree), tables.groups_table(tree)
    columns = joined(pooling_of(tree)["group_by"] or [""])
    # Where formulas give both means, the groups' differences only restate the effects.
    if len(contrasts) and len(formulas) < 2:
        shown, lead = clearest(contrasts, _MOST_COMPARISONS), f"By {columns}: "
        if len(shown) < len(contrasts):
            yield (
                f"{lead}of {len(contrasts) // 2} pairs of groups, these {len(shown) // 2} differ "
                "most clearly. Among so many pairs, some will differ by chance."
            )
            lead = ""
        shown = shown.loc[clarity(shown).sort_values(ascending=False, kind="stable").index]
        for _, pair in shown.groupby(["group", "reference"], sort=False):
            text = _comparison(pair, wells)
            yield lead + text if lead else text[0].upper() + text[1:]
        for name in formulas:
            yield f"The groups' {name} is that of its formula, and not each group's own mean."
    if columns and (empty := [f"“{x}”" for x in groups.loc[groups["n_wells"] == 0, "group"]]):
        yield f"Not compared, for want of a well that settled: {columns} {listed(empty)}."


def _condition(term: str, formula: Formula, table: pd.DataFrame) -> tuple[str, float]:
    """What a term's effect is for, and the factor from its coefficient to that."""
    for name, cells in table.items():
        column = formula.columns[str(name)]
        if term == name:
            step = 10.0 ** np.floor(np.log10(np.ptp(cells)))
            return f"for each {step:g} more of {column}", step
        if isinstance(cells.dtype, pd.CategoricalDtype):
            first, *levels = cells.cat.remove_unused_categories().cat.categories
            for level in levels:
                if term == f"{name}[T.{level}]":
                    return f"where {column} is “{level}” rather than “{first}”", 1.0
    if found := re.fullmatch(r"log(|2|10)\(([^()]+)\)", term):
        return f"for each doubling of {found[2]}", np.log(2) / np.log(float(found[1] or np.e))
    return f"for each unit of the {'interaction' if ':' in term else 'term'} {term}", 1.0


def _effects(tree: xr.DataTree, wells: pd.DataFrame, formulas: dict[str, Formula]) -> Iterator[str]:
    effects, pooled = tables.effects_table(tree).dropna(), wells[wells["pooled_in"] != ""]
    effects = effects[effects["term"] != "Intercept"]
    if effects.empty:
        return
    clear = effects["estimate"].abs() / (effects["estimate_hi"] - effects["estimate_lo"])
    plate, control = group(tree, "observed_data"), pooling_of(tree)["control"]
    for row in effects.loc[clear.nlargest(_MOST_EFFECTS).index].itertuples():
        formula = formulas[row.quantity]
        table = formula.table(plate, control).loc[pooled["well"]]
        condition, factor = _condition(row.term, formula, table)
        values = factor * np.array([row.estimate, row.estimate_lo, row.estimate_hi])
        terms = effects.loc[effects["quantity"] == row.quantity, "term"]
        if any(term != row.term and f":{row.term}:" in f":{term}:" for term in terms):
            condition += ", when the terms that it interacts with are zero"
        name, spec, count = (
            row.quantity,
            "sig" if row.quantity == "tau" else ".2g",
            counted(len(pooled)),
        )
        if values[1] * values[2] <= 0:
            yield f"No clear change in {name} {condition} ({_signed(name, values, spec)}; {count})."
        else:
            size, interval = _sized(name, values, spec)
            sure = probability(max(row.p_positive, 1 - row.p_positive))
            yield f"{name} is {size} {condition} ({interval}; probability {sure}; {count})."
    if len(effects) > _MOST_EFFECTS:
        yield f"Those are the {_MOST_EFFECTS} clearest of {len(effects)} effects."
    if cautions := " ".join(_cautions({"the pool": pooled})):
        yield cautions


def findings(tree: xr.DataTree, wells: pd.DataFrame) -> list[str]:
    """The comparisons come first, since they are what the plate was run for."""
    formulas = parse_formulas(pooling_of(tree)["formulas"], group(tree, "observed_data"))
    if flagged(wells[wells["pooled_in"] != ""], "not_converged").any():
        # A well that failed by itself is not pooled, so this flag is the plate model's.
        compared = ["The plate's model did not converge, so its groups and effects are not stated."]
    else:
        compared = [*_effects(tree, wells, formulas), *_comparisons(tree, wells, list(formulas))]
    typical = [_typical(wells, name) for name in ("tau", "d") if wells["settled"].any()]
    return [*compared, " ".join([_census(wells), *typical]), *_events(tree, wells)]
