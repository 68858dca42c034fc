"""What the plate's model takes for d and for tau: which terms the mean has, and their arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from t2cd_bayes.specs import Specification

if TYPE_CHECKING:
    from t2cd_bayes.model.design.pooling import PlateDesign, Predictor

_NAMES = ("plate_{}", "group_{}", "experiment_{}", "{}_slope", "experiment_{}_slope", "expected_{}")
_PREFIXED = ("between_groups", "group_scale", "batch", "interaction", "spread")
# Where a censored well is taken to settle in rough guesses, in runs after its end.
_LATER = np.array([0.04, 0.24])
_SURELY_SETTLED = 0.8


class Names(NamedTuple):
    """The names of one quantity's variables, in the model and in a saved fit."""

    plate: str
    group: str
    cell: str
    slope: str
    experiment_slope: str
    well: str
    """The mean that each well comes from."""
    between_groups: str
    group_scale: str
    batch: str
    interaction: str
    spread: str

    @classmethod
    def of(cls, quantity: str) -> "Names":
        prefix = "tau_" if quantity == "tau" else ""
        return cls(*(x.format(quantity) for x in _NAMES), *(prefix + x for x in _PREFIXED))

    @property
    def means(self) -> tuple[str, ...]:
        """The variables that move with the quantity's origin."""
        return self.plate, self.group, self.cell, self.well


@dataclass(frozen=True)
class Form:
    """Which terms one quantity's mean has. Each form is compiled once, for plates of any size."""

    formula: bool
    shrunk: bool
    experiments: bool
    """Whether each experiment has a shift, and groups or slopes of its own."""

    @classmethod
    def of(cls, predictor: "Predictor", spec: Specification) -> "Form":
        many = max(spec.hyperparameters["shrinkage"]["groups"], 2)
        return cls(
            formula=predictor.formula,
            shrunk=predictor.means.shape[1] >= many,
            experiments=not predictor.batches.empty,
        )


@dataclass(frozen=True)
class PlateForm:
    d: Form
    tau: Form | None
    partial: bool
    """False for the paper's model, in which the wells of a group share one d."""

    @classmethod
    def of(cls, design: "PlateDesign", spec: Specification, partial: bool) -> "PlateForm":
        forms = {name: Form.of(predictor, spec) for name, predictor in design.predictors.items()}
        return cls(forms["d"], forms.get("tau"), partial)


class Guess(NamedTuple):
    """Roughly, what the wells alone say of a variable. It eases sampling, and is no prior."""

    estimate: Any
    precision: Any


@dataclass(frozen=True)
class Hierarchy:
    """One quantity's part of the plate."""

    quantity: str
    form: Form
    arrays: Mapping[str, Any]
    """`ARRAYS` says what they are."""
    term_dim: str

    @property
    def names(self) -> Names:
        return Names.of(self.quantity)

    def guess(self, level: str) -> Guess:
        return Guess(self.arrays[f"{level}_estimate"], self.arrays[f"{level}_precision"])


_GUESSED = {"plate": 0, "group": 1, "cell": 2, "slope": 1, "experiment_slope": 2}
# Each array's number of dimensions.
ARRAYS = {
    "group": 1,  # each well's
    "experiment": 1,  # each well's
    "columns": 2,  # the formula's, over (well, term), less their means
    "column_mean": 1,
    "column_sd": 1,
    "group_columns": 2,  # the mean of each group's `columns`
    "unit": 0,  # of the priors
    "settled": 1,  # for each group, 1 if none of its wells is censored
    "batch_sd": 0,
    **{f"{level}_{part}": rank for level, rank in _GUESSED.items() for part in Guess._fields},
}


@dataclass(frozen=True)
class Plate:
    """All that the plate's model takes."""

    spec: Specification
    partial: bool
    d: Hierarchy
    tau: Hierarchy | None
    """None if no well says anything of it."""
    wells: Mapping[str, Any]
    """The data of `plate_sums`."""
    middle: Any
    length: Any
    """Of the run."""
    tau_bias_sd: Any

    @property
    def parts(self) -> list[Hierarchy]:
        return [self.d] if self.tau is None else [self.d, self.tau]


def _tau_points(wells: Mapping[str, np.ndarray], length: float) -> tuple[np.ndarray, np.ndarray]:
    """Over (well, point): hours of tau and their probabilities. The last two are after the run."""
    hours, mass = wells["points"][..., 0], wells["points"][..., 1]
    end, density = wells["later"].T
    later = np.maximum(1 - mass.sum(axis=1), 0) * (density > 0)
    return np.c_[hours, end[:, None] + length * _LATER], np.c_[mass, later / 2, later / 2]


def own_moments(
    wells: Mapping[str, np.ndarray], length: float
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Roughly, each well's own mean and variance of d and of tau."""

    def moments(values: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = np.average(values, axis=1, weights=mass)
        return mean, np.average((values - mean[:, None]) ** 2, axis=1, weights=mass)

    points, profiles = wells["points"], wells["profiles"]
    hours, mass = _tau_points(wells, length)
    later = mass[:, -2:].sum(axis=1, keepdims=True)
    in_profile = points[..., 2, None] == np.arange(profiles.shape[2])
    by_d = later + np.einsum("wcb,wpb,wp->wc", profiles, in_profile, points[..., 1], optimize=True)
    cells = wells["cells"][0] + wells["cells"][1] * np.arange(profiles.shape[1])
    tau, variance = moments(hours, mass)
    return {
        "d": moments(cells + 0 * by_d, by_d),
        "tau": (tau, variance + wells["widths"][:, 1] ** 2),
    }


def _likely_taus(wells: Mapping[str, np.ndarray], length: float) -> np.ndarray:
    """Each well's mean tau, given the one normal distribution that suits the whole plate best.

    A well's own mean can lie between two modes, where a chain that starts there goes astray.
    """
    hours, mass = _tau_points(wells, length)
    best, likely = -np.inf, mass
    for mean in np.linspace(hours[mass > 0].min(), hours[mass > 0].max(), 25):
        for sd in length * np.array([0.04, 0.1, 0.25, 0.6]):
            weights = mass * (np.exp(-0.5 * ((hours - mean) / sd) ** 2) / sd + 1e-100)
            if (score := np.log(weights.sum(axis=1)).sum()) > best:
                best, likely = score, weights
    return np.average(hours, axis=1, weights=likely)


def _least_squares(design: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    root = np.sqrt(weights)
    return np.linalg.lstsq(root[:, None] * design, root * values, rcond=1e-9)[0]


def _weights(
    estimates: np.ndarray, variance: np.ndarray, design: np.ndarray, least: float
) -> np.ndarray:
    """Each well's precision, with the likeliest of a few spreads between wells."""
    choices = 1 / (variance + (least * 2.0 ** np.arange(8)[:, None]) ** 2)
    freedom = 1 - np.linalg.matrix_rank(design) / estimates.size
    scores = []
    for weights in choices:
        left = estimates - design @ _least_squares(design, estimates, weights)
        scores.append(0.5 * (freedom * np.log(weights).sum() - weights @ left**2))
    # Without replicates to judge by, a middling spread.
    return choices[np.argmax(np.array(scores) - 0.1 * (np.arange(8) - 2) ** 2)]


def _average(estimates: np.ndarray, precisions: np.ndarray, least_sd: float) -> Guess:
    """Of the last axis, allowing for how far its entries scatter."""
    known = precisions > 0
    left = estimates - np.average(estimates, -1, precisions + 1e-300, keepdims=True)
    errors = 1 / np.where(known, precisions, np.inf)
    between = max(np.mean((left**2 - errors)[known]) if known.any() else 0.0, least_sd**2)
    weights = precisions / (1 + between * precisions)
    return Guess(np.average(estimates, -1, weights + 1e-300), weights.sum(axis=-1))


def _guesses(
    predictor: "Predictor", estimates: np.ndarray, variance: np.ndarray, typical_sd: float
) -> dict[str, Guess]:
    """By weighted least squares on the wells' own means."""
    groups = predictor.means.to_numpy(float)
    columns = predictor.centred
    batches = predictor.batches.to_numpy(float)
    common = np.hstack([groups, columns, batches - 1 / max(batches.shape[1], 1)])
    weights = _weights(estimates, variance, np.hstack([common, predictor.cells]), typical_sd / 8)
    fitted = _least_squares(common, estimates, weights)
    means, slopes, shifts = np.split(fitted, np.cumsum([groups.shape[1], columns.shape[1]]))
    guesses = {
        "group": Guess(means, weights @ groups),
        "slope": Guess(slopes, weights @ columns**2),
    }
    if shifts.size:
        departures = _least_squares(predictor.cells, estimates - common @ fitted, weights)
        departures = departures.reshape(-1, shifts.size)
        precisions = (weights @ predictor.cells**2).reshape(departures.shape)
        if predictor.formula:
            guesses["experiment_slope"] = Guess(slopes[:, None] + departures, precisions)
            each = [_average(*row, 0.0) for row in zip(*guesses["experiment_slope"], strict=True)]
            guesses["slope"] = Guess(*np.reshape(each, (-1, 2)).T)
        else:
            guesses["cell"] = Guess(means[:, None] + shifts + departures, precisions)
            guesses["group"] = _average(means[:, None] + departures, precisions, typical_sd)
    return guesses | {"plate": _average(*guesses["group"], 0.0)}


def plate_of_hierarchies(
    spec: Specification,
    design: "PlateDesign",
    wells: Mapping[str, np.ndarray],
    run: tuple[float, float],
    partial: bool,
    tau_bias_sd: float = 0.0,
) -> Plate:
    """``run`` holds a typical well's first and last hour."""
    given, length = spec.hyperparameters, run[1] - run[0]
    moments = own_moments(wells, length)
    moments["tau"] = _likely_taus(wells, length), moments["tau"][1]
    censored = wells["points"][..., 1].sum(axis=1) < _SURELY_SETTLED
    batch_sds = {
        "d": given["batch"]["sigma"],
        "tau": length * given["tau_batch"]["sigma"],
    }
    parts = {}
    for quantity, predictor in design.predictors.items():
        unit, groups = length if quantity == "tau" else 1.0, design.groups.to_numpy()
        typical_sd = given["interaction"][quantity] * unit
        column_sd = predictor.centred.std(axis=0)
        arrays = {
            "group": predictor.means.to_numpy().argmax(axis=1),
            "experiment": design.experiments.to_numpy().argmax(axis=1),
            "columns": predictor.centred,
            "column_mean": predictor.terms.mean().to_numpy(float),
            "group_columns": (groups / groups.sum(axis=0)).T @ predictor.centred,
            "unit": np.array(unit),
            "column_sd": np.where(column_sd > 0, column_sd, 1.0),
            "settled": 1.0 * ((censored & (quantity == "tau")) @ predictor.means.to_numpy() == 0),
            "batch_sd": np.array(batch_sds[quantity]),
        }
        for level, guess in _guesses(predictor, *moments[quantity], typical_sd).items():
            arrays |= {f"{level}_{part}": np.array(x) for part, x in guess._asdict().items()}
        form = Form.of(predictor, spec)
        parts[quantity] = Hierarchy(quantity, form, arrays, design.term_dim(quantity))
    bias_sd = max(tau_bias_sd, 1e-6 * length)
    return Plate(spec, partial, parts["d"], parts.get("tau"), wells, sum(run) / 2, length, bias_sd)
