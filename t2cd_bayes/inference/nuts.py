"""Running nutpie on a compiled density."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numba
import numpy as np
import pyarrow

from t2cd_bayes.caches import cache_root
from t2cd_bayes.inference.frames import Frame
from t2cd_bayes.inference.native import EXPAND, Density
from t2cd_bayes.kernels.compiling import caching_in
from t2cd_bayes.specs import Specification

# Ours, as ArviZ names them, and nutpie's.
STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "tree_depth": "depth",
    "n_steps": "n_steps",
}
# Chains start wider than the approximation, so that R-hat can tell when it is wrong.
_DISPERSION = 1.5


@dataclass(frozen=True)
class Effort:
    chains: int
    draws: int
    tune: int
    target_accept: float
    thin: int = 1
    depth: int = 8
    cores: int = 1
    """Each chain has its own random stream, so this changes no draw."""


def efforts(spec: Specification, near_normal: bool = True) -> list[Effort]:
    """Ever longer runs, thinned so that each gives the same number of draws.

    On a standard normal, three long steps turn a quarter circle, which makes a draw nearly
    independent of the last. Whole trajectories cost twice as much, and mix the variances no better.
    """
    usual = Effort(spec.chains, spec.draws, spec.tune, spec.target_accept)
    careful = replace(usual, tune=2 * spec.tune, target_accept=max(0.92, spec.target_accept))
    if not near_normal:
        return [replace(usual, tune=2 * spec.tune), replace(careful, thin=3)]
    quick = replace(usual, thin=2, depth=2, target_accept=spec.target_accept**2)
    longer = replace(quick, thin=4, target_accept=spec.target_accept**1.5)
    return [quick, longer, replace(careful, thin=4, depth=6), replace(careful, thin=16, depth=6)]


@dataclass(frozen=True)
class Chains:
    points: np.ndarray
    """Over (chain, draw, coordinate)."""
    stats: dict[str, np.ndarray]
    """A draw counts as diverging if any of those that it was thinned from did."""
    diverging: float
    """The share of all draws, before thinning."""


@cache
def _copying() -> Any:
    """nutpie asks a C function what to store of a draw. This one says: the draw itself."""

    def copy(size: int, room: int, position: Any, values: Any, table: Any) -> int:
        for i in range(size):
            values[i] = position[i]
        return 0

    with caching_in(cache_root()):
        return numba.cfunc(EXPAND, cache=True)(copy)


class _InFrame:
    """What ``nutpie.sample`` takes: the density in a frame's coordinates."""

    def __init__(self, density: Density, frame: Frame) -> None:
        self._density, self.n_dim = density, density.size
        self._frame, self._table = frame, density.table_in(frame)

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *reporting: Any) -> Any:
        from nutpie import _lib

        size, table = self.n_dim, self._table.ctypes.data
        sizes: dict[str, int] = {}
        model = _lib.PyMcModel(
            _lib.LogpFunc(self._density.model.address, table, self),
            _lib.ExpandFunc(size, size, _copying().address, table, self),
            _lib.PyVariable.new_variables(["z"], ["float64"], [(size,)], sizes, {}),
            size,
            sizes,
            {},
            lambda seed: _DISPERSION * np.random.default_rng(seed).standard_normal(size),
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *reporting)


def run_nuts(density: Density, frame: Frame, effort: Effort, rng: np.random.Generator) -> Chains:
    """Sample in the coordinates of ``frame``."""
    # Only a process that samples waits for nutpie, which imports all of ArviZ.
    import nutpie

    model, size = _InFrame(density, frame), density.size
    # A blocking call would swallow Ctrl-C and return the chains cut short.
    sampler = nutpie.sample(
        model,
        draws=effort.draws * effort.thin,
        tune=effort.tune,
        chains=effort.chains,
        target_accept=effort.target_accept,
        maxdepth=effort.depth,
        cores=effort.cores,
        seed=int(rng.integers(2**63)),
        progress_bar=False,
        return_raw_trace=True,
        blocking=False,
    )
    try:
        draws, stats = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise

    def blocks(name: str) -> np.ndarray:
        values = np.array([pyarrow.array(chain[name]).to_numpy(False) for chain in stats])
        return values[:, effort.tune :].reshape(effort.chains, effort.draws, effort.thin)

    kept = {name: blocks(own)[..., 0] for name, own in STATS.items()}
    kept["diverging"] = blocks("diverging").any(axis=-1)
    z = np.array([pyarrow.array(chain["z"]).flatten() for chain in draws]).reshape(
        len(draws), -1, size
    )
    points, log_jacobian = frame.points(z[:, effort.tune :: effort.thin])
    return Chains(
        points, kept | {"lp": kept["lp"] - log_jacobian}, float(blocks("diverging").mean())
    )
