"""What a reader of a response must know: each group's flags and note, and remarks on the plate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import fdtrc, ndtri

from t2cd_bayes.plate import layout_columns, listed, position_in
from t2cd_bayes.result.flags import Finding, as_columns
from t2cd_bayes.result.tables import leaves_zero
from t2cd_bayes.treatment.bands import centre_and_error, mean_over_hours, simultaneous_bands
from t2cd_bayes.treatment.comparison import Comparison
from t2cd_bayes.treatment.differences import Differences

# An earlier difference matters from this share of the response over as many hours.
_MATTERS = 0.25
# Experiments disagree if their effects clearly differ, by over this share of their mean.
_DISAGREEING = 2 / 3
# A well is named if the log of its noise is probably this far above its replicates'.
_FAULTY = 0.8
# A column splits the groups at this p-value, if it explains this share of their wells' scatter.
_SPLIT_P, _SPLIT_SHARE = 1e-3, 0.7
# Rows and columns of the usual plates.
_PLATES = ((8, 12), (16, 24))


def _differed_before(found: Differences, before: Differences, group: str) -> Iterator[Finding]:
    band, earlier = found.bands[group], before.bands[group]
    if not np.isfinite(earlier.middle).any():
        yield Finding("", "It has no readings in the hours before the treatment that are compared.")
        return
    # A clear group is judged by its own band: a false warning costs less than a missed one.
    alone = simultaneous_bands({group: earlier.draws})[group] if band.outside.any() else earlier
    after = np.abs(band.middle[found.hours <= -before.hours[0]])
    size = np.where(alone.outside, np.abs(alone.middle), 0)
    if size.max() > _MATTERS * np.nanmax(after, initial=0):
        at = size.argmax()
        way = "falling behind" if alone.middle[at] > 0 else "gaining on"
        yield Finding(
            "differed_before",
            f"In the {-before.hours[at]:.2g} h before the treatment it was already {way} its "
            f"control, by {size[at]:.2g}, so its response may not be the treatment's doing.",
        )


def _disagreement(found: Differences, group: str) -> Iterator[Finding]:
    effects = found.effects(group)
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
            f"The experiments disagree: its mean is {middle[low]:+.2g} in {names[low]} and "
            f"{middle[high]:+.2g} in {names[high]}.",
        )


def _single_wells(found: Differences, group: str) -> Iterator[Finding]:
    """Where the group or its control has one well, or only one that was still read."""
    aligned, names = found.aligned, [group, found.references[group]]
    compared = np.isfinite(found.bands[group].middle)
    read = pd.DataFrame(np.isfinite(aligned["change"].values), aligned["belongs_to"].values)
    single = (read.loc[names].groupby(level=0, sort=False).sum() == 1) & compared
    if (hours := found.hours[single.any()]).size:
        whom = " and one for ".join(f"“{name}”" for name in single.index[single.any(axis=1)])
        when = ""
        if hours.size < compared.sum():
            when = f" at {hours.size} of its hours, from {hours[0]:.3g} to {hours[-1]:.3g} h"
        yield Finding(
            "no_replicates",
            f"One well stands for {whom}{when}. Its noise is taken from the other wells, and a "
            "fault in it would pass for a response.",
        )


def _at_edge(aligned: xr.Dataset, plate: xr.Dataset) -> pd.Series:
    """Whether each well lies in an outer row or column. NaN for one whose place is not known."""
    places = [name for name in plate["position"].values.tolist() if name]
    used = {(ord(name[0]) - ord("A") + 1, int(name[1:])) for name in places}
    rows, columns = np.max([(1, 1), *used], axis=0)
    if len(used) < rows * columns or (rows, columns) not in ((4, 6), (6, 8)):
        rows, columns = next(x for x in _PLATES if rows <= x[0] and columns <= x[1])
    pairs = zip(aligned["well"].values.tolist(), aligned["in_experiment"].values, strict=True)
    own = [position_in(name.removeprefix(f"{experiment}:")) for name, experiment in pairs]
    edges = ("A", chr(ord("A") + rows - 1)), (1, columns)
    return pd.Series(
        [float(x[0] in edges[0] or int(x[1:]) in edges[1]) if x else np.nan for x in own]
    )


def _findings(
    found: Differences, before: Differences | None, edges: pd.Series, row: pd.Series
) -> Iterator[Finding]:
    group, reference, band = row["group"], row["reference"], found.bands[row["group"]]
    if before:
        yield from _differed_before(found, before, group)
    yield from _disagreement(found, group)
    yield from _single_wells(found, group)
    if (missing := np.isnan(band.middle)).any():
        yield Finding(
            "partly_observed",
            f"It or its control lacks readings at {missing.sum()} of {missing.size} hours, between "
            f"{found.hours[missing][0]:.3g} and {found.hours[missing][-1]:.3g} h. Its peak and "
            "mean are of the others.",
        )
    if row["clear"] and row["onset"] == found.hours[~missing][0]:
        yield Finding(
            "",
            "It is clear at the first hour examined, so its onset is "
            f"{row['onset']:.2g} h or sooner.",
        )
    if not row["clear"] and any(leaves_zero(row, x) for x in ("peak", "mean", "end")):
        yield Finding(
            "",
            "An interval of its own leaves zero, but the band does not, since that allows for all "
            "the hours and groups that were compared.",
        )
    if {edges[group], edges[reference]} == {0, 1}:
        which = "Its wells" if edges[group] else "Its control's wells"
        yield Finding(
            "",
            f"{which} all lie at the plate's edge and the others do not, and place alone can make "
            "a small difference.",
        )


def with_cautions(
    summary: pd.DataFrame, found: Differences, before: Differences | None, plate: xr.Dataset
) -> pd.DataFrame:
    """The summary with its ``flags`` and ``note``."""
    at_edge = _at_edge(found.aligned, plate).groupby(found.aligned["belongs_to"].values)
    # 1 for a group wholly at the edge, and 0 for one that is not.
    edges = at_edge.min().where(at_edge.count() == at_edge.size())
    columns = [as_columns([*_findings(found, before, edges, x)]) for _, x in summary.iterrows()]
    return summary.join(pd.DataFrame(columns).rename(columns={"advice": "note"}))


def faulty_wells(aligned: xr.Dataset, well_noise: np.ndarray) -> Iterator[str]:
    slow = np.median(well_noise[..., 0], axis=0)
    if faulty := aligned["well"].values[slow > _FAULTY].tolist():
        yield (
            "These wells stray far from their replicates, and count for less in the response: "
            f"{listed(faulty, 24)}."
        )


def splitting_columns(
    aligned: xr.Dataset, plate: xr.Dataset, comparison: Comparison
) -> Iterator[str]:
    """By an analysis of variance of the wells' mean changes, within their cells."""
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
