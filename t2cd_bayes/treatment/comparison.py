"""Which wells are compared with which: the groups, the control and the doses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.design.pooling import Columns, resolve_pooling
from t2cd_bayes.plate import find_columns, group_labels, label_number, listed
from t2cd_bayes.specs import hours_setting, specification


@dataclass(frozen=True)
class Comparison:
    group_by: list[str]
    control: str
    dose: str | None
    at: list[float]
    """The hours after the treatment at which to fit Hill curves. Without any, the end."""

    def wells(self, plate: xr.Dataset) -> pd.DataFrame:
        """Each well's ``group``, empty if it has none, and its ``series`` and ``dose``.

        With doses, each dose of a series is a group, and the control is one whatever its doses.
        """
        groups = group_labels(plate, self.group_by)
        if self.dose is None:
            return pd.DataFrame({"group": groups, "series": "", "dose": np.nan})
        columns, control = (
            [name for name in self.group_by if name != self.dose],
            groups == self.control,
        )
        doses = group_labels(plate, [self.dose]).map(label_number).astype(float)
        dosed = (doses >= 0) & ~control & (groups != "")
        series = group_labels(plate, columns) if columns else pd.Series(self.dose, groups.index)
        # A well without a dose, such as a positive control's, stays in its group.
        joined = group_labels(plate, [*columns, self.dose])
        groups = groups.mask(~control & (joined != ""), joined)
        return pd.DataFrame({"group": groups, "series": series.where(dosed, ""), "dose": doses})


def resolve_comparison(
    plate: xr.Dataset, group_by: Columns, control: Any, dose: str | None = None, at: Any = None
) -> Comparison:
    """The options, checked against the layout."""
    doses = find_columns(plate, dose)
    columns = find_columns(plate, group_by) or doses
    if not columns or control is None:
        raise InputError(
            "A response needs the layout's column of groups (--group-by), and the group that the "
            "others are compared with (--control)."
        )
    if len(doses) > 1:
        raise InputError(f"--dose takes one column, not {listed(doses)}.")
    hours = () if at is None else hours_setting(at, "--at")
    if at is not None and (not doses or isinstance(hours, str) or min(hours) <= 0):
        raise InputError("--at takes positive hours after the treatment, and needs --dose.")
    control = resolve_pooling(plate, specification(), None, columns, None, control).control
    found = Comparison(
        columns, str(control), doses[0] if doses else None, sorted({*map(float, hours)})
    )
    if doses and not (found.wells(plate)["series"] != "").any():
        raise InputError(
            f"--dose needs numbers that are not negative, but the column {doses[0]!r} holds "
            f"{listed(map(repr, dict.fromkeys(plate[doses[0]].values.tolist())))}."
        )
    return found
