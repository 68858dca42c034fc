"""A response's tables as the terminal shows them, in the unit of the report."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from t2cd_bayes.cli.fit_tables import interval_cells
from t2cd_bayes.results.response_groups import display_unit, displayed, shared_notes

if TYPE_CHECKING:
    from t2cd_bayes.api.responses import Response

_CAUTION = "clear allows for all the hours and groups. Each 90% interval is for its own number."
_BETWEEN = "common is the same difference with its interval between experiments."


def _chosen(table: pd.DataFrame, names: Sequence[str], spec: str) -> pd.DataFrame:
    """The columns that have something to show. An estimate comes with its interval."""
    specs = {"ec50": "sig", "ic50": "sig", "percent_of_control": ".1f"}
    shown = pd.DataFrame(index=table.index)
    for name, column in table.filter(names).items():
        if f"{name}_lo" in table:
            shown[name] = interval_cells(table, str(name), specs.get(str(name), spec))
        else:
            shown[name] = column.round(2) if column.dtype.kind == "f" else column
    return shown.loc[:, shown.astype(str).ne("").any()]


def response_tables(response: "Response") -> Iterator[tuple[list[str], pd.DataFrame]]:
    """Each table, with the lines that stand above it."""
    scale, unit = display_unit(response.idata)

    def shown(table: pd.DataFrame, *names: str) -> pd.DataFrame:
        return _chosen(displayed(response.idata, table), names, ".1f" if scale > 1 else "sig")

    if len(table := response.interactions()):
        title = f"Interactions: a group's effect in one background less that in another, in {unit}."
        names = ["group", "within", "against", "clear", "mean", "common", "background"]
        yield [title, _CAUTION], shown(table, *names)
    table = response.summary()
    control = table["reference"][0] if table["reference"].nunique() == 1 else "its control"
    lines = [f"Response to the treatment: each group less {control}, in {unit}.", _CAUTION]
    names = ["group", "n_wells", "clear", "onset", "peak_time", "peak", "mean", "end", "flags"]
    if several := table["n_experiments"].max() > 1:
        names[3:3] = ["n_clear", "n_experiments"]
        names.insert(names.index("end"), "common")
        lines.append("common is the mean, with its interval between experiments.")
    if shared := shared_notes(table.get("note", [""]))[0]:
        lines.append(f"For every group: {shared}")
    yield lines, shown(table, *names)
    if len(table := response.at()):
        names = ["group", "hours", "clear", "percent_of_control", "difference", "common"]
        yield [_BETWEEN] if several else [], shown(table, *names)
    if len(table := response.doses()):
        shared, table["note"] = shared_notes(table["note"])
        names = ["group", "hours", "ec50", "ic50", "unit", "max_effect", "note"]
        yield [f"For every series: {shared}"] if shared else [], shown(table, *names)
