"""Whole simulated plates, with their layouts and truth."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.paper.simulation import drugs, handled
from t2cd_bayes.paper.simulation.curves import (
    Drawn,
    Terms,
    cell_well,
    empty_well,
    faint_well,
    paper_series,
)
from t2cd_bayes.plate import make_plate
from t2cd_bayes.preparation import MIN_READINGS

RECIPES = ("lifelike", "treated", "drugs", "rescue", "faint", "gp", "polynomial")
# The recipes of cell cultures, with the range of their change points.
CULTURES = {"lifelike": (18.0, 35.0), "treated": (44.0, 56.0), "faint": (25.0, 35.0)}
TIME = np.linspace(0.0, 70.0, 400)
SCREENS = {"drugs": drugs.drug_wells, "rescue": drugs.rescue_wells}
CLOCKS = {
    **dict.fromkeys(("treated", *SCREENS), handled.TIME),
    "faint": np.linspace(0.0, 70.0, 141),
}
PAPER_TAU = (15.0, 20.0, 25.0, 30.0, 35.0, 40.0, 45.0)
PAPER_D = (-0.45, -0.25, -0.05, 0.15, 0.35, 0.55, 0.75, 0.95, 1.15, 1.35)
_MOST_READINGS = 20_000
MEDIA = ("BSA", "gel")

# Mean and sd of d in the paper's four MDCK experiments (T2CD-sigmoid), by medium and infection.
MDCK_D = {
    ("BSA", "no"): ((0.728, 0.073), (0.673, 0.114), (0.694, 0.112), (0.702, 0.072)),
    ("BSA", "yes"): ((1.019, 0.092), (0.824, 0.099), (0.988, 0.099), (0.886, 0.158)),
    ("gel", "no"): ((0.766, 0.070), (0.830, 0.029), (0.782, 0.097), (0.750, 0.049)),
    ("gel", "yes"): ((0.943, 0.101), (0.789, 0.127), (1.040, 0.038), (0.834, 0.160)),
}

Numbers = float | Sequence[float]
Wells = dict[str, tuple[Drawn, dict[str, str]]]


class Simulation(NamedTuple):
    """A simulated plate, and one row a well of the parameters that made it."""

    plate: xr.Dataset
    truth: pd.DataFrame


def simulate(
    recipe: str = "lifelike",
    *,
    seed: int = 0,
    tau: Numbers | None = None,
    d: Numbers | None = None,
    arfima: bool = False,
    replicates: int = 1,
    experiment: int = 1,
    clean: int = 32,
    infected: int = 48,
    empty: int = 16,
    spread: float | None = None,
    ar: float | None = None,
    ma: float | None = None,
    drift: float | None = None,
    noise_slope: float | None = None,
    bend: float | None = None,
    nu: float | None = None,
    instrument_sd: float = 0.0,
    hours: float | None = None,
    interval: float | None = None,
    faulty: int = 0,
) -> Simulation:
    """Simulate a plate whose truth is known.

    ``"lifelike"`` gives wells in ohms, in two media, with 400 readings over 70 h. ``"gp"`` and
    ``"polynomial"`` give the paper's series, of the same length.

    ``"treated"`` is a lifelike plate run like a drug screen, with 441 readings over 110 h: a lag, a
    medium change at 28 h, tau in 44 to 56 h, a slow decline with fading noise, and a treatment with
    a ``dose`` at 84 h. Its truth has the growth's landmarks too. In ``"faint"`` the change at tau
    (25 to 35 h) is as hard to see as on real wells, and there are 141 readings.

    ``"drugs"`` is a screen of 24 treated wells: a vehicle, an inert drug, an agonist whose effect
    passes, and a toxin at six doses. In ``"rescue"`` each drug comes with and without a toxin; a
    blocker removes part of its effect, and a booster adds the same either way. A well's response is
    its truth's ``size`` times ``simulation.true_response`` of its ``lasting``, ``passing`` and
    ``pace``. Only ``size``, whose mean is 1, differs between the experiments of a seed.

    Parameters
    ----------
    recipe : {"lifelike", "gp", "polynomial", "treated", "faint", "drugs", "rescue"}
        The kind of plate.
    seed : int
        The same seed gives the same numbers.
    tau : float or list of float, optional
        The range of the change points, by default 18 to 35 h. For the paper's series, the values to
        use, by default the study's grid.
    d : float or list of float, optional
        The mean of all wells, or a pair (clean, infected), by default those of ``experiment``. For
        the paper's series, the values to use.
    arfima : bool
        Make the equilibrium ARFIMA(1, d, 1), with both coefficients uniform on (0, 1).
    replicates : int
        For the paper's series, the wells for each combination of ``tau`` and ``d``.
    experiment : int
        Which of the paper's four MDCK experiments to imitate; a fifth is like the first. Each has
        its own wells and its own level of resistance.
    clean, infected, empty : int
        The number of wells of each kind.
    spread : float, optional
        The sd of d between wells, by default that of ``experiment``.
    ar, ma : float, optional
        Give every well this coefficient.
    drift : float, optional
        The change in level over the length of the run, in rises of the curve.
    noise_slope : float, optional
        The change in the log of the noise's sd over the length of the run.
    bend : float, optional
        How far the level arches above its straight line after tau, in rises of the curve.
    nu : float, optional
        The sd of the equilibrium's innovations, in the data's units. By default the recipe's.
    instrument_sd : float
        The sd of white noise that is added to every reading.
    hours, interval : float, optional
        The length of the run and the hours between readings, in a recipe with no treatment.
    faulty : int
        In ``"drugs"`` and ``"rescue"``, how many wells go wrong after the treatment.

    Returns
    -------
    plate : xarray.Dataset
        As from `read`, with its layout.
    truth : pandas.DataFrame
        One row a well, of the parameters that made it.

    Examples
    --------
    >>> import t2cd_bayes as t2cd
    >>> plate, truth = t2cd.simulate("gp", tau=[20, 40], d=0.25)
    >>> truth["d"].tolist()
    [0.25, 0.25]
    """
    if recipe not in RECIPES:
        raise InputError(f"There is no recipe {recipe!r}. Choose from {', '.join(RECIPES)}.")
    if seed < 0:
        raise InputError(f"The seed must not be negative, but is {seed}.")
    time = _clock(recipe, hours, interval)
    taus = _within("tau", tau, *((34.0, 80.0) if recipe == "treated" else (2.0, time[-1] - 2)))
    ds = _within("d", d, -0.5, 1.5)
    for name, value, most in (
        ("ar", ar, 1),
        ("ma", ma, 1),
        ("drift", drift, 10),
        ("noise_slope", noise_slope, 10),
        ("bend", bend, 10),
    ):
        _within(name, value, -most, most)
    _within("nu", nu, 1e-12, np.inf)
    _within("instrument_sd", instrument_sd, 0, np.inf)
    terms = Terms(arfima, ar, ma, drift, noise_slope, bend, nu)
    _within("faulty", faulty, 0, len(drugs.WELLS) if recipe in SCREENS else 0)
    if recipe in SCREENS:
        if taus or ds or experiment < 1:
            raise InputError(
                f"The recipe {recipe} takes no tau or d, and numbers experiments from 1."
            )
        made = SCREENS[recipe](seed, experiment, faulty, terms)
        wells = {_position(number, len(made)): well for number, well in enumerate(made)}
    elif recipe in CULTURES:
        counts = {"no": clean, "yes": infected, "": empty}
        wells = _cultures(
            recipe, time, counts, taus or CULTURES[recipe], ds, spread, experiment, terms, seed
        )
    else:
        wells = _grid(recipe, time, taus or PAPER_TAU, ds or PAPER_D, replicates, terms, seed)

    noise = np.random.default_rng([seed, experiment, 0, 1]).standard_normal((len(wells), time.size))
    series = {
        name: (time, drawn.value + instrument_sd * row)
        for (name, (drawn, _)), row in zip(wells.items(), noise, strict=True)
    }
    described = {"quantity": "R", "unit": "ohm"} if recipe in (*CULTURES, *SCREENS) else {}
    plate = make_plate(series, source="simulated", **described)
    layout = pd.DataFrame([columns for _, columns in wells.values()], index=list(wells))
    plate = plate.assign_coords({name: ("well", layout[name].to_numpy(str)) for name in layout})
    unknown = dict.fromkeys(("tau", "d", "mu", "nu"), np.nan)
    truth = [{"well": name, **unknown, **drawn.truth} for name, (drawn, _) in wells.items()]
    return Simulation(plate, pd.DataFrame(truth))


def _clock(recipe: str, hours: float | None, interval: float | None) -> np.ndarray:
    usual = CLOCKS.get(recipe, TIME)
    if hours is None and interval is None:
        return usual
    if usual is handled.TIME:
        raise InputError(
            f"The recipe {recipe} has its events at fixed hours, and so its own clock."
        )
    hours, interval = (
        usual[-1] if hours is None else hours,
        usual[1] if interval is None else interval,
    )
    if not (interval > 0 and MIN_READINGS <= hours / interval <= _MOST_READINGS):
        raise InputError(
            f"hours and interval must give {MIN_READINGS} to {_MOST_READINGS} readings, but are "
            f"{hours:g} and {interval:g}."
        )
    return interval * np.arange(int(hours / interval + 1e-9) + 1)


def reading_at(hour: float, time: np.ndarray = TIME) -> int:
    """The index of the reading that the paper's simulations take for ``hour``."""
    slot = int(hour / time[-1] * time.size)
    if not 4 <= slot <= time.size - 4:
        raise InputError(
            f"A tau of {hour:.3g} h needs four readings on either side, in a run of "
            f"{time[-1]:g} h. Give another tau."
        )
    return slot


def _within(name: str, given: Numbers | None, low: float, high: float) -> tuple[float, ...]:
    values = () if given is None else tuple(np.atleast_1d(np.asarray(given, float)).tolist())
    for value in values:
        if not low <= value <= high:
            raise InputError(f"{name} must lie between {low:g} and {high:g}, but is {value:g}.")
    return values


def _grid(
    trend: str,
    time: np.ndarray,
    taus: Sequence[float],
    ds: Sequence[float],
    replicates: int,
    terms: Terms,
    seed: int,
) -> Wells:
    if replicates < 1:
        raise InputError(f"At least one replicate is needed, not {replicates}.")
    cells = list(product(range(replicates), taus, ds))
    wells: Wells = {}
    for number, (replicate, tau, d) in enumerate(cells, start=1):
        rng = np.random.default_rng([seed, number])
        drawn = paper_series(time, reading_at(tau, time), d, trend, terms, rng)
        wells[f"s{number:0{len(str(len(cells)))}}"] = drawn, {"replicate": str(replicate + 1)}
    return wells


def _cultures(
    recipe: str,
    time: np.ndarray,
    counts: Mapping[str, int],
    taus: Sequence[float],
    means: Sequence[float],
    spread: float | None,
    experiment: int,
    terms: Terms,
    seed: int,
) -> Wells:
    if min(counts.values()) < 0 or sum(counts.values()) == 0:
        raise InputError("The numbers of wells must not be negative, and not all zero.")
    if experiment < 1:
        raise InputError(f"Experiments are numbered from 1, not {experiment}.")
    if spread is not None and not 0 <= spread <= 1:
        raise InputError(f"The spread of d must lie between 0 and 1, but is {spread:g}.")
    if len(taus) > 2 or len(means) > 2:
        raise InputError(
            "A lifelike plate takes at most two values of tau (its range) and of d (clean, "
            "infected). For a grid, use the recipe gp or polynomial."
        )
    plateau = 9000.0 * np.random.default_rng([seed, experiment]).lognormal(0.0, 0.12)
    kinds = [(kind, MEDIA[i % 2]) for kind, count in counts.items() for i in range(count)]
    wells: Wells = {}
    for number, (kind, medium) in enumerate(kinds):
        rng = np.random.default_rng([seed, experiment, number + 1])
        dose = handled.DOSES[number % len(handled.DOSES)]
        if kind:
            mean, sd = MDCK_D[medium, kind][(experiment - 1) % 4]
            mean = means[-1 if kind == "yes" else 0] if means else mean
            d = float(np.clip(rng.normal(mean, sd if spread is None else spread), -0.5, 1.5))
            tau = rng.uniform(min(taus), max(taus))
            # Infection also lowers resistance, but by less than experiments differ.
            level = plateau * (0.93 if kind == "yes" else 1.0)
            start, reading = int(np.searchsorted(time, tau)), reading_at(tau, time)
            if recipe == "treated":
                drawn = handled.handled_well(start, d, level, dose, terms, rng)
            elif recipe == "faint":
                drawn = faint_well(time, start, d, level, terms, rng)
            else:
                drawn = cell_well(time, reading, d, level, terms, rng)
        else:
            drawn = empty_well(time, rng)
        columns = {"infected": kind, "medium": medium}
        columns |= {"dose": str(dose) if kind else ""} if recipe == "treated" else {}
        wells[_position(number, len(kinds))] = drawn, columns
    return wells


def _position(number: int, total: int) -> str:
    """A01, A02 ... along the rows of a tray that has at most 26 of them."""
    columns = max(12, -(-total // 26))
    row, column = divmod(number, columns)
    return f"{chr(ord('A') + row)}{column + 1:0{len(str(columns))}}"
