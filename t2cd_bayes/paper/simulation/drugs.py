"""A simulated drug screen whose responses are known.

Untreated wells are those of `handled`. A drug adds its response, as a share of the well's level at
the treatment.
"""

import numpy as np
from numpy.typing import ArrayLike

from t2cd_bayes.paper.simulation.curves import Drawn, Terms
from t2cd_bayes.paper.simulation.handled import TIME, TREATMENT, handled_well

DOSES = (0.1, 0.3, 1, 3, 10, 30)
WELLS = (
    *[("vehicle", 0)] * 4,
    *[("inert", None)] * 4,
    *[("agonist", None)] * 4,
    *[("toxin", dose) for dose in DOSES for _ in range(2)],
)
# Each drug with and without a toxin, three wells of each, which are spread over the plate.
RESCUE_WELLS = tuple(
    (drug, toxin)
    for _ in range(3)
    for drug in ("vehicle", "blocker", "booster", "inert")
    for toxin in ("no", "yes")
)
# The sd of the log of a drug's size between experiments.
_BETWEEN = 0.15


def true_response(hours: ArrayLike, lasting: float, passing: float, pace: float) -> np.ndarray:
    """The response that the recipes ``"drugs"`` and ``"rescue"`` give a well.

    Parameters
    ----------
    hours : array_like
        From the treatment.
    lasting : float
        The size of the part that stays, half of which is made after ``pace`` hours.
    passing : float
        The size of the part that peaks after ``pace`` hours and fades.
    pace : float
        In hours.

    Returns
    -------
    numpy.ndarray
        The change, as a share of the baseline.
    """
    t = np.maximum(np.asarray(hours, float), 0) / pace
    return lasting * t**2 / (1 + t**2) + passing * t * np.exp(1 - t)


def _fault(rng: np.random.Generator) -> np.ndarray:
    """A well loses its cells, jumps as under a bubble, or drifts away."""
    since, start = TIME - TREATMENT, rng.uniform(0, 12)
    shapes = (
        -0.7 * (1 - np.exp(-np.maximum(since - start, 0) / 3)),
        0.5 * (since > start),
        0.6 * np.maximum(since, 0) / since[-1],
    )
    return shapes[rng.integers(len(shapes))] * rng.uniform(0.5, 1)


def _treated_well(
    plateau: float,
    size: float,
    curve: dict[str, float],
    faulty: bool,
    terms: Terms,
    rng: np.random.Generator,
) -> Drawn:
    start = int(np.searchsorted(TIME, rng.uniform(44, 56)))
    drawn = handled_well(start, rng.normal(0.8, 0.07), plateau, 0, terms, rng)
    change = size * true_response(TIME - TREATMENT, **curve)
    change += _fault(rng) if faulty else 0
    value = drawn.value + drawn.value[TIME <= TREATMENT][-1] * change
    return Drawn(value, drawn.truth | curve | {"size": size, "faulty": float(faulty)})


def drug_wells(
    seed: int, experiment: int, faulty: int, terms: Terms
) -> list[tuple[Drawn, dict[str, str]]]:
    """The seed fixes the drugs. Each experiment has its own wells, and its own size of each."""
    drugs, plate = np.random.default_rng([seed, 0]), np.random.default_rng([seed, experiment])
    ec50 = np.exp(drugs.uniform(-0.2, 1.1))
    slope = drugs.uniform(1, 2)
    greatest = -drugs.uniform(0.4, 0.7)
    passing = drugs.uniform(0.1, 0.3)
    paces = {"agonist": drugs.uniform(2, 5), "toxin": drugs.uniform(4, 9)}
    sizes = {drug: plate.lognormal(-(_BETWEEN**2) / 2, _BETWEEN) for drug in paces}
    broken, plateau, wells = plate.permutation(len(WELLS))[:faulty], plate.normal(9000, 900), []
    for number, (drug, dose) in enumerate(WELLS):
        curve = {
            "lasting": greatest / (1 + (ec50 / dose) ** slope) if dose else 0.0,
            "passing": passing * (drug == "agonist"),
            "pace": paces.get(drug, 1.0),
        }
        rng = np.random.default_rng([seed, experiment, number + 1])
        drawn = _treated_well(plateau, sizes.get(drug, 1.0), curve, number in broken, terms, rng)
        if dose:
            drawn.truth.update(ec50=ec50, slope=slope)
        wells.append((drawn, {"drug": drug, "dose": "" if dose is None else f"{dose:g}"}))
    return wells


def rescue_wells(
    seed: int, experiment: int, faulty: int, terms: Terms
) -> list[tuple[Drawn, dict[str, str]]]:
    """The blocker removes part of the toxin's effect. The booster acts alike either way."""
    drugs, plate = np.random.default_rng([seed, 0]), np.random.default_rng([seed, experiment])
    harm = -drugs.uniform(0.25, 0.4)
    blocked = drugs.uniform(0.5, 0.9)
    boost = drugs.uniform(0.1, 0.2)
    pace = drugs.uniform(2, 5)
    size = plate.lognormal(-(_BETWEEN**2) / 2, _BETWEEN)
    broken, plateau = plate.permutation(len(RESCUE_WELLS))[:faulty], plate.normal(9000, 900)
    wells = []
    for number, (drug, toxin) in enumerate(RESCUE_WELLS):
        lasting = boost if drug == "booster" else 0.0
        if toxin == "yes":
            lasting += harm * (1 - blocked if drug == "blocker" else 1)
        curve = {"lasting": lasting, "passing": 0.0, "pace": pace}
        rng = np.random.default_rng([seed, experiment, number + 1])
        drawn = _treated_well(plateau, size, curve, number in broken, terms, rng)
        wells.append((drawn, {"drug": drug, "toxin": toxin}))
    return wells
