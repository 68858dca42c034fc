"""Which wells are compared with which: the groups, the control, the backgrounds and the doses."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.design.pooling import Columns, find_control, resolve_within
from t2cd_bayes.plate import column_unit, find_columns, group_labels, label_number, listed
from t2cd_bayes.readers.layouts.columns import split_amount, stated_unit
from t2cd_bayes.specs import hours_setting


@dataclass(frozen=True)
class Comparison:
    group_by: list[str]
    control: str
    dose: str | None
    at: list[float]
    """Hours after the treatment for the table of those hours, and for Hill curves."""
    within: str | None = None
    """The column of backgrounds, each of which has its own control."""
    level: str = ""
    """The background against which the others' interactions are taken."""

    @property
    def _series_columns(self) -> list[str]:
        return [name for name in self.group_by if name != self.dose]

    @property
    def columns(self) -> list[str]:
        """The layout's columns that make up a group's name, in their order there."""
        every = (*self._series_columns, self.dose, self.within)
        return [name for name in every if name is not None]

    def wells(self, plate: xr.Dataset) -> pd.DataFrame:
        """Each well's ``group``, empty if it has none, and what describes that group.

        With doses, each dose of a ``series`` is a group, and the control is one whatever its doses.
        ``treatment`` is the group's name without its ``background``.
        """
        labels = group_labels(plate, self.group_by)
        control = labels == self.control
        table = pd.DataFrame({"treatment": labels, "series": "", "dose": np.nan, "unit": ""})
        if self.dose is not None:
            columns = self._series_columns
            table["dose"], table["unit"] = _doses(plate, self.dose)
            dosed = table["dose"].notna() & ~control & (labels != "")
            series = group_labels(plate, columns) if columns else pd.Series(self.dose, labels.index)
            # A well without a dose, such as a positive control's, stays in its group.
            names = [_with_point(cell) for cell in plate[self.dose].values.astype(str).tolist()]
            pointed = plate.assign_coords({self.dose: ("well", names)})
            joined = group_labels(pointed, [*columns, self.dose])
            table["treatment"] = labels.mask(~control & (joined != ""), joined)
            table["series"] = series.where(dosed, "")
        table = table.assign(group=table["treatment"], reference=self.control, background="")
        if self.within is not None:
            table["background"] = background = group_labels(plate, [self.within])
            for name in ("group", "series", "reference"):
                known = (table[name] != "") & (background != "")
                table[name] = table[name].combine(background, in_background).where(known, "")
        return table


def in_background(treatment: str, background: str) -> str:
    """The name of the group that has this treatment in this background."""
    return f"{treatment} / {background}"


def _with_point(cell: str) -> str:
    """A dose without its comma, which would read as a list of groups: 0.1 for ``0,1``."""
    typed = (split_amount(cell) or (cell, ""))[0]
    dose = label_number(typed)
    return cell.replace(typed, f"{dose:f}", 1) if dose is not None and "," in typed else cell


def _doses(plate: xr.Dataset, column: str) -> tuple[list[float], list[str]]:
    """Each well's dose and its unit. Doses whose units cannot be converted keep them as text."""
    usual = column_unit(plate, column) or stated_unit(column)
    amounts = [split_amount(cell) or (cell, "") for cell in plate[column].values.tolist()]
    numbers = [label_number(number) for number, _ in amounts]
    return [np.nan if x is None else float(x) for x in numbers], [x or usual for _, x in amounts]


def _check_doses(plate: xr.Dataset, comparison: Comparison) -> None:
    wells, column = comparison.wells(plate), str(comparison.dose)
    if (dosed := wells[wells["series"] != ""]).empty:
        raise InputError(
            f"--dose needs numbers, but the column {column!r} holds "
            f"{listed(map(repr, dict.fromkeys(plate[column].values.tolist())))}."
        )
    if negative := sorted(set(dosed["dose"][dosed["dose"] < 0])):
        raise InputError(
            f"The column {column!r} has the negative doses {listed(f'{x:g}' for x in negative)}. "
            "Are they logarithms? --dose takes the doses themselves, such as 0.1 for -1."
        )
    for series, units in dosed[dosed["dose"] > 0].groupby("series")["unit"].unique().items():
        if len(units) > 1:
            raise InputError(
                f"The doses of {series!r} have units that cannot be converted to each other: "
                f"{listed(unit or 'none' for unit in units)}. Give each series one unit."
            )


def resolve_comparison(
    plate: xr.Dataset,
    group_by: Columns,
    control: Any,
    dose: str | None = None,
    at: Any = None,
    within: str | None = None,
) -> Comparison:
    """The options, checked against the layout."""
    doses, (background, level) = find_columns(plate, dose), resolve_within(plate, within)
    columns = [name for name in find_columns(plate, group_by) or doses if name != background]
    if not columns or control is None:
        raise InputError(
            "A response needs the layout's column of groups (--group-by), and the group that the "
            "others are compared with (--control)."
        )
    if len(doses) > 1:
        raise InputError(f"--dose takes one column, not {listed(doses)}.")
    hours = () if at is None else hours_setting(at, "--at")
    if at is not None and (isinstance(hours, str) or min(hours) <= 0):
        raise InputError("--at takes positive hours after the treatment.")
    found = Comparison(
        columns,
        find_control(control, plate, columns, {}),
        doses[0] if doses else None,
        sorted({*map(float, hours)}),
        background,
        level,
    )
    if doses:
        _check_doses(plate, found)
    return found


def comparison_of(tree: xr.DataTree) -> Comparison:
    """That of a response's tree."""
    return Comparison(**json.loads(tree["aligned"].attrs["comparison"]))
