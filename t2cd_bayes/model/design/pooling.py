"""How a plate is pooled: its groups, formulas and experiments, as design matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse.csgraph import connected_components

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import (
    as_label,
    find_columns,
    group_labels,
    label_number,
    listed,
    sorted_labels,
    split_names,
)
from t2cd_bayes.readers.formulas.formula import QUANTITIES, Formula, parse_formulas
from t2cd_bayes.specs import Specification

POOLS = ("none", "shared", "partial")

type Columns = str | Sequence[str] | None


@dataclass(frozen=True)
class Pooling:
    pool: str
    group_by: list[str]
    formulas: dict[str, Formula]
    control: str | None
    within: str | None = None
    """The last of ``group_by``, if each of its values has a control of its own."""

    def settings(self) -> dict[str, Any]:
        texts = [formula.text for formula in self.formulas.values()]
        return {
            "pool": self.pool,
            "group_by": self.group_by,
            "formulas": texts,
            "control": self.control,
            "within": self.within,
        }

    def blanks(self, plate: xr.Dataset) -> dict[str, list[str]]:
        """For each column that a formula uses, the wells whose cell is blank."""
        used = {name for formula in self.formulas.values() for name in formula.columns.values()}
        found = {
            name: plate["well"].values[plate[name].values == ""].tolist() for name in sorted(used)
        }
        return {name: wells for name, wells in found.items() if wells}

    def labels(self, plate: xr.Dataset) -> pd.Series:
        """Each well's group; empty if the layout leaves blank a cell that the pooling needs."""
        labels = group_labels(plate, self.group_by)
        return labels.mask(labels.index.isin(sum(self.blanks(plate).values(), [])), "")


def _indicators(labels: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({name: 1.0 * (labels == name) for name in sorted_labels(set(labels))})


@dataclass(frozen=True)
class Predictor:
    """One quantity's mean. Each part is a table with one row for each pooled well."""

    means: pd.DataFrame
    """The groups, or one column of ones where a formula stands in their place."""
    terms: pd.DataFrame
    batches: pd.DataFrame
    """The experiments, if they get a shift."""
    formula: bool = False

    @property
    def centred(self) -> np.ndarray:
        """The terms less their means."""
        return (self.terms - self.terms.mean()).to_numpy(float)

    @property
    def varying(self) -> pd.DataFrame:
        """What has an effect of its own in each experiment: the groups, or the centred terms."""
        if self.batches.empty:
            return self.terms.iloc[:, :0]
        return self.terms - self.terms.mean() if self.formula else self.means

    @property
    def cells(self) -> np.ndarray:
        """Over (well, pair): each column that varies, in each experiment."""
        both = self.varying.to_numpy()[:, :, None] * self.batches.to_numpy()[:, None, :]
        return both.reshape(len(both), -1)

    def rows(self, wells: Sequence[str]) -> "Predictor":
        means, terms, batches = (x.loc[list(wells)] for x in (self.means, self.terms, self.batches))
        return Predictor(means, terms, batches, self.formula)

    def unidentified(self) -> dict[str, str]:
        """Each of the formula's terms that the design cannot identify, and why."""

        def adds(known: np.ndarray, column: np.ndarray) -> bool:
            left = column - known @ np.linalg.lstsq(known, column)[0]
            return bool(np.abs(left).max() > 1e-8 * np.abs(column).max())

        known, found = self.means.to_numpy(), {}
        for name, values in self.terms.items():
            column = values.to_numpy()
            if not np.ptp(column):
                found[str(name)] = "it is the same in every well"
            elif not adds(known, column):
                found[str(name)] = "it follows from the terms before it"
            elif not adds(np.hstack([known, self.batches]), column):
                found[str(name)] = "it is confounded with the experiments"
            known = np.column_stack([known, column])
        return found

    def confounded_groups(self) -> list[str]:
        """Remarks on groups that no shared experiment links to the others."""
        overlap = self.means.T @ self.batches
        count, part = connected_components((overlap @ overlap.T).to_numpy())
        if self.batches.empty or count == 1:
            return []
        pairs = [
            f"{listed(map(repr, linked.index))} only in {listed(linked.columns[linked.any()])}"
            for _, linked in overlap.groupby(part)
        ]
        return [
            f"Groups are confounded with experiments: {'; '.join(pairs)}. Their contrasts cannot "
            "be told from a shift between experiments, and rest on that shift's prior."
        ]


@dataclass(frozen=True)
class PlateDesign:
    groups: pd.DataFrame
    experiments: pd.DataFrame
    predictors: dict[str, Predictor]

    def term_dim(self, quantity: str) -> str:
        """``term``, unless the two formulas have different terms and need a dimension each."""
        of_d, own = self.predictors["d"], self.predictors[quantity]
        return (
            "term" if not of_d.formula or list(of_d.terms) == list(own.terms) else "tau_slope_term"
        )

    @property
    def coords(self) -> dict[str, list[str]]:
        """The labels of the dimensions. ``d_term`` and ``tau_term`` include the intercept."""
        coords = {
            "well": list(self.groups.index),
            "group": list(self.groups),
            "experiment": list(self.experiments),
        }
        for quantity, predictor in self.predictors.items():
            if predictor.formula:
                coords[f"{quantity}_term"] = ["Intercept", *predictor.terms]
                coords[self.term_dim(quantity)] = list(predictor.terms)
        return coords


def make_design(
    plate: xr.Dataset, pooling: Pooling, wells: Sequence[str], has_tau: bool = True
) -> PlateDesign:
    names = pd.Series([experiment for experiment, _ in split_names(plate)], plate["well"].values)
    groups, experiments = (_indicators(x[list(wells)]) for x in (pooling.labels(plate), names))
    predictors = {}
    for quantity in QUANTITIES if has_tau else ("d",):
        means, terms, used = groups, groups.iloc[:, :0], pooling.group_by
        if formula := pooling.formulas.get(quantity):
            means, used = (
                pd.DataFrame({"Intercept": 1.0}, groups.index),
                list(formula.columns.values()),
            )
            terms = formula.matrix(formula.table(plate, pooling.control).loc[list(wells)])
        shifted = experiments.shape[1] > 1 and "experiment" not in used
        batches = experiments if shifted else experiments.iloc[:, :0]
        predictors[quantity] = Predictor(means, terms, batches, formula is not None)
    return PlateDesign(groups, experiments, predictors)


def find_control(
    typed: Any, plate: xr.Dataset, columns: list[str], formulas: dict[str, Formula]
) -> str:
    labels = set(group_labels(plate, columns)) if columns else set()
    for name in (
        () if columns else {column for f in formulas.values() for column in f.columns.values()}
    ):
        labels |= set(plate[name].values.tolist())
    known, wanted = sorted_labels(labels - {""}), str(typed).strip()
    if wanted not in known and len(columns) > 1 and " / " not in wanted:
        wanted = " / ".join(part.strip() for part in wanted.split(",", len(columns) - 1))
    wanted = wanted if wanted in known else as_label(plate, wanted)
    for same in (str, str.casefold, label_number):
        if found := [
            label for label in known if same(label) is not None and same(label) == same(wanted)
        ]:
            return found[0]
    choice = f"The groups are {listed(known)}." if known else "It needs --group-by or --formula."
    raise InputError(f"--control {wanted!r} names no group. {choice}")


def resolve_within(plate: xr.Dataset, typed: str | None) -> tuple[str | None, str]:
    """The column and the reference level of ``COL`` or ``COL=LEVEL``, by default its first."""
    if typed is None:
        return None, ""
    name, _, level = (typed, "", "") if typed in plate.coords else typed.partition("=")
    column, *others = find_columns(plate, name.strip()) or [""]
    if others or not column:
        raise InputError(f"--within takes one column, as COL or COL=LEVEL, not {typed!r}.")
    if not (levels := sorted_labels(set(plate[column].values.tolist()) - {""})):
        raise InputError(f"The column {column!r} of --within is blank.")
    try:
        return column, find_control(level, plate, [column], {}) if level else levels[0]
    except InputError:
        raise InputError(
            f"--within {typed}: the values of {column} are {listed(levels)}."
        ) from None


def resolve_pooling(
    plate: xr.Dataset,
    spec: Specification,
    pool: str | None,
    group_by: Columns,
    formula: str | Sequence[str] | None = None,
    control: Any = None,
    within: str | None = None,
) -> Pooling:
    """The options, checked against the layout before any well is sampled."""
    columns, formulas = find_columns(plate, group_by), parse_formulas(formula, plate)
    pool = pool or ("partial" if columns or formulas else "none")
    if pool not in POOLS:
        raise InputError(f"Unknown pooling {pool!r}. Valid: {', '.join(POOLS)}.")
    if pool != "none" and spec.priors["d"].fixed:
        raise InputError("d is fixed by the specification, so it cannot be pooled.")
    if "tau" in formulas and spec.transition == "none":
        raise InputError(f"The model {spec.name} has no tau, so a formula can only be for d.")
    if pool == "none" and (formulas or control is not None):
        raise InputError(
            "--formula and --control need pooled wells: use --group-by, and not --pool none."
        )
    background, level = resolve_within(plate, within)
    columns = [name for name in columns if name != background]
    if background and (control is None or not columns):
        raise InputError("--within needs --group-by with another column, and --control.")
    control = None if control is None else find_control(control, plate, columns, formulas)
    if background:
        columns, control = [*columns, background], f"{control} / {level}"
    pooling = Pooling(pool, columns, formulas, control, background)
    if formulas:
        labels = pooling.labels(plate)
        if (labels == "").all():
            raise InputError(f"Every well has a blank cell in {listed(pooling.blanks(plate))}.")
        design = make_design(plate, pooling, labels.index[labels != ""].tolist())
        for quantity, parsed in formulas.items():
            table = parsed.table(plate, control)[labels != ""]
            constant = {
                name: "it is the same in every well" for name in table if table[name].nunique() == 1
            }
            for term, cause in (constant | design.predictors[quantity].unidentified()).items():
                raise InputError(f"In {parsed.text!r}, the design cannot identify {term}: {cause}.")
    return pooling
