"""The response in sentences: what the treatment did, and how that was found."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from t2cd_bayes.inference.convergence import MAX_DIVERGING, MAX_R_HAT, MIN_ESS
from t2cd_bayes.plate import column_unit, listed
from t2cd_bayes.plots.response_charts import by_effect, display_unit
from t2cd_bayes.report.wording import counted, hours, joined, number
from t2cd_bayes.result.tree import group, specification_of, timelines_of
from t2cd_bayes.treatment.sampling import MOST_WEIGHTS, converged
from t2cd_bayes.treatment.saved import comparison_of

_MOST_SENTENCES, _MOST_LISTED = 5, 20
_ONE = (
    "These are the wells of one experiment. Another may respond differently, and a group's place "
    "on the plate can pass for a small response."
)
_SEVERAL = (
    "Each response is the one that the experiments have in common. It is uncertain where they "
    "disagree, or where only one has the group."
)


def _treated(tree: xr.DataTree) -> str:
    names, times = (group(tree, "aligned")[name].values for name in ("experiment", "treated_at"))
    return joined(
        hours([time]) + f" in {name}" * bool(name) for name, time in zip(names, times, strict=True)
    )


def _amount(tree: xr.DataTree, row: Any, name: str) -> str:
    """An estimate's size with its interval, in the direction of its sign."""
    scale, unit = display_unit(tree)
    factor = scale if row[name] > 0 else -scale
    low, high = sorted(factor * row[name + end] for end in ("_lo", "_hi"))
    spec, unit = (
        (".0f" if high - low > 1.5 else ".1f", "% of the baseline")
        if scale > 1
        else ("sig", f" {unit}")
    )
    return f"{number(factor * row[name], spec)}{unit} ({number(low, spec)} to {number(high, spec)})"


def _after(time: float) -> str:
    return f"{time:.2g} h" if time < 10 else f"{time:.0f} h"


def _group(tree: xr.DataTree, row: Any, curve: pd.DataFrame) -> str:
    sides = {"lowers": curve["difference_hi"] < 0, "raises": curve["difference_lo"] > 0}
    onsets = sorted(
        (curve["hours"][outside].iloc[0], verb) for verb, outside in sides.items() if outside.any()
    )
    course = ", and ".join(
        f"{verb} {whom} from {_after(hour)}"
        for whom, (hour, verb) in zip(("its wells", "them"), onsets, strict=False)
    )
    peak, end = ("above" if row[name] > 0 else "below" for name in ("peak", "end"))
    wells = counted(row["n_wells"])
    if group(tree, "aligned").sizes["experiment"] > 1:
        wells += f" in {counted(row['n_experiments'], 'experiment')}"
    said = f"“{row['group']}” ({wells}) clearly {course}. They are furthest {peak} the control "
    if row["peak_time"] == curve["hours"].iloc[-1]:
        return f"{said}at the end, by {_amount(tree, row, 'peak')}."
    said += f"at {_after(row['peak_time'])}, by {_amount(tree, row, 'peak')}, and end "
    unclear = curve["difference_lo"].iloc[-1] <= 0 <= curve["difference_hi"].iloc[-1]
    return f"{said}{end} it by {_amount(tree, row, 'end')}{', which is not clear' * int(unclear)}."


def _dose(tree: xr.DataTree, row: Any) -> str:
    lead = f"After {row['hours']:.3g} h, “{row['group']}” has"
    if row["note"]:
        return f"{lead} no EC50. {row['note']}"
    middle, low, high = (number(row["ec50" + end], "sig") for end in ("", "_lo", "_hi"))
    verb, amount = "raises" if row["max_effect"] > 0 else "lowers", _amount(tree, row, "max_effect")
    unit = column_unit(group(tree, "observed_data"), str(comparison_of(tree).dose))
    return (
        f"{lead} an EC50 of {middle} ({low} to {high}) {unit or "in the layout's unit"}. At most "
        f"it {verb} the readings by {amount}."
    )


def response_findings(
    tree: xr.DataTree, curves: pd.DataFrame, summary: pd.DataFrame, doses: pd.DataFrame
) -> list[str]:
    aligned, control, ordered = (
        group(tree, "aligned"),
        comparison_of(tree).control,
        by_effect(summary),
    )
    clear, wells = ordered[ordered["clear"]], int((aligned["belongs_to"] == control).sum())
    lead = (
        f"In the {float(aligned['hours'][-1]):.3g} h after the treatment at {_treated(tree)}, "
        f"{len(clear)} of {counted(len(summary), 'group')} clearly differ{'s' * (len(clear) == 1)} "
        f"from the control, “{control}” ({counted(wells)})."
    )
    for name, line in timelines_of(tree).items():
        if line.doubt and line.treatment is not None:
            lead += f" Check that hour{f' in {name}' * bool(name)}: {line.doubt}."
    if not converged(group(tree, "sample_stats")):
        lead += " The chains did not converge, so these findings are unreliable."
    # The tables have the rest. Of a series of doses, the one with the largest effect speaks.
    hills = doses.sort_values("note", key=lambda notes: notes != "", kind="stable")
    found = [lead, *(_dose(tree, row) for row in hills[:_MOST_SENTENCES].to_dict("records"))]
    series = clear["group"].map(aligned["series"].to_series())
    told = clear[(series == "") | ~series.duplicated()][:_MOST_SENTENCES]
    for row in told.to_dict("records"):
        found.append(_group(tree, row, curves[curves["group"] == row["group"]]))
    if len(rest := clear.drop(told.index)):
        scale, unit = display_unit(tree)
        peaks = (number(scale * x, "+.0f" if scale > 1 else "+.3g") for x in rest["peak"])
        named = (f"“{name}” {x}" for name, x in zip(rest["group"], peaks, strict=True))
        found.append(f"Also clear, with their peaks ({unit}): {listed(named, _MOST_LISTED)}.")
    if len(clear) < len(summary):
        names = listed((f"“{x}”" for x in ordered["group"][len(clear) :]), 4)
        found.append(f"Not clear: {names}. That does not show that there is no effect.")
    return [*found, _ONE if aligned.sizes["experiment"] == 1 else _SEVERAL]


def _methods(tree: xr.DataTree) -> Iterator[str]:
    aligned, comparison, stats = (
        group(tree, "aligned"),
        comparison_of(tree),
        group(tree, "sample_stats"),
    )
    versions, knots = json.loads(tree.attrs["versions"]), aligned["hours"].values
    freedom = specification_of(tree).hyperparameters["response_noise"]["freedom"]
    yield (
        f"The response to the treatment at {_treated(tree)} was estimated from "
        f"{counted(aligned.sizes['well'])} with t2cd_bayes {versions['t2cd_bayes']}. Each well's "
        f"change from its last readings before the treatment was "
        f"{'divided by that baseline and ' * bool(aligned.attrs['relative'])}smoothed to "
        f"{knots.size} times, from {knots[0]:.3g} to {knots[-1]:.3g} h after it. In a Bayesian "
        f"functional analysis of variance, the groups defined by {joined(comparison.group_by)} had "
        "curves that were shrunk together, and wells strayed from them with correlated Student-t "
        f"noise ({freedom:g} degrees of freedom), whose mix of slow and fast parts was fitted to "
        "the replicates. Fast components counted less in judging the scales."
    )
    if aligned.sizes["experiment"] > 1:
        yield "Each experiment had its own mean curve, and its own effects about the common ones."
    if aligned.sizes["well"] > MOST_WEIGHTS:
        yield f"All but the {MOST_WEIGHTS} most discordant wells had their weights at the mode."
    met = "met" if converged(stats) else "did not meet"
    yield (
        f"The scales were sampled with NUTS (PyMC {versions['pymc']}, nutpie {versions['nutpie']}; "
        f"{stats.sizes['chain']} chains of {stats.sizes['draw']} draws; seed "
        f"{tree.attrs['seed']}), and the curves drawn given them. The chains {met} the limits for "
        f"convergence (R-hat {MAX_R_HAT}, bulk effective size {MIN_ESS}, {MAX_DIVERGING:.0%} "
        "divergent). A group was called clear if the simultaneous 90% credible band of its "
        f"difference from “{comparison.control}” left zero."
    )
    if comparison.dose:
        yield (
            f"Hill curves in {comparison.dose} were fitted to those differences and their "
            "covariance. EC50 was given only for a monotone response, and if its 90% interval lay "
            "within the doses."
        )


def response_methods(tree: xr.DataTree) -> str:
    return " ".join(_methods(tree))
