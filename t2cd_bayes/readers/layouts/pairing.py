"""Which layout, sheet or row goes with which experiment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed
from t2cd_bayes.readers.cells.sheet import key, words
from t2cd_bayes.readers.tables.headings import OF_PLATES

_OF_A_PLATE = re.compile(r"(?:plate?|platte|exp\w*?|run|rep\w*?|day|layout|sheet|tabelle|)\d+")


@dataclass(frozen=True)
class Layout:
    """One file, sheet or set of grids, by its wells as typed, and each row's experiment."""

    name: str
    table: pd.DataFrame
    delimiter: str
    # One for all rows, or one for each; ``""`` stands for every experiment.
    experiment: str | list[str] = ""


def _tokens(name: str) -> list[str]:
    return [t.lstrip("0") or "0" for word in words(name) for t in re.findall(r"\d+|\D+", word)]


def _telling(names: Sequence[str]) -> dict[str, set[str]]:
    """The words and numbers of each name, without those that all have."""
    tokens = {name: set(_tokens(name)) for name in names}
    return {name: each - set.intersection(*tokens.values()) for name, each in tokens.items()}


def by_name(names: Sequence[str], experiments: Sequence[str]) -> dict[str, str]:
    """``exp1_layout`` goes with ``exp1``; ``map_a`` and ``map_b`` with ``run_a`` and ``run_b``."""
    spelled = {name: f" {' '.join(_tokens(name))} " for name in (*names, *experiments)}
    found: dict[str, str] = {}
    for name in names:
        within = [e for e in experiments if spelled[e] in spelled[name]]
        whole = [e for e in within if all(spelled[other] in spelled[e] for other in within)]
        found |= {name: whole[0]} if len(whole) == 1 else {}
    ours, theirs = _telling(names), _telling(experiments)
    pairs = [
        (n, e) for n, a in ours.items() for e, b in theirs.items() if a & b in (a, b) and a & b
    ]
    one_each = len(pairs) == len(ours) == len(dict(pairs)) == len({e for _, e in pairs})
    return dict(pairs) if one_each and len(found) < len(ours) == len(theirs) else found


def name_plates(titles: Sequence[str], experiments: Sequence[str]) -> bool:
    """Are these titles of grids or sheets those of plates, and not of columns such as ``dose``?"""
    named = len(by_name(titles, experiments))
    numbered = all(_OF_A_PLATE.fullmatch(key(title)) for title in titles)
    return len({*titles}) > 1 and (named > 1 or (numbered and named + len(experiments) > 1))


def by_column(layout: Layout, experiments: Sequence[str], notes: list[str]) -> Layout:
    """The layout with each row's experiment, if a column names them."""
    known = {experiment.casefold(): experiment for experiment in experiments}
    table, keys = layout.table, [key(heading) for heading in layout.table]
    for at in (keys.index(heading) for heading in OF_PLATES if heading in keys):
        values = sorted({*(cells := table.iloc[:, at])} - {""})
        spellings = ((v, s.casefold()) for v in values for s in (PurePath(v).stem, v))
        found = {value: known[spelling] for value, spelling in spellings if spelling in known}
        # Unless it tells the rows of one well apart, a column such as "run" is a label.
        repeats = cells.groupby(level=0).nunique().max() > 1
        plainly_named = keys[at] == "experiment"
        found = found or (by_name(values, experiments) if repeats else {})
        if not ((found and (plainly_named or repeats)) or (plainly_named and len(experiments) > 1)):
            continue
        if guessed := [f"{v} is {e}" for v, e in found.items() if not v.startswith(e)]:
            notes.append(f"The layout's {cells.name} {listed(guessed)}.")
        if others := [value for value in values if value not in found]:
            notes.append(f"The layout's rows for {listed(others)} match no experiment here.")
        taken = ~cells.isin(others).to_numpy()
        table = table.iloc[taken, [i for i in range(len(keys)) if i != at or not plainly_named]]
        return replace(layout, table=table, experiment=[found.get(v, "") for v in cells[taken]])
    return layout


def paired(layouts: list[Layout], experiments: Sequence[str], notes: list[str]) -> list[Layout]:
    """Layouts with the same columns are one for each experiment. Others add their columns."""
    loose = {i: layout for i, layout in enumerate(layouts) if layout.experiment == ""}
    names = [layout.name for layout in loose.values()]
    named = by_name(names, experiments) if 1 < len({*names}) == len(names) else {}
    found, how = {i: named[x.name] for i, x in loose.items() if x.name in named}, "name"
    headings = [{heading.casefold() for heading in layout.table} for layout in layouts]
    rivals = [i for i in loose if any(headings[i] & headings[j] for j in loose if j != i)]
    in_order = dict(zip(rivals, experiments, strict=False))
    spare = [i for i in rivals if i not in found]
    if spare and {*found.values()} < {*experiments}:
        if len(rivals) == len(experiments) and (in_order | found).items() >= in_order.items():
            found, how = found | in_order, "order"
        elif len(experiments) > 1:
            raise InputError(
                f"It is not clear which of the layouts {listed(names)} goes with which of the "
                f"experiments {listed(experiments)}. Name each after its experiment, or save one "
                "table with the columns experiment, well and the labels."
            )
        spare = []
    fates = dict.fromkeys(loose, "for every experiment") | dict.fromkeys(spare, "left out")
    fates |= {i: f"for {experiment}" for i, experiment in found.items()}
    if fates and len(layouts) * len(experiments) > 1:
        told = listed((f"'{layouts[i].name}' is {fate}" for i, fate in fates.items()), 40)
        notes.append(f"The layout{f's were matched by {how}:' * bool(found)} {told}.")
    given = (replace(x, experiment=found.get(i, x.experiment)) for i, x in enumerate(layouts))
    return [layout for i, layout in enumerate(given) if i not in spare]
