"""The response in a few sentences, with the largest effects first. The tables have the rest."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.plate import listed
from t2cd_bayes.report import response_words as words
from t2cd_bayes.report.plots.response_charts import is_clear
from t2cd_bayes.report.response_interactions import interaction_findings
from t2cd_bayes.results.response_groups import treatment_hours
from t2cd_bayes.results.tables import leaves_zero
from t2cd_bayes.results.tree import group, timelines_of
from t2cd_bayes.support.wording import counted, hours, number
from t2cd_bayes.treatment.comparison import comparison_of

# Wells under this share of their baseline have lost their cells, whatever the control does.
_LOST = 0.15


def _verb(size: float) -> str:
    return "raises" if size > 0 else "lowers"


def _side(size: float) -> str:
    return "above" if size > 0 else "below"


def _furthest(row: Any, curve: pd.DataFrame, side: float) -> pd.Series | None:
    """The hour at which a group is clear and furthest from its control, on one ``side`` of it."""
    clear = leaves_zero(curve, "difference") & (curve["hours"] >= row["onset"])
    own = curve[clear & (curve["difference"] * side > 0)]
    return own.loc[own["difference"].abs().idxmax()] if len(own) else None


def _largest(tree: xr.DataTree, row: Any, curve: pd.DataFrame) -> str:
    """Its peak, unless that is too uncertain to show what is clear."""
    if leaves_zero(row, "peak") or (clear := _furthest(row, curve, row["peak"])) is None:
        size = words.sized(tree, row, "peak", "common_peak")
        return f"by up to {size} after {words.after(row['peak_time'])}"
    size = words.sized(tree, clear, "difference", band=True)
    return f"by {size} after {words.after(clear['hours'])}, and perhaps by more at other hours"


def _other_way(tree: xr.DataTree, row: Any, curve: pd.DataFrame) -> str:
    """The furthest that it clearly goes against its peak, as in a dip before a rise."""
    if (turn := _furthest(row, curve, -row["peak"])) is None:
        return ""
    when = "Before that" if turn["hours"] < row["peak_time"] else "Later"
    size = words.sized(tree, turn, "difference", whole=False, band=True)
    verb, hour = _verb(turn["difference"]), words.after(turn["hours"])
    return f" {when} it {verb} them, by {size} after {hour}."


def _ending(tree: xr.DataTree, row: Any, last: float) -> str:
    """How the wells stand at the ``last`` hour that they have."""
    said, aligned = "", group(tree, "aligned")
    clear_at_end = leaves_zero(row, "end")
    if pd.isna(row["end"]):
        said = f" It is compared only up to {words.after(last)}."
    elif clear_at_end and row["peak_lo"] < row["end"] < row["peak_hi"]:
        if row["peak_time"] != last:
            said = f" The {'rise' if row['peak'] > 0 else 'fall'} lasts to the end."
    elif clear_at_end:
        size = words.sized(tree, row, "end", whole=False)
        said = f" After {words.after(last)} they are {size} {_side(row['end'])} the control."
    else:
        size, interval = words.amount(tree, row, "end", sign=1)
        size = words.with_unit(tree, size, whole=False)
        said = f" After {words.after(last)} the difference is {size} ({interval})."
    own = aligned["change"].isel(well=aligned["belongs_to"].values == row["group"])
    level = 1 + own.sel(hours=last, method="nearest").to_series().median()
    if aligned.attrs["relative"] and level < _LOST:
        said += f" By then they have fallen to {max(level, 0):.0%} of their baseline."
    return said


def _chosen_hours(tree: xr.DataTree, name: str) -> str:
    table, said = words.shown_table(tree, "at"), ""
    rows = table[table["group"] == name].dropna(subset="difference") if len(table) else table
    for row in rows[: words.MOST_SENTENCES].to_dict("records"):
        size = words.sized(tree, row, "difference", "common", whole=False, band=True)
        said += f" At {row['hours']:g} h they are {size} {_side(row['difference'])} the control."
    return said


def _group(tree: xr.DataTree, row: Any, curve: pd.DataFrame) -> str:
    curve, wells = curve.dropna(subset="difference"), counted(row["n_wells"])
    if tree["aligned"].sizes["experiment"] > 1:
        wells += f" in {counted(row['n_experiments'], 'experiment')}"
    said = f"“{row['group']}” ({wells}) clearly {_verb(row['peak'])} its wells, "
    said += f"{_largest(tree, row, curve)}."
    sooner = " or sooner" if row["onset"] == curve["hours"].iloc[0] else ""
    said += _other_way(tree, row, curve) or f" It acts from {words.after(row['onset'])}{sooner}."
    said += _chosen_hours(tree, row["group"]) + _ending(tree, row, curve["hours"].iloc[-1])
    return said + words.reservations(row, row["flags"])


def _dose(tree: xr.DataTree, row: Any) -> str:
    lead = f"After {row['hours']:.3g} h, “{row['group']}” has"

    def dose(name: str) -> str:
        middle, low, high = (number(row[name + end], "sig") for end in ("", "_lo", "_hi"))
        return f"{middle} ({low} to {high}) {row.get('unit') or "in the layout's unit"}"

    said = f"{lead} no EC50. {row['note']}"
    if np.isfinite(row["ec50"]):
        said = (
            f"{lead} a relative EC50 of {dose('ec50')}: the dose with half of its greatest effect. "
            f"At most it {_verb(row['max_effect'])} the readings by "
            f"{words.sized(tree, row, 'max_effect')}."
        )
    if np.isfinite(row.get("ic50", np.nan)):
        said += f" Its absolute IC50, at which they are half of the control's, is {dose('ic50')}."
    return said


def _tally(count: int, judged: int) -> str:
    if not judged:
        return "no group can be said to differ"
    if judged == 1:
        return "the one group clearly differs" if count else "the one group does not clearly differ"
    return f"{count or 'none'} of {judged} groups clearly {'differ' if count > 1 else 'differs'}"


def _lead(tree: xr.DataTree, summary: pd.DataFrame) -> str:
    aligned, comparison = group(tree, "aligned"), comparison_of(tree)
    wells = counted(int(aligned["belongs_to"].isin(summary["reference"].unique()).sum()))
    whose = f"the control at the same {comparison.within}" if comparison.within else "the control"
    count, judged = is_clear(summary).sum(), summary["clear"].count()
    treated_at = np.unique(aligned["treated_at"].round(1))
    when = hours(treated_at) if treated_at.size == 1 else treatment_hours(aligned)
    lead = (
        f"In the {float(aligned['hours'][-1]):.3g} h after the treatment at {when}, "
        f"{_tally(count, judged)} from {whose}, “{comparison.control}” ({wells})."
    )
    if count < judged:
        lead += " A group that is not clear may still have an effect."
    if judged < len(summary):
        lead += (
            f" There is no verdict on {counted(len(summary) - judged, 'group')}: that takes the "
            "readings of two control wells, since a fault in one would show in every group."
        )
    for name, line in timelines_of(tree).items():
        if line.doubt and line.treatment is not None:
            lead += f" Check that hour{f' in {name}' if name else ''}: {line.doubt}."
    if not tree["tables"].attrs["converged"]:
        lead += " The chains did not converge, so these findings are unreliable."
    return lead


def _peaks(tree: xr.DataTree, rows: pd.DataFrame) -> str:
    pairs = zip(rows["group"], rows["peak"], strict=True)
    return listed((f"“{name}” {words.signed(tree, x)}" for name, x in pairs), words.MOST_NAMES)


def _groups(tree: xr.DataTree, summary: pd.DataFrame) -> Iterator[str]:
    clear, curves = summary[is_clear(summary)], words.shown_table(tree, "curves")
    # Of a series of doses, the one with the largest effect speaks.
    series = clear["group"].map(tree["aligned"]["series"].to_series())
    told = clear[(series == "") | ~series.duplicated()][: words.MOST_SENTENCES]
    for row in told.to_dict("records"):
        yield _group(tree, row, curves[curves["group"] == row["group"]])
    if len(rest := clear.drop(told.index)):
        yield f"Also clear, with their peaks: {_peaks(tree, rest)}."
    if len(unjudged := summary[summary["clear"].isna()].dropna(subset="peak")):
        yield f"Without a verdict, the largest differences are: {_peaks(tree, unjudged)}."
    earlier = summary["flags"].str.contains("differed_before") & ~is_clear(summary)
    if len(names := summary["group"][earlier]):
        yield (
            "These were on another course than the control before the treatment, and are not "
            f"clear: {listed((f'“{x}”' for x in names), words.MOST_NAMES)}."
        )


def response_findings(tree: xr.DataTree) -> list[str]:
    summary = words.shown_table(tree, "summary")
    summary["flags"] = summary.get("flags", "")
    hills = words.shown_table(tree, "doses").sort_values("ec50", key=pd.isna, kind="stable")
    return [
        *interaction_findings(tree),
        _lead(tree, summary),
        *_groups(tree, summary),
        *(_dose(tree, row) for row in hills[: words.MOST_SENTENCES].to_dict("records")),
        tree["tables"].attrs["caveat"],
    ]
