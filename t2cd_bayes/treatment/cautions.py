"""What a reader of a response must know: each group's flags and note, and remarks on the plate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import fdtrc, ndtri

from t2cd_bayes.plate import layout_columns, listed
from t2cd_bayes.results.flags import Finding, as_columns
from t2cd_bayes.results.tables import leaves_zero
from t2cd_bayes.treatment.bands import centre_and_error, mean_over_hours
from t2cd_bayes.treatment.comparison import Comparison
from t2cd_bayes.treatment.differences import Differences

# A group's earlier course is named if it could make this share of its largest difference, and if
# at some hour its sd is over this many times the difference's.
_MATTERS, _WIDENS = 0.25, 1.0
# A course whose sd stays under this share of the baseline is not named, however still the group.
_LEAST_COURSE = 0.03
# Experiments disagree if their effects clearly differ, by over this share of their mean.
_DISAGREEING = 2 / 3
# A well is named if the log of its noise is probably this far above its replicates'.
_FAULTY = 0.8
# A column splits the groups at this p-value, if it explains this share of their wells' scatter.
_SPLIT_P, _SPLIT_SHARE = 1e-3, 0.7


def _size(found: Differences, difference: float, sign: str = "") -> str:
    """In the unit of the report."""
    if found.aligned.attrs["relative"]:
        return f"{difference:{sign}.0%} of the baseline"
    return f"{difference:{sign}.3g}"


def _differed_before(found: Differences, group: str) -> Iterator[Finding]:
    band = found.bands[group]
    known = np.isfinite(band.middle)
    course = found.allowance("course", group, found.experiments_of(group)).max(axis=0)[known]
    middle, error = centre_and_error(band.draws[:, known])
    least = _LEAST_COURSE if found.aligned.attrs["relative"] else 0
    matters = course.max(initial=0) > (_MATTERS * np.abs(middle)).max(initial=least)
    if matters and (course > _WIDENS * error).any():
        yield Finding(
            "differed_before",
            "Before the treatment it was already leaving its control, or was at another stage of "
            "its growth. Its band is wider for what that alone could do.",
        )


def _disagreement(found: Differences, group: str) -> Iterator[Finding]:
    effects = found.effects(found.parts(group))
    if effects.shape[1] < 2 or not np.isfinite(effects).all():
        return
    middle, error = centre_and_error(effects)
    low, high = middle.argmin(), middle.argmax()
    # Allowing for the number of pairs, and for the number of groups.
    pairs = middle.size * (middle.size - 1) / 2 * len(found.references)
    least = ndtri(1 - 0.05 / pairs) * np.hypot(error[low], error[high])
    if np.ptp(middle) > max(least, _DISAGREEING * abs(middle.mean())):
        names = found.experiments_of(group)
        yield Finding(
            "experiments_disagree",
            f"The experiments disagree: its mean is {_size(found, middle[low], '+')} in "
            f"{names[low]}, and {_size(found, middle[high], '+')} in {names[high]}.",
        )


def _single_wells(found: Differences, group: str) -> Iterator[Finding]:
    """Where the group or its control has one well, or only one that was still read."""
    aligned, compared = found.aligned, np.isfinite(found.bands[group].middle)
    texts = {
        found.references[group]: "The control has one well{}. A fault in it would show in every "
        "group, so there is no verdict{}.",
        group: "The group has one well{}. Its noise is taken from the other wells, and a fault in "
        "it would pass for a response.",
    }
    flag = "no_replicates"
    for name, text in texts.items():
        own = aligned["in_experiment"].isin(found.experiments_of(group))
        own &= aligned["belongs_to"] == name
        single = compared & (np.isfinite(aligned["change"].values[own.values]).sum(axis=0) == 1)
        if (hours := found.hours[single]).size:
            when = then = ""
            if hours.size < compared.sum():
                when = f" at {hours.size} of its hours, from {hours[0]:.3g} to {hours[-1]:.3g} h"
                then = " on those hours"
            yield Finding(flag, text.format(when, then))
            flag = ""


def _findings(found: Differences, row: pd.Series) -> Iterator[Finding]:
    group, band = row["group"], found.bands[row["group"]]
    yield from _differed_before(found, group)
    yield from _disagreement(found, group)
    yield from _single_wells(found, group)
    if (missing := np.isnan(band.middle)).any():
        yield Finding(
            "partly_observed",
            f"It or its control lacks readings at {missing.sum()} of {missing.size} hours, between "
            f"{found.hours[missing][0]:.3g} and {found.hours[missing][-1]:.3g} h. Its verdict, "
            "peak and mean are of the others.",
        )
    if band.verdict and row["onset"] == found.hours[~missing][0]:
        yield Finding(
            "",
            "It is clear at the first hour examined, so its onset is "
            f"{row['onset']:.2g} h or sooner.",
        )
    if band.verdict is False and any(leaves_zero(row, x) for x in ("peak", "mean", "end")):
        yield Finding(
            "",
            "An interval of its own leaves zero, but that is not enough among all the hours and "
            "groups that were compared.",
        )


def with_cautions(summary: pd.DataFrame, found: Differences) -> pd.DataFrame:
    """The summary with its ``flags`` and ``note``."""
    columns = [as_columns([*_findings(found, row)]) for _, row in summary.iterrows()]
    return summary.join(pd.DataFrame(columns).rename(columns={"advice": "note"}))


def faulty_wells(aligned: xr.Dataset, well_noise: np.ndarray) -> Iterator[str]:
    slow = np.median(well_noise[..., 0], axis=0)
    if faulty := aligned["well"].values[slow > _FAULTY].tolist():
        yield (
            "These wells stray far from their replicates, and count for less in the response: "
            f"{listed(faulty, 24)}."
        )


def mixed_groups(aligned: xr.Dataset, plate: xr.Dataset, comparison: Comparison) -> Iterator[str]:
    """A remark on each column of the layout that splits groups into different responses.

    By an analysis of variance of the wells' mean changes, within their cells.
    """
    means = [mean_over_hours(x[None], aligned["width"].values)[0] for x in aligned["change"].values]
    used = {"experiment", *comparison.columns}
    wells = aligned[["belongs_to", "in_experiment"]].to_pandas().assign(mean=means).dropna()
    for column in (name for name in layout_columns(plate) if name not in used):
        level = plate[column].to_series().reindex(wells.index).fillna("")
        cells = [wells["in_experiment"], wells["belongs_to"]]
        # Only the groups that the column divides can show it.
        divided = level.groupby(cells).transform("nunique") > 1
        keys = [[x[divided] for x in parts] for parts in (cells, [*cells, level])]
        whole, parts = (wells["mean"][divided].groupby(key) for key in keys)
        total, left = (((x.obj - x.transform("mean")) ** 2).sum() for x in (whole, parts))
        between, within = parts.ngroups - whole.ngroups, divided.sum() - parts.ngroups
        if not (between and within and left < (1 - _SPLIT_SHARE) * total):
            continue
        if fdtrc(between, within, (total - left) / between / max(left / within, 1e-300)) < _SPLIT_P:
            yield (
                f"The layout's column “{column}” splits groups into wells that respond "
                f"differently, so their mean may describe none of them. Try --within {column}, "
                "or add it to --group-by, or to --dose if it holds doses."
            )
