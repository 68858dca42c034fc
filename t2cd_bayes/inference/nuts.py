"""Running nutpie on a compiled density."""

import sys
from dataclasses import dataclass, replace
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np
from arro3.core import list_flatten

from t2cd_bayes.inference.frames import Frame
from t2cd_bayes.inference.native import EXPAND, Density
from t2cd_bayes.kernels.compiling import c_function, kernel_folder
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


def efforts(spec: Specification, near_normal: bool = True, cores: int = 1) -> list[Effort]:
    """Ever longer runs, thinned so that each gives the same number of draws.

    On a standard normal, three long steps turn a quarter circle, which makes a draw nearly
    independent of the last. Whole trajectories cost twice as much, and mix the variances no better.
    The longer runs use ``cores``, so that a hard well at the end of a plate leaves none idle.
    """
    usual = Effort(spec.chains, spec.draws, spec.tune, spec.target_accept)
    accept = max(0.92, spec.target_accept)
    careful = replace(usual, tune=2 * spec.tune, target_accept=accept, cores=cores)
    if not near_normal:
        return [replace(usual, tune=2 * spec.tune), replace(careful, thin=3)]
    quick = replace(usual, thin=2, depth=2, target_accept=spec.target_accept**2)
    longer = replace(quick, thin=4, target_accept=spec.target_accept**1.5, cores=cores)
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

    return c_function(copy, EXPAND, kernel_folder())


@cache
def _nutpie() -> Any:
    """Its compiled module alone. The package around it would import all of ArviZ."""
    if (name := "nutpie._lib") not in sys.modules:
        package: Any = find_spec("nutpie")
        found: Any = PathFinder.find_spec(name, package.submodule_search_locations)
        sys.modules[name] = module_from_spec(found)
        found.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def _start(density: Density, frame: Frame, effort: Effort, seed: int) -> Any:
    """What ``nutpie.sample`` does, for the density in a frame's coordinates."""
    nutpie, size, table = _nutpie(), density.size, density.table_in(frame)
    alive, sizes = (density, frame, table), dict[str, int]()
    model = nutpie.PyMcModel(
        nutpie.LogpFunc(density.model.address, table.ctypes.data, alive),
        nutpie.ExpandFunc(size, size, _copying().address, table.ctypes.data, alive),
        nutpie.PyVariable.new_variables(["z"], ["float64"], [(size,)], sizes, {}),
        size,
        sizes,
        {},
        lambda seed: _DISPERSION * np.random.default_rng(seed).standard_normal(size),
        None,
    )
    settings = nutpie.PyNutsSettings.Diag(seed)
    settings.update(
        {
            "target_accept": effort.target_accept,
            "maxdepth": effort.depth,
            "num_tune": effort.tune,
            "num_draws": effort.draws * effort.thin,
            "num_chains": effort.chains,
        }
    )
    silent = nutpie.ProgressType.none(), None, 100
    return nutpie.PySampler.from_pymc(
        settings, effort.cores, model, *silent, nutpie.PyStorage.arrow()
    )


def run_nuts(density: Density, frame: Frame, effort: Effort, rng: np.random.Generator) -> Chains:
    """Sample in the coordinates of ``frame``."""
    sampler = _start(density, frame, effort, int(rng.integers(2**63)))
    try:
        sampler.wait(None)
    except KeyboardInterrupt:
        sampler.abort()
        raise
    draws, stats = sampler.take_results().get_arrow_trace()

    def blocks(name: str) -> np.ndarray:
        values = np.array([chain[name].to_numpy() for chain in stats])
        return values[:, effort.tune :].reshape(effort.chains, effort.draws, effort.thin)

    kept = {name: blocks(own)[..., 0] for name, own in STATS.items()}
    kept["diverging"] = blocks("diverging").any(axis=-1)
    z = np.array([list_flatten(chain["z"]).to_numpy() for chain in draws])
    z = z.reshape(len(draws), -1, density.size)
    points, log_jacobian = frame.points(z[:, effort.tune :: effort.thin])
    return Chains(
        points, kept | {"lp": kept["lp"] - log_jacobian}, float(blocks("diverging").mean())
    )
