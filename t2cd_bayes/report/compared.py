"""The comparisons of groups and the formulas' effects, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import listed, split_names
from t2cd_bayes.report.plots.group_charts import clarity, clearest
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.results.tables import leaves_zero
from t2cd_bayes.results.tree import formulas_of, group, pool_failed, pooling_of
from t2cd_bayes.support.time_units import TimeUnit
from t2cd_bayes.support.wording import counted, joined, number, probability

_MOST_COMPARISONS, _MOST_EFFECTS, _MOST_NAMES = 3, 6, 6
_UNCLEAR = "does not clearly differ"
_DIRECTIONS = {"tau": ("earlier", "later"), "d": ("lower", "higher")}


def worded(name: str, time: TimeUnit) -> tuple[float, str, str]:
    """The factor, the format and the unit in which tau or d is written."""
    return (time.per_hour, f".{time.digits}f", f" {time.name}") if name == "tau" else (1, ".2f", "")


def _sized(name: str, values: np.ndarray, time: TimeUnit, spec: str = "") -> tuple[str, str]:
    """A signed estimate as a size with its direction, and the interval in that direction."""
    up, (factor, usual, unit) = bool(values[0] > 0), worded(name, time)
    sizes = factor * (values if up else -values[[0, 2, 1]])
    middle, low, high = (number(x, spec or usual) for x in sizes)
    return f"{middle}{unit} {_DIRECTIONS[name][up]}", f"90% interval {low} to {high}{unit}"


def _with_signs(name: str, values: Any, time: TimeUnit, spec: str) -> tuple[list[str], str]:
    factor, usual, unit = worded(name, time)
    return [("+" if x > 0 else "") + number(factor * x, spec or usual) for x in values], unit


def _signed(name: str, values: np.ndarray, time: TimeUnit, spec: str = "") -> str:
    """For an estimate whose interval leaves its direction open."""
    (middle, low, high), unit = _with_signs(name, values, time, spec)
    return f"{middle}{unit}; 90% interval {low} to {high}{unit}"


def _difference(row: Any, time: TimeUnit) -> str:
    """What to say of the group against its reference."""
    name, values = row.quantity, np.array([row.difference, row.difference_lo, row.difference_hi])
    if values[1] * values[2] <= 0:
        return f"{_UNCLEAR} in {name} ({_signed(name, values, time)})"
    size, interval = _sized(name, values, time)
    sure = f"{interval}; probability {probability(max(row.p_positive, 1 - row.p_positive))}"
    if name == "tau":
        return f"settles {size} ({sure})"
    memory = "longer" if values[0] > 0 else "shorter"
    return f"has a {memory} memory, with d {size} ({sure})"


def _cautions(members: dict[str, pd.DataFrame]) -> Iterator[str]:
    counts = [
        f"{wells['censored'].sum()} of {len(wells)} in {label}"
        for label, wells in members.items()
        if wells["censored"].any()
    ]
    if counts:
        yield f"Wells that still grow, and count as settling later: {joined(counts)}."


def _by_experiment(row: pd.Series, name: str, time: TimeUnit, factor: float = 1.0) -> Iterator[str]:
    prefix = f"{name}_unshrunk:"
    estimates = row.filter(regex=f"^{prefix}").dropna()
    names = estimates.index.str.removeprefix(prefix)
    if len(estimates):
        spec = "" if name == "difference" else ".2g"
        texts, unit = _with_signs(row["quantity"], factor * estimates, time, spec)
        shown = (f"{x}{unit} in “{key}”" for key, x in zip(names, texts, strict=True))
        yield f"Each experiment's own {name} in {row['quantity']}: {joined(shown)}."
    modelled = row.filter(regex=f"^{name}:").dropna().index.str.removeprefix(f"{name}:")
    if len(estimates) and len(late := modelled.difference(names)):
        yield f"In {joined(f'“{key}”' for key in late)}, too few wells had settled to give one."


def _unsettled(tree: xr.DataTree, contrasts: pd.DataFrame, time: TimeUnit) -> Iterator[str]:
    groups = pooling_of(tree)["without_tau"]
    if len(groups) > _MOST_COMPARISONS:
        said = f"None of the {len(groups)} groups has a tau."
        if len(groups) < len(pooling_of(tree)["groups"]):
            said = f"These groups have no tau: {listed((f'“{x}”' for x in groups), _MOST_NAMES)}."
        bounds = [pooling_of(tree)["later_than"].get(label, np.nan) for label in groups]
        if np.isfinite(bounds).all():
            said += f" It is only known to be later than {time.text(min(bounds))}."
        yield said
        return
    for label, why in groups.items():
        lacking = "tau or d" if pooling_of(tree)["without_d"].get(label) == why else "tau"
        parts = [f"“{label}” has no {lacking}, because {why[0].lower()}{why[1:]}."]
        bound = pooling_of(tree)["later_than"].get(label, np.nan)
        than = [] if np.isnan(bound) else [time.text(bound)]
        for row in contrasts[contrasts["quantity"] == "tau"].itertuples():
            later = row.p_positive if row.group == label else 1 - row.p_positive
            if label in (row.group, row.reference) and later > 0.95 and len(than) < 4:
                other = row.reference if row.group == label else row.group
                than.append(f"“{other}” (probability {probability(later)})")
        if than:
            parts.append(f"It settles later than {', and than '.join(than)}.")
        yield " ".join(parts)


def _selected(tree: xr.DataTree, contrasts: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Of many pairs, the few that clearly differ, and a sentence on the rest."""
    if (pairs := len(contrasts.drop_duplicates(["group", "reference"]))) <= _MOST_COMPARISONS:
        return contrasts, ""
    clear = contrasts[leaves_zero(contrasts, "difference")]
    count, control = len(clear.drop_duplicates(["group", "reference"])), pooling_of(tree)["control"]
    subject = f"{pairs} pairs of groups" if control is None else f"{pairs} groups"
    verb = f"{'differs' if count < 2 else 'differ'} clearly"
    if control is not None:
        verb += " from their own control" if pooling_of(tree)["within"] else f" from “{control}”"
    sized = set(contrasts.dropna(subset="difference")["quantity"])
    quantities = " or in ".join(name for name in ("tau", "d") if name in sized) or "tau"
    said = f"{count or 'none'} of {subject} {verb} in {quantities}."
    if count > _MOST_COMPARISONS:
        said += f" The {_MOST_COMPARISONS} clearest follow."
    if {"between_groups", "tau_between_groups"} & set(tree["posterior"].variables):
        said += " The groups are shrunk together, so that few differ by chance."
    elif count:
        said += " Among so many pairs, some will differ by chance."
    shown = clearest(clear, _MOST_COMPARISONS)[["group", "reference"]].drop_duplicates()
    return contrasts.merge(shown), said


def _comparison(pair: pd.DataFrame, wells: pd.DataFrame, time: TimeUnit) -> str:
    """Leads with whichever of tau and d differs more clearly."""
    labels = pair.iloc[0][["group", "reference"]].tolist()
    members = {f"“{label}”": wells[wells["pooled_in"] == label] for label in labels}
    subject, reference = (f"{label} ({counted(len(parts))})" for label, parts in members.items())
    rows = pair.iloc[np.argsort(-clarity(pair).to_numpy(), kind="stable")].itertuples()
    said, *others = (_difference(row, time) for row in rows)
    for other in others:
        both_unclear = said.startswith(_UNCLEAR) and other.startswith(_UNCLEAR)
        said += f" or{other.removeprefix(_UNCLEAR)}" if both_unclear else f", and {other}"
    sentence = f"against {reference}, {subject} {said}."
    parts = [text for _, row in pair.iterrows() for text in _by_experiment(row, "difference", time)]
    return " ".join([sentence, *parts, *_cautions(members)])


def _comparisons(
    tree: xr.DataTree, wells: pd.DataFrame, formulas: list[str], time: TimeUnit
) -> Iterator[str]:
    contrasts, groups = stored_table(tree, "contrasts"), stored_table(tree, "groups")
    columns = joined(pooling_of(tree)["group_by"] or [""])
    sized = contrasts.dropna(subset="difference")
    # Where formulas give all the means, the groups' differences only restate the effects.
    if set(sized["quantity"]) - set(formulas):
        (shown, others), lead = _selected(tree, sized), f"By {columns}: "
        if others:
            yield lead + others
            lead = ""
        shown = shown.loc[clarity(shown).sort_values(ascending=False, kind="stable").index]
        for _, pair in shown.groupby(["group", "reference"], sort=False):
            text = _comparison(pair, wells, time)
            yield lead + text if lead else text[0].upper() + text[1:]
        for name in formulas:
            yield f"The groups' {name} is that of its formula, and not each group's own mean."
    yield from _unsettled(tree, contrasts, time)
    without_d, without_tau = pooling_of(tree)["without_d"], pooling_of(tree)["without_tau"]
    if short := [f"“{label}”" for label in without_d if label not in without_tau]:
        yield f"No d is given for {listed(short)}: their settled readings do not determine it."
    if columns and (empty := [f"“{x}”" for x in groups.loc[groups["n_wells"] == 0, "group"]]):
        yield f"Not compared, for want of a well that could be pooled: {columns} {listed(empty)}."


def _effects(
    tree: xr.DataTree, wells: pd.DataFrame, formulas: dict[str, Any], time: TimeUnit
) -> Iterator[str]:
    effects, pooled = stored_table(tree, "effects"), wells[wells["pooled_in"] != ""]
    effects = effects[effects["term"] != "Intercept"]
    for row in effects[effects["note"] != ""].itertuples() if "note" in effects else ():
        said = f"Too few wells had settled for long enough to give the effect of {row.term} on "
        said += f"{row.quantity}."
        if (chance := max(row.p_positive, 1 - row.p_positive)) > 0.95:
            way = _DIRECTIONS[row.quantity][int(row.p_positive > 0.5)]
            said += f" It is {way} where that is greater (probability {probability(chance)})."
        yield said
    if (effects := effects.dropna(subset="estimate")).empty:
        return
    clear = effects["estimate"].abs() / (effects["estimate_hi"] - effects["estimate_lo"])
    for row in effects.loc[clear.nlargest(_MOST_EFFECTS).index].itertuples():
        terms = formulas[row.quantity]["conditions"]
        condition, factor = terms[row.term]
        values = factor * np.array([row.estimate, row.estimate_lo, row.estimate_hi])
        if any(term != row.term and f":{row.term}:" in f":{term}:" for term in terms):
            condition += ", when the terms that it interacts with are zero"
        name, spec, count = (
            row.quantity,
            "sig" if row.quantity == "tau" else ".2g",
            counted(len(pooled)),
        )
        if values[1] * values[2] <= 0:
            unclear = _signed(name, values, time, spec)
            said = f"No clear change in {name} {condition} ({unclear}; {count})."
        else:
            size, interval = _sized(name, values, time, spec)
            sure = probability(max(row.p_positive, 1 - row.p_positive))
            said = f"{name} is {size} {condition} ({interval}; probability {sure}; {count})."
        yield " ".join([said, *_by_experiment(effects.loc[row.Index], "estimate", time, factor)])
    if len(effects) > _MOST_EFFECTS:
        yield f"Those are the {_MOST_EFFECTS} clearest of {len(effects)} effects."
    if cautions := " ".join(_cautions({"the pool": pooled})):
        yield cautions


def scope(tree: xr.DataTree) -> str:
    """How far the comparisons reach, if there are any."""
    tables = (stored_table(tree, name) for name in ("contrasts", "effects", "landmarks"))
    if all(table["p_positive"].isna().all() for table in tables):
        return ""
    if {"experiment_d", "experiment_tau"} & set(tree["posterior"].variables):
        return (
            "Each difference in tau or d is the mean to expect in a new experiment, and its "
            "interval allows for how much the experiments disagree."
        )
    several = len({name for name, _ in split_names(group(tree, "plate"))}) > 1
    return (
        f"The comparisons hold for {'these plates' if several else 'this plate'}: wells of one "
        "plate are technical replicates, and another experiment may differ."
    )


def compared(tree: xr.DataTree, wells: pd.DataFrame, time: TimeUnit) -> list[str]:
    formulas = formulas_of(tree)
    if pool_failed(tree):
        return ["The plate's model did not converge, so its groups and effects are not stated."]
    return [
        *_effects(tree, wells, formulas, time),
        *_comparisons(tree, wells, list(formulas), time),
    ]
