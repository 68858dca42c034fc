"""The response in sentences: what the treatment did, and how that was found."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.inference.convergence import MAX_DIVERGING, MAX_R_HAT, MIN_ESS, Diagnostics
from t2cd_bayes.plate import listed
from t2cd_bayes.plots.response_charts import by_effect, display_unit
from t2cd_bayes.result.response_groups import response_table
from t2cd_bayes.result.tables import leaves_zero
from t2cd_bayes.result.tree import group, specification_of, timelines_of
from t2cd_bayes.treatment.comparison import comparison_of
from t2cd_bayes.wording import counted, hours, joined, number

_MOST_SENTENCES, _MOST_LISTED = 5, 20
# A drug removes or adds to a background's effect if it makes this share of the interaction there.
_OWN_SHARE = 0.5
_ONE = (
    "These are the wells of one experiment. Another may respond differently, and a group's place "
    "on the plate can pass for a small response."
)
_SEVERAL = (
    "Each response is the mean over these experiments. The table also has the mean to expect in a "
    "new one, which is less certain."
)
_EARLIER_MODEL = (
    "This response was saved by an earlier release, whose model shrank the groups together and "
    "filled in missing hours. Find it again before you publish it."
)
_WARNINGS = {
    "differed_before": "already differed from the control before the treatment",
    "experiments_disagree": "differed much between the experiments",
    "no_replicates": "rested on a single well, or on one of the control",
    "partly_observed": "lacked readings for some hours",
}


def is_earlier(tree: xr.DataTree) -> bool:
    """Whether it has the model of format version 3."""
    return "cell_mean" not in tree["posterior"].variables


def _converged(tree: xr.DataTree) -> bool:
    stats = tree["sample_stats"].attrs
    return Diagnostics(*(stats[name] for name in ("r_hat", "ess", "diverging"))).converged


def _treated(tree: xr.DataTree) -> str:
    names, times = (group(tree, "aligned")[name].values for name in ("experiment", "treated_at"))
    pairs = zip(names, times, strict=True)
    return joined(f"{hours([time])} in {name}" if name else hours([time]) for name, time in pairs)


def _amount(tree: xr.DataTree, row: Any, name: str) -> tuple[str, str]:
    """An estimate and its interval, in the direction of its own sign."""
    scale = display_unit(tree)[0]
    factor = scale if row[name] > 0 else -scale
    low, high = sorted(factor * row[name + end] for end in ("_lo", "_hi"))
    spec = "sig" if scale == 1 else ".0f" if high - low > 2 else ".1f"
    # An end that rounded to zero would seem to contradict a clear verdict.
    nearer = ".1g" if low > 0 and not float(number(low, spec)) else spec
    return number(factor * row[name], spec), f"{number(low, nearer)} to {number(high, spec)}"


def _sized(tree: xr.DataTree, row: Any, name: str, kind: str = "") -> str:
    (size, interval), (scale, unit) = _amount(tree, row, name), display_unit(tree)
    return f"{size}{'% of the baseline' if scale > 1 else f' {unit}'} ({kind}{interval})"


def _after(time: float) -> str:
    return f"{time:.2g} h" if time < 10 else f"{time:.0f} h"


def _course(curve: pd.DataFrame) -> str:
    sides = {"lowers": curve["difference_hi"] < 0, "raises": curve["difference_lo"] > 0}
    onsets = sorted((curve["hours"][x].iloc[0], verb) for verb, x in sides.items() if x.any())
    parts = []
    for whom, (hour, verb) in zip(("its wells", "them"), onsets, strict=False):
        first = ", the first hour examined" if hour == curve["hours"].iloc[0] else ""
        parts.append(f"{verb} {whom} from {_after(hour)}{first}")
    return ", and ".join(parts)


def _group(tree: xr.DataTree, row: Any, curve: pd.DataFrame) -> str:
    """Its intervals are those of the band, so that they agree with its verdict."""
    curve, wells = curve.dropna(subset="difference"), counted(row["n_wells"])
    if tree["aligned"].sizes["experiment"] > 1:
        wells += f" in {counted(row['n_experiments'], 'experiment')}"
    said = f"“{row['group']}” ({wells}) clearly {_course(curve)}."
    outside = leaves_zero(curve, "difference")
    peak, last = curve.loc[curve["difference"][outside].abs().idxmax()], curve.iloc[-1]
    side, final = ("above" if x["difference"] > 0 else "below" for x in (peak, last))
    said += f" After {_after(peak['hours'])} they are {side} the control by "
    said += _sized(tree, peak, "difference", "band ")
    if peak["hours"] == last["hours"]:
        said += "."
    elif outside.iloc[-1]:
        said += f", and after {_after(last['hours'])} {final} it by "
        said += f"{_sized(tree, last, 'difference', 'band ')}."
    else:
        said += f". After {_after(last['hours'])} the difference is no longer clear."
    return said + _reservations(row, row.get("flags", ""))


def _reservations(row: Any, flags: str) -> str:
    said = ""
    if row["n_experiments"] > 1 and "n_clear" in row:
        said += f" It is clear in {row['n_clear']} of its {row['n_experiments']} experiments alone."
    if warnings := [text for flag, text in _WARNINGS.items() if flag in flags]:
        said += f" But it {joined(warnings)}."
    return said


def _dose(tree: xr.DataTree, row: Any) -> str:
    lead = f"After {row['hours']:.3g} h, “{row['group']}” has"

    def dose(name: str) -> str:
        middle, low, high = (number(row[name + end], "sig") for end in ("", "_lo", "_hi"))
        return f"{middle} ({low} to {high}) {row.get('unit') or "in the layout's unit"}"

    said = f"{lead} no EC50. {row['note']}"
    if np.isfinite(row["ec50"]):
        verb = "raises" if row["max_effect"] > 0 else "lowers"
        said = (
            f"{lead} a relative EC50 of {dose('ec50')}: the dose with half of its greatest effect. "
            f"At most it {verb} the readings by {_sized(tree, row, 'max_effect')}."
        )
    if np.isfinite(row.get("ic50", np.nan)):
        said += f" Its absolute IC50, at which they are half of the control's, is {dose('ic50')}."
    return said


def _background(tree: xr.DataTree, level: str) -> str:
    """``plasmin`` for the level ``yes`` of the column ``plasmin``, and else ``line B``."""
    column = str(comparison_of(tree).within)
    return column if level.lower() in ("yes", "y", "true", "+", "with") else f"{column} {level}"


def _unsupported(row: Any, own: Any, background: str) -> str:
    """A drug that only harms the wells without a toxin also seems to remove the toxin's effect.

    ``own`` is the drug's effect with the toxin, which must go the interaction's way.
    """
    if not (leaves_zero(row, "mean") and leaves_zero(row, "background")):
        return ""
    same_way = row["mean"] * own["mean"] > 0
    if same_way and leaves_zero(own, "mean"):
        return ""
    if row["mean"] * row["background"] > 0:
        return f" So it does not clearly move the wells with {background} any further."
    return " So this is no clear rescue." if same_way else " So this is no rescue."


def _change(tree: xr.DataTree, row: Any, unit: str, supported: bool) -> str:
    """It speaks of removing or adding only where the wells in that background bear it out."""
    name, background = f"“{row['group']}”", _background(tree, row["within"])
    size, interval = _amount(tree, row, "mean")
    if not leaves_zero(row, "mean"):
        way = "higher" if row["peak"] > 0 else "lower"
        return (
            f"With {background}, the effect of {name} is clearly {way} from "
            f"{_after(row['onset'])}, but only for a while: over all the hours the change is "
            "not clear."
        )
    if not (supported and leaves_zero(row, "background")):
        way = "higher" if row["mean"] > 0 else "lower"
        return f"The effect of {name} is {size} {unit} {way} with {background} ({interval})."
    whole = f"{background}'s {_amount(tree, row, 'background')[0]} {unit}"
    if row["mean"] * row["background"] > 0:
        return f"{name} added {size} to {whole} ({interval})."
    if abs(row["mean"]) > 1.1 * abs(row["background"]):
        return f"{name} removed all of {whole}, and more: {size} in all ({interval})."
    return f"{name} removed {size} of {whole} ({interval})."


def _interaction(tree: xr.DataTree, row: Any, unit: str) -> str:
    names = [f"{row['group']} / {row[level]}" for level in ("within", "against")]
    both = response_table(tree, "summary").set_index("group").loc[names]
    scale, column = display_unit(tree)[0], comparison_of(tree).within
    there, here = (number(scale * x, "+.0f" if scale > 1 else "+.3g") for x in both["mean"])
    background = _background(tree, row["within"])
    doubt = _unsupported(row, both.iloc[0], background)
    supported = not doubt and abs(both["mean"].iloc[0]) >= _OWN_SHARE * abs(row["mean"])
    said = (
        f"{_change(tree, row, unit, supported)} Its own effect is {there} {unit} with "
        f"{background}, and {here} at {column} = {row['against']}.{doubt}"
    )
    return said + _reservations(row, ";".join(both["flags"]))


def _interactions(tree: xr.DataTree) -> Iterator[str]:
    """The question that --within asks: does a group act differently in another background?"""
    table, comparison = response_table(tree, "interactions"), comparison_of(tree)
    scale, unit = display_unit(tree)
    unit = "points" if scale > 1 else unit
    for level, own in by_effect(table).groupby("within", sort=False) if len(table) else ():
        background, clear, row = _background(tree, str(level)), own[own["clear"]], own.iloc[0]
        size, interval = _amount(tree, row, "background")
        way = "raises" if row["background"] > 0 else "lowers"
        what = f"{unit} of the baseline" if scale > 1 else unit
        effect = f"{way} the response of “{comparison.control}” by {size} {what} ({interval})"
        if not leaves_zero(row, "background"):
            effect = f"does not clearly change the response of “{comparison.control}”"
        yield (
            f"Against {comparison.within} = {comparison.level}, and on average over the hours, "
            f"{background} {effect}. {len(clear)} of {counted(len(own), 'group')} clearly "
            f"{'acts' if len(clear) == 1 else 'act'} differently with it."
        )
        for _, told in clear[:_MOST_SENTENCES].iterrows():
            yield _interaction(tree, told, unit)
        if len(rest := clear[_MOST_SENTENCES:]):
            yield f"So do {listed((f'“{x}”' for x in rest['group']), _MOST_LISTED)}."
        if len(unclear := own[~own["clear"]]):
            names = listed((f"“{x}”" for x in unclear["group"]), 6)
            yield f"The readings cannot tell whether {background} changes the effect of {names}."


def _lead(tree: xr.DataTree, summary: pd.DataFrame) -> str:
    aligned, comparison, count = group(tree, "aligned"), comparison_of(tree), summary["clear"].sum()
    wells = counted(int(aligned["belongs_to"].isin(summary["reference"].unique()).sum()))
    whose = f"the control at the same {comparison.within}" if comparison.within else "the control"
    lead = (
        f"In the {float(aligned['hours'][-1]):.3g} h after the treatment at {_treated(tree)}, "
        f"{count} of {counted(len(summary), 'group')} clearly "
        f"{'differs' if count == 1 else 'differ'} from {whose}, “{comparison.control}” ({wells})."
    )
    for name, line in timelines_of(tree).items():
        if line.doubt and line.treatment is not None:
            lead += f" Check that hour{f' in {name}' if name else ''}: {line.doubt}."
    if not _converged(tree):
        lead += " The chains did not converge, so these findings are unreliable."
    return lead


def response_findings(tree: xr.DataTree) -> list[str]:
    curves, summary, doses = (response_table(tree, x) for x in ("curves", "summary", "doses"))
    ordered, (scale, unit) = by_effect(summary), display_unit(tree)
    clear, found = ordered[ordered["clear"]], [*_interactions(tree), _lead(tree, summary)]
    # The tables have the rest. Of a series of doses, the one with the largest effect speaks.
    hills = doses.sort_values("ec50", key=pd.isna, kind="stable")
    found += [_dose(tree, row) for row in hills[:_MOST_SENTENCES].to_dict("records")]
    series = clear["group"].map(tree["aligned"]["series"].to_series())
    told = clear[(series == "") | ~series.duplicated()][:_MOST_SENTENCES]
    for row in told.to_dict("records"):
        found.append(_group(tree, row, curves[curves["group"] == row["group"]]))
    if len(rest := clear.drop(told.index)):
        peaks = (number(scale * x, "+.0f" if scale > 1 else "+.3g") for x in rest["peak"])
        named = (f"“{name}” {x}" for name, x in zip(rest["group"], peaks, strict=True))
        found.append(f"Also clear, with their peaks ({unit}): {listed(named, _MOST_LISTED)}.")
    if len(clear) < len(summary):
        names = listed((f"“{x}”" for x in ordered["group"][len(clear) :]), 4)
        found.append(f"Not clear: {names}. That does not show that there is no effect.")
    if is_earlier(tree):
        return [*found, _EARLIER_MODEL]
    untold = ordered.drop(told.index)
    for flag, text in _WARNINGS.items():
        if len(names := untold["group"][untold["flags"].str.contains(flag)]):
            found.append(f"These {text}: {listed((f'“{x}”' for x in names), 8)}.")
    return [*found, _ONE if tree["aligned"].sizes["experiment"] == 1 else _SEVERAL]


def _methods(tree: xr.DataTree) -> Iterator[str]:
    aligned, comparison, stats = group(tree, "aligned"), comparison_of(tree), tree["sample_stats"]
    versions, bins = json.loads(tree.attrs["versions"]), aligned["hours"].values
    freedom = specification_of(tree).hyperparameters["response_scatter"]["freedom"]
    yield (
        f"The response to the treatment at {_treated(tree)} was estimated from "
        f"{counted(aligned.sizes['well'])} with t2cd_bayes {versions['t2cd_bayes']}."
    )
    if is_earlier(tree):
        yield _EARLIER_MODEL
        return
    divided = "divided by that baseline and " if aligned.attrs["relative"] else ""
    yield (
        f"Each well's change from its last readings before the treatment was {divided}averaged in "
        f"{bins.size} bins, from {bins[0]:.3g} to {bins[-1]:.3g} h after it; bins without readings "
        "stayed missing. The curves were rotated into the principal components of the differences "
        "between replicates. The score of well w in component k was modelled as y[w, k] = m[c, k] "
        f"+ s[w, k] e, where c is its group (by {joined(comparison.group_by)}) in its experiment, "
        f"e is Student-t with {freedom:g} degrees of freedom, and log s[w, k] sums terms for "
        "the component, the group and the well. The means m had wide priors and were not shrunk."
    )
    if comparison.within:
        yield (
            f"Each group was compared with the control at the same {comparison.within}, and an "
            f"interaction is that difference less the same at {comparison.level}."
        )
    if aligned.sizes["experiment"] > 1:
        yield "A group's response is the mean of its differences in the experiments that had it."
    yield (
        f"The model was sampled with NUTS (PyMC {versions['pymc']}, nutpie {versions['nutpie']}; "
        f"{stats.sizes['chain']} chains of {stats.sizes['draw']} draws; seed {tree.attrs['seed']})."
        f" The chains {'met' if _converged(tree) else 'did not meet'} the limits for convergence "
        f"(R-hat {MAX_R_HAT}, bulk effective size {MIN_ESS}, {MAX_DIVERGING:.0%} divergent). A "
        f"group was called clear if the 90% credible band of its difference from "
        f"“{comparison.control}”, simultaneous over all hours and groups, left zero."
    )
    if aligned.sizes["hours_before"]:
        yield "The same comparison was made on the hours before the treatment."
    if comparison.dose:
        yield (
            f"Four-parameter Hill curves in {comparison.dose} were fitted to the groups' estimates "
            "and their errors. The relative EC50 and the absolute IC50 were given only for a "
            "monotone response, and if their 90% intervals lay within the doses."
        )


def response_methods(tree: xr.DataTree) -> str:
    return " ".join(_methods(tree))
