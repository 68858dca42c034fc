"""The question that --within asks, in sentences: does a group act otherwise in a background?"""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from t2cd_bayes.plate import listed
from t2cd_bayes.report import response_words as words
from t2cd_bayes.report.plots.response_charts import is_clear
from t2cd_bayes.results.tables import leaves_zero
from t2cd_bayes.support.wording import counted
from t2cd_bayes.treatment.comparison import comparison_of, in_background

# A drug removes or adds to a background's effect if it makes this share of the interaction there.
_OWN_SHARE = 0.5
# It removes about all of that effect if it comes within this share of it.
_ABOUT_ALL = 0.1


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


def _change(tree: xr.DataTree, row: Any, supported: bool) -> str:
    """It speaks of removing or adding only where the wells in that background bear it out."""
    name, background = f"“{row['group']}”", _background(tree, row["within"])
    if not leaves_zero(row, "mean"):
        return (
            f"With {background}, the effect of {name} is {'higher' if row['peak'] > 0 else 'lower'}"
            f" by {words.sized(tree, row, 'peak')} after {words.after(row['peak_time'])}, but only "
            "for a while: over all the hours the change is not clear."
        )
    size = words.sized(tree, row, "mean", "common")
    if not (supported and leaves_zero(row, "background")):
        way = "higher" if row["mean"] > 0 else "lower"
        return f"The effect of {name} is {way} with {background}, by {size}."
    whole = words.with_unit(tree, words.amount(tree, row, "background")[0], whole=False)
    if (removed := -row["mean"] / row["background"]) < 0:
        return f"{name} added to the effect of {background}: {size}, on top of {whole}."
    part = "part" if removed < 1 else "more than all"
    if abs(removed - 1) < _ABOUT_ALL:
        part = "about all"
    return f"{name} removed {part} of the effect of {background}: {size}, out of {whole}."


def interaction_sentence(tree: xr.DataTree, row: Any) -> str:
    names = [in_background(row["group"], row[level]) for level in ("within", "against")]
    both = words.shown_table(tree, "summary").set_index("group").loc[names]
    there, here = (words.signed(tree, x) for x in both["mean"])
    background = _background(tree, row["within"])
    doubt = _unsupported(row, both.iloc[0], background)
    supported = not doubt and abs(both["mean"].iloc[0]) >= _OWN_SHARE * abs(row["mean"])
    said = (
        f"{_change(tree, row, supported)} Its own effect is {there} with {background}, and {here} "
        f"at {comparison_of(tree).within} = {row['against']}.{doubt}"
    )
    return said + words.reservations(row, ";".join(both["flags"]))


def interaction_findings(tree: xr.DataTree) -> Iterator[str]:
    table, comparison = words.shown_table(tree, "interactions"), comparison_of(tree)
    for level, own in table.groupby("within", sort=False) if len(table) else ():
        if own["clear"].isna().all():
            continue
        background, clear, row = _background(tree, str(level)), own[is_clear(own)], own.iloc[0]
        way = "raises" if row["background"] > 0 else "lowers"
        effect = f"{way} “{comparison.control}” by {words.sized(tree, row, 'background')}"
        if not leaves_zero(row, "background"):
            effect = f"does not clearly change “{comparison.control}”"
        names = f": {listed((f'“{x}”' for x in clear['group']), words.MOST_NAMES)}"
        yield (
            f"Against {comparison.within} = {comparison.level}, and on average over the hours, "
            f"{background} {effect}. {len(clear) or 'None'} of {counted(len(own), 'group')} "
            f"clearly {'act' if len(clear) > 1 else 'acts'} differently with it"
            f"{names if len(clear) > words.MOST_SENTENCES else ''}."
        )
        for _, told in clear[: words.MOST_SENTENCES].iterrows():
            yield interaction_sentence(tree, told)
