"""Rotating the wells' curves into components in which a typical well's noise is independent."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import minimize

from t2cd_bayes.errors import InputError
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws
from t2cd_bayes.treatment.sampling import Problem

# The sd of the log variance of each kind of noise, about equal parts.
_KIND_SD = 3.0
_FURTHEST_LOG = 10 * _KIND_SD
# A well is far at this many times the distance that a quarter of the wells exceed.
_FAR = 3.0
# The fitted mix of kinds counts as this many replicates for each bin, beside the real ones.
_MIX_WEIGHT = 2.0
_SLOW_COMPONENTS = 3
# Without replicates, this share of the wells, those nearest the median, stand in for them.
_ALIKE = 0.7


def _contrasts(change: pd.DataFrame, groups: np.ndarray) -> np.ndarray:
    """Helmert's, which are independent: each well against the mean of those before it."""
    cells = change.groupby(groups)
    before = cells.cumcount().to_numpy()[:, None]
    found = ((before + 1) * change - cells.cumsum()) / np.sqrt(np.maximum(before * (before + 1), 1))
    return found.to_numpy()[found.abs().max(axis=1) > 1e-9 * change.abs().max().max()]


def _residuals(change: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Differences between one experiment's replicates, without any wells that lie far out.

    They only shape the components, so a well's missing bins may be taken from its others.
    """
    curves = pd.DataFrame(change)
    left = curves - curves.groupby(groups).transform("median")
    left = left.interpolate(axis=1, limit_direction="both").fillna(0)
    distance = np.linalg.norm(left, axis=1)
    if distance.any():
        ordinary = distance <= _FAR * np.quantile(distance[distance > 0], 0.75)
        if len(found := _contrasts(left[ordinary], groups[ordinary])):
            return found
    left = (curves - curves.median()).interpolate(axis=1, limit_direction="both").fillna(0)
    distance = np.linalg.norm(left, axis=1)
    alike = np.argsort(distance, kind="stable")[: max(2, round(_ALIKE * distance.size))]
    for rows in (alike, slice(None)):
        if len(found := _contrasts(left.iloc[rows], np.zeros(len(left))[rows])):
            return found
    raise InputError(
        "All wells change alike after the treatment, so there is no response to model."
    )


def _kinds(hours: np.ndarray, count: np.ndarray, events: np.ndarray) -> np.ndarray:
    """The covariances of white noise, a level, a walk, a drift, a smooth walk, a jolt that fades,
    and steps at later events."""
    t = np.abs(hours) / np.abs(hours).max()
    early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
    fading = np.exp(-np.add.outer(t, t) / 0.1 - np.log(late / early) ** 2)
    kinds = [np.diag(1 / count), 0 * early + 1, early, early * late]
    kinds += [early**2 * (3 * late - early), fading]
    if (steps := 1.0 * (hours[:, None] > events)).any():
        kinds.append(steps @ steps.T)
    return np.array([kind / np.trace(kind) for kind in kinds])


def _root(covariance: np.ndarray) -> np.ndarray:
    """Over (bin, component), slowest first."""
    variances, axes = np.linalg.eigh(covariance)
    # An eigenvector's sign is the library's choice, and would change the draws.
    axes = axes * np.where(axes.sum(axis=0) < 0, -1, 1)
    return (axes * np.sqrt(np.maximum(variances, 1e-9 * variances[-1])))[:, ::-1]


def noise_covariance(left: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """A typical well's, from the residuals ``left``: a mix of ``kinds``, moved towards their own.

    Only the residuals' directions count (Tyler's likelihood), so that a noisy well has no more say
    in the shapes than any other.
    """
    size = left.shape[1]

    def squares(covariance: np.ndarray) -> np.ndarray:
        return (np.linalg.solve(_root(covariance), left.T) ** 2).mean(axis=0)

    def mixed(logs: np.ndarray) -> np.ndarray:
        # A trial step of the search may go far enough to overflow.
        return np.tensordot(np.exp(logs.clip(-_FURTHEST_LOG, _FURTHEST_LOG)), kinds, 1)

    def loss(logs: np.ndarray) -> float:
        mix = mixed(logs)
        misfit = (
            size * np.log(squares(mix)).sum() + 2 * len(left) * np.linalg.slogdet(_root(mix))[1]
        )
        return (misfit + logs @ logs / _KIND_SD**2) / 2

    best = minimize(loss, np.zeros(len(kinds)), method="L-BFGS-B").x
    mix = mixed(best)
    mix *= np.median(squares(mix))
    weight, own = _MIX_WEIGHT * size, left.T / squares(mix) @ left / len(left)
    blend = (weight * mix + len(left) * own) / (weight + len(left))
    # The wells may scatter in a way that no kind has, as in a dip after handling. A few replicates
    # can tell each bin's variance, so none is left under theirs.
    widening = np.sqrt(np.maximum(np.diag(own) / np.diag(blend), 1))
    return blend * np.outer(widening, widening)


def _padded_root(covariance: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """That of the bins ``seen``, with zeros for the other bins and for as many components."""
    root = np.zeros(covariance.shape)
    if seen.any():
        root[seen, : seen.sum()] = _root(covariance[np.ix_(seen, seen)])
    return root


@dataclass(frozen=True, eq=False)
class Components:
    """Of the hours after the treatment, or with the ``suffix`` "_before" of those before it."""

    aligned: xr.Dataset
    suffix: str = ""

    @cached_property
    def _cell_of_well(self) -> tuple[np.ndarray, pd.MultiIndex]:
        names = self.aligned["in_experiment"].values, self.aligned["belongs_to"].values
        return pd.MultiIndex.from_arrays(names).factorize(sort=True)

    @property
    def cells(self) -> pd.MultiIndex:
        """Each one's experiment and group."""
        return self._cell_of_well[1]

    @property
    def change(self) -> np.ndarray:
        return self.aligned[f"change{self.suffix}"].values

    @cached_property
    def _covariances(self) -> dict[str, np.ndarray]:
        aligned = self.aligned
        hours, count = (aligned[name + self.suffix].values for name in ("hours", "count"))
        kinds, covariances = _kinds(hours, count, aligned["later_events"].values), {}
        for name in aligned["experiment"].values.tolist():
            own = aligned["in_experiment"].values == name
            left = _residuals(self.change[own], aligned["belongs_to"].values[own])
            covariances[name] = noise_covariance(left, kinds)
        return covariances

    @cached_property
    def _seen(self) -> np.ndarray:
        """Over (cell, bin): whether any of the cell's wells has it."""
        return (
            pd.DataFrame(np.isfinite(self.change)).groupby(self._cell_of_well[0]).any().to_numpy()
        )

    @cached_property
    def _roots(self) -> np.ndarray:
        pairs = zip(self.cells.get_level_values(0), self._seen, strict=True)
        return np.array([_padded_root(self._covariances[name], seen) for name, seen in pairs])

    @cached_property
    def _partial(self) -> np.ndarray:
        """The wells that lack some of their cell's bins."""
        cell = self._cell_of_well[0]
        return np.flatnonzero((np.isfinite(self.change) != self._seen[cell]).any(axis=1))

    @cached_property
    def _well_roots(self) -> np.ndarray:
        roots, names = self._roots[self._cell_of_well[0]], self.aligned["in_experiment"].values
        for row in self._partial:
            roots[row] = _padded_root(self._covariances[names[row]], np.isfinite(self.change[row]))
        return roots

    def rotations(self) -> Draws:
        """Between components and hours, for each well and for each cell."""
        # A root's columns are orthogonal, so its determinant is the product of their lengths.
        lengths = np.linalg.norm(self._well_roots, axis=1)
        return {
            "to_hours": self._well_roots,
            "to_components": np.linalg.pinv(self._well_roots),
            "log_jacobian": -np.log(np.where(lengths > 0, lengths, 1)).sum(axis=1),
            "cell_to_hours": self._roots,
        }

    def problem(self, spec: Specification) -> Problem:
        cell, known = self._cell_of_well[0], np.isfinite(self.change)
        names, order = self.aligned["in_experiment"].values, np.arange(known.shape[1])
        whiten, partial = np.linalg.pinv(self._well_roots), self._partial
        scores = np.einsum("wkb,wb->wk", whiten, np.nan_to_num(self.change))
        typical = pd.DataFrame(self.change).groupby(cell).median().fillna(0).to_numpy()
        median = np.einsum("ckb,cb->ck", np.linalg.pinv(self._roots), typical)
        largest = np.maximum(np.abs(median).max(axis=0), 3.0)
        experiments = self.aligned["experiment"].values.tolist()
        experiment = np.array([*map(experiments.index, names)], "int64")
        replicates, in_cell = np.bincount(cell), order < self._seen.sum(axis=1)[:, None]
        speed = (order >= _SLOW_COMPONENTS).astype("int64")
        data = {
            "scores": scores,
            "seen": 1.0 * (order < known.sum(axis=1)[:, None]),
            "replicates": replicates[cell].astype("int64"),
            "cell": cell.astype("int64"),
            "experiment": experiment,
            "speed": speed,
            "partial": partial.astype("int64"),
            "view": whiten[partial] @ self._roots[cell[partial]],
            "largest": np.where(in_cell, largest, 1.0),
            # The rest is for the sampler's coordinates, in template.py.
            "median": median,
            "paired": 1.0 * (in_cell & (replicates == 2)[:, None]),
            "cell_experiment": experiment[np.unique(cell, return_index=True)[1]],
            "speed_share": np.eye(2)[speed] / np.bincount(speed)[speed, None],
        }
        coords = {
            "cell": [f"{name}:{group}" if name else group for name, group in self.cells],
            "component": order.tolist(),
            "experiment": experiments,
            "well": self.aligned["well"].values.tolist(),
            "speed": ["slow", "fast"],
        }
        starts = {
            "cell_mean": np.zeros(median.shape),
            "component_noise": np.zeros((len(experiments), order.size)),
            "cell_noise": np.zeros((len(median), 2)),
            "well_noise": np.zeros((cell.size, 2)),
        }
        return Problem("response", spec, data, coords, starts)

    def curves(self, cell_mean: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
        """Each cell's change over (draw, bin), with NaN where it has no readings."""
        return {
            name: np.where(seen, cell_mean[:, row] @ root.T, np.nan).astype(np.float32)
            for row, (name, seen, root) in enumerate(
                zip(self.cells, self._seen, self._roots, strict=True)
            )
        }
