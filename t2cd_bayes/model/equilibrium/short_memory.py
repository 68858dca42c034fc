"""Short memory that the wells of an experiment share.

One well cannot tell d from ar and ma, but many can, whatever their own d: the evidence for ar and
ma is the product of the wells', each integrated over its own d and tau. A change in them moves
every well's likelihood in d by nearly the same amount, since their Fisher information does not
depend on d. So the plate's model is fitted at one likely value, and that shift is drawn after.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from t2cd_bayes.draws import Draws
from t2cd_bayes.kernels.logs import log_sum_exp
from t2cd_bayes.model.equilibrium.quadrature import EquilibriumTable
from t2cd_bayes.model.equilibrium.terms import Axis, short_memory_prior, term_axis
from t2cd_bayes.specs import Specification

_CELLS = 128
# The width of a normal's central 90%, in sds.
_CENTRAL_90 = 3.29


def has_short_memory(spec: Specification) -> bool:
    return any(spec.terms[name] != "off" for name in ("ar", "ma"))


def short_memory_evidence(table: EquilibriumTable, probability: np.ndarray) -> np.ndarray:
    """At the nodes of ar and ma: the well's log likelihood, and its mean d.

    ``probability`` is that of the table's rows.
    """
    d, with_mass = table.axes.summed_d, np.flatnonzero(probability > 1e-4 * probability.max())
    parts = []
    # Neighbouring candidates say nearly the same, so a few stand for all.
    for rows in np.array_split(with_mass, min(with_mass.size, 16)):
        row = rows[probability[rows].argmax()]
        joint = np.moveaxis(table.nodes[row], 1, -1) @ d.weights.T + d.log_prior
        parts.append(joint + np.log(probability[rows].sum()) - table.log_marginal[row])
    by_d = log_sum_exp(np.concatenate(parts), 0)
    return np.array([log_sum_exp(by_d, 2), softmax(by_d, axis=2) @ d.centres])


@dataclass(frozen=True)
class SharedMemory:
    ar: float
    ma: float
    """The likely values."""
    draws: Draws
    """``ar``, ``ma``, and the ``shift`` in d from that at the likely values."""


def shift_sds(memories: Iterable[SharedMemory]) -> np.ndarray | None:
    """The sds of normals that stand for the experiments' shifts. None if no shift is in doubt."""
    ranges = [np.ptp(np.quantile(memory.draws["shift"], [0.05, 0.95])) for memory in memories]
    return np.maximum(ranges, 1e-4) / _CENTRAL_90 if any(ranges) else None


def share_short_memory(
    spec: Specification, evidence: Sequence[np.ndarray], size: int, rng: np.random.Generator
) -> SharedMemory:
    """``evidence`` is each well's `short_memory_evidence`, if it has any."""
    evidence = [of_well for of_well in evidence if of_well.size]
    if not evidence:
        return SharedMemory(0.0, 0.0, {name: np.zeros(size) for name in ("ar", "ma", "shift")})

    def axis(name: str, nodes: int, cells: int) -> Axis:
        # An averaged term has an odd number of nodes, and one more if zero is not among them.
        return term_axis(spec, name, nodes - (nodes + 1) % 2, cells)

    total = np.zeros(())
    for of_well in evidence:
        ar, ma = axis("ar", of_well.shape[1], _CELLS), axis("ma", of_well.shape[2], 2 * _CELLS)
        total = total + ar.weights @ of_well @ ma.weights.T
    probability = softmax(total[0] + short_memory_prior(spec, ar, ma)).ravel()
    cell = rng.choice(probability.size, size, p=probability)
    d = total[1].ravel()[cell] / len(evidence)
    at_ar, at_ma = np.divmod(cell, ma.centres.size)
    draws = {"ar": ar.centres[at_ar], "ma": ma.centres[at_ma]}
    likely = np.argsort(d, kind="stable")[size // 2]
    return SharedMemory(draws["ar"][likely], draws["ma"][likely], draws | {"shift": d - d[likely]})
