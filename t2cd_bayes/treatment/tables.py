"""The response's tables, but for those of the wells and the doses."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from t2cd_bayes.results.tables import estimate
from t2cd_bayes.support.draws import stream
from t2cd_bayes.treatment.bands import Band, common_effect, mean_over_hours, simultaneous_bands
from t2cd_bayes.treatment.comparison import Comparison, in_background
from t2cd_bayes.treatment.differences import Differences, Parts, mean_of


@dataclass(frozen=True)
class Common:
    """What to expect of a new experiment, on average."""

    prior: Mapping[str, float]
    seed: int

    def columns(self, name: str, effects: np.ndarray, group: str) -> dict[str, float]:
        """From a group's ``effects`` over (draw, experiment)."""
        return estimate(name, common_effect(effects, self.prior, stream(self.seed, group, name)))


def _in_bin(parts: Parts, number: int) -> np.ndarray:
    """Over (draw, experiment)."""
    return np.column_stack([part[:, number] for part in parts.values()])


def curves_table(found: Differences) -> pd.DataFrame:
    """``response.csv``."""
    names = ({"group": group, "reference": x} for group, x in found.references.items())
    parts = [
        pd.DataFrame(row | {"hours": found.hours} | found.bands[row["group"]].columns("difference"))
        for row in names
    ]
    return pd.concat(parts, ignore_index=True)


def _row(found: Differences, group: str, experiments: list[str], band: Band) -> dict[str, Any]:
    aligned = found.aligned
    own = (aligned["belongs_to"] == group) & aligned["in_experiment"].isin(experiments)
    return {
        "group": group,
        "reference": found.references[group],
        "n_wells": int(own.sum()),
        "n_experiments": len(experiments),
        **found.summary_columns(band, [group], experiments),
    }


def experiments_table(found: Differences) -> pd.DataFrame:
    """``response_experiments.csv``."""
    bands = found.own_bands.items()
    return pd.DataFrame([{"experiment": e} | _row(found, g, [e], band) for (e, g), band in bands])


def response_summary(
    found: Differences, before: Differences | None, common: Common
) -> pd.DataFrame:
    """``response_summary.csv``, without its flags and notes."""
    rows, blank = [], np.full(1, np.nan)
    for group, band in found.bands.items():
        parts = found.parts(group)
        row = _row(found, group, list(parts), band)
        at_peak = _in_bin(parts, int(np.argmax(found.hours == row["peak_time"])))
        earlier = mean_over_hours(before.bands[group].draws, before.width) if before else blank
        rows.append(
            row
            | {"n_clear": sum(bool(found.own_bands[name, group].verdict) for name in parts)}
            | common.columns("common", found.effects(parts), group)
            | common.columns("common_peak", at_peak, group)
            | estimate("before", earlier)
        )
    return pd.DataFrame(rows)


def at_table(found: Differences, hours: list[float], common: Common) -> pd.DataFrame:
    """``response_at.csv``. Its bands are simultaneous over the groups and these hours."""
    parts, percents = {}, {}
    for group, reference in found.references.items() if hours else ():
        pairs = {
            name: (found.at(name, group, hours), found.at(name, reference, hours))
            for name in found.experiments_of(group)
        }
        parts[group] = {name: own - control for name, (own, control) in pairs.items()}
        percents[group] = mean_of(100 * (1 + own) / (1 + ctl) for own, ctl in pairs.values())
        if not found.aligned.attrs["relative"]:
            percents[group] *= np.nan
    tables, of_control = [], simultaneous_bands(percents)
    bands = simultaneous_bands({group: mean_of(own.values()) for group, own in parts.items()})
    for group, own in parts.items():
        band = found.judged(bands[group], own, [group], hours)
        names = {"group": group, "reference": found.references[group], "hours": hours}
        verdicts = {"clear": pd.Series(band.clear, dtype="boolean").where(band.judged)}
        numbers = band.columns("difference") | of_control[group].columns("percent_of_control")
        table = pd.DataFrame(names | verdicts | numbers)
        if found.aligned.sizes["experiment"] > 1:
            between = [common.columns("common", _in_bin(own, n), group) for n in range(len(hours))]
            table = table.join(pd.DataFrame(between))
        tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def interaction_tables(
    found: Differences, comparison: Comparison, common: Common
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """``response_interaction.csv``, and the interactions' curves.

    ``background`` is the mean by which the control of that background differs from the reference's.
    """
    groups = found.aligned[["treatment", "background"]].to_pandas().loc[list(found.references)]
    parts: dict[str, Parts] = {}
    pairs = {}
    for group, (treatment, level) in groups.iterrows() if comparison.within else ():
        twin = in_background(treatment, comparison.level)
        if level != comparison.level and (names := found.experiments_of(group, twin)):
            parts[group] = {x: found.own(x, group) - found.own(x, twin) for x in names}
            pairs[group] = [group, twin]
    clear_in: Counter[str] = Counter()
    for name in found.aligned["experiment"].values.tolist():
        alone = simultaneous_bands({group: x[name] for group, x in parts.items() if name in x})
        for group, band in alone.items():
            clear_in[group] += bool(found.judged(band, {name: band.draws}, pairs[group]).verdict)
    rows, curves = [], []
    bands = simultaneous_bands({group: mean_of(own.values()) for group, own in parts.items()})
    for group, own in parts.items():
        band = found.judged(bands[group], own, pairs[group])
        treatment, level = groups.loc[group]
        labels = {"group": treatment, "within": level, "against": comparison.level}
        control, other = (found.references[name] for name in pairs[group])
        apart = mean_of(found.cells[name, control] - found.cells[name, other] for name in own)
        rows.append(
            labels
            | found.summary_columns(band, pairs[group], list(own))
            | estimate("background", mean_over_hours(apart + 0 * band.middle, found.width))
            | {"n_experiments": len(own), "n_clear": clear_in[group]}
            | common.columns("common", found.effects(own), group)
        )
        curves.append(pd.DataFrame(labels | {"hours": found.hours} | band.columns("difference")))
    return pd.DataFrame(rows), pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()
