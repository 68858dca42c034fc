"""The equilibrium's parameters as cells of their priors, and the nodes to interpolate between."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import logsumexp

from t2cd_bayes.errors import InputError
from t2cd_bayes.priors import Prior
from t2cd_bayes.specs import LIMITS, Specification

D_CELLS = 400
# A normal prior is cut this many sds from its mean.
_TAIL = 5.0
_DEGREE = 5
# The log likelihood has a logarithm's singularity just beyond 1 in ar and in ma, and is nearly
# straight in arctanh of this multiple of them.
_NEAR_ONE = 0.985


@dataclass(frozen=True, eq=False)
class Axis:
    """One parameter's range in cells. A fixed value, or an absent term, is a cell of no width."""

    nodes: np.ndarray
    """Where the likelihood is computed."""
    centres: np.ndarray
    widths: np.ndarray
    log_prior: np.ndarray
    """Normalised over the cells in which the term is present; 0 where it is absent."""
    weights: np.ndarray
    """The matrix that takes values at the nodes to values at the centres."""
    present: np.ndarray

    @property
    def limits(self) -> tuple[float, float]:
        return self.centres[0] - self.widths[0] / 2, self.centres[-1] + self.widths[-1] / 2

    def cell(self, value: np.ndarray) -> np.ndarray:
        """For an axis with no absent cell."""
        return np.searchsorted((self.centres + self.widths / 2)[:-1], value)

    def within(self, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.centres[cell] + self.widths[cell] * rng.uniform(-0.5, 0.5, cell.shape)


def point(value: float, present: bool) -> Axis:
    at, zero = np.array([value]), np.zeros(1)
    return Axis(at, at, zero, zero, np.ones((1, 1)), np.array([present]))


@lru_cache(256)
def _axis(name: str, prior: Prior, nodes: int | None, cells: int) -> Axis:
    if prior.fixed:
        return point(prior.arguments[0], True)
    low, high = prior.support(*LIMITS[name])
    if prior.family == "normal" and name != "d":
        mean, sd = prior.arguments
        low, high = max(low, mean - _TAIL * sd), min(high, mean + _TAIL * sd)
    if not low < high:
        raise InputError(f"The prior {name} has no mass where {name} can lie.")
    edges, ends = np.linspace(low, high, cells + 1), np.array([low, high])
    if bent := name in ("ar", "ma"):
        # The posterior is about equally wide everywhere in the arcsine.
        edges = np.sin(np.linspace(np.arcsin(low), np.arcsin(high), cells + 1))
        ends = np.arctanh(_NEAR_ONE * ends)
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    log_prior = prior.log_density(centres) + np.log(widths)
    at, weights = centres, np.eye(cells)
    if nodes is not None:
        even = np.linspace(ends[0], ends[1], nodes)
        spline = make_interp_spline(even, np.eye(nodes), _DEGREE)
        at = np.round(np.tanh(even) / _NEAR_ONE if bent else even, 12)
        weights = spline(np.arctanh(_NEAR_ONE * centres) if bent else centres)
    return Axis(
        at, centres, widths, log_prior - logsumexp(log_prior), weights, np.ones(cells, bool)
    )


def d_axis(spec: Specification, nodes: int = 37, cells: int = D_CELLS) -> Axis:
    return _axis("d", spec.priors["d"], nodes, cells)


def term_axis(spec: Specification, name: str, nodes: int | None, cells: int) -> Axis:
    """An averaged term's first cell stands for its absence. With no ``nodes``, the centres are."""
    if spec.terms[name] == "off":
        return point(0.0, False)
    present = _axis(name, spec.priors[name], nodes, cells)
    if spec.terms[name] == "on":
        return present
    every = present.nodes if 0 in present.nodes else np.append(present.nodes, 0.0)
    weights = np.pad(present.weights, ((0, 0), (0, every.size - present.nodes.size)))
    return Axis(
        every,
        np.r_[0, present.centres],
        np.r_[0, present.widths],
        np.r_[0, present.log_prior],
        np.vstack([every == 0, weights]),
        np.r_[False, present.present],
    )


def log_presence(spec: Specification, name: str, present: np.ndarray) -> np.ndarray:
    """The log prior probability of a term's being ``present`` or not."""
    share = {"off": 0.0, "on": 1.0}.get(
        spec.terms[name], spec.hyperparameters["presence"].get(name, 0)
    )
    with np.errstate(divide="ignore"):
        return np.log(np.where(present, share, 1 - share))


def ratio_axis(low: float, high: float, nodes: int, cells: int) -> Axis:
    """For the instrument's sd over the cells'. Its cells are even in the log, as is its prior."""

    def root(ratio: np.ndarray) -> np.ndarray:
        """The ma that the ratio gives a random walk's steps. The likelihood is smooth in it."""
        return 1 - 2 / (1 + np.sqrt(1 + 4 * ratio**2))

    edges = np.geomspace(low, high, cells + 1)
    centres = np.sqrt(edges[1:] * edges[:-1])
    first, last = root(edges[[0, -1]])
    even = np.linspace(first, last, nodes)
    weights = make_interp_spline(even, np.eye(nodes), min(_DEGREE, nodes - 1))(root(centres))
    at, log_widths = np.sqrt(even) / (1 - even), np.log(np.diff(np.log(edges)))
    return Axis(at, centres, np.diff(edges), log_widths, weights, np.ones(cells, bool))
