"""Running nutpie on a compiled density."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from t2cd_bayes.results.runs import thinned_stats
from t2cd_bayes.sampling import public_way
from t2cd_bayes.sampling.frames import Frame, NoFrame
from t2cd_bayes.sampling.native import Density
from t2cd_bayes.specs import Specification
from t2cd_bayes.support import fast_way

# Ours, as ArviZ names them, and nutpie's.
STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "tree_depth": "depth",
    "n_steps": "n_steps",
}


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
    """Ever longer runs. Each is judged whole, and then thinned to the same number of draws.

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

    def thinned(self, thin: int) -> "Chains":
        return Chains(self.points[:, ::thin], thinned_stats(self.stats, thin))


def _chains(column: Callable[[str], np.ndarray], frame: Frame | NoFrame) -> Chains:
    points, log_jacobian = frame.points(column("z"))
    stats = {name: column(theirs) for name, theirs in STATS.items()}
    return Chains(points, stats | {"lp": stats["lp"] - log_jacobian})


def run_nuts(
    density: Density, frame: Frame | NoFrame, effort: Effort, rng: np.random.Generator
) -> Chains:
    """Every step after tuning. It samples in the coordinates of ``frame``."""
    settings: dict[str, Any] = {
        "target_accept": effort.target_accept,
        "maxdepth": effort.depth,
        "tune": effort.tune,
        "draws": effort.draws * effort.thin,
        "chains": effort.chains,
    }

    def start(seed: int) -> np.ndarray:
        return frame.start(np.random.default_rng(seed).standard_normal(density.size))

    how = frame, start, settings, int(rng.integers(2**63))
    in_c = not isinstance(density.bound, public_way.PublicDensity)
    failure = None
    if in_c and (core := fast_way.private("nutpie_core", *fast_way.TESTED)):
        try:
            chains = _chains(core.sample(density.bound, *how, effort.cores), frame)
            if np.allclose(
                density(chains.points[-1, -1])[0], chains.stats["lp"][-1, -1], 1e-6, 1e-3
            ):
                return chains
            raise ArithmeticError("the sampler's density is not the model's")
        except (KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException as error:
            # A panic in Rust is no Exception.
            failure = error
    chains = _chains(public_way.sample(density, *how), frame)
    # Only now is it clear that the fault was not the density's.
    if failure:
        fast_way.note_failure("nutpie_core", failure)
    fast_way.announce(fast_way.remark())
    return chains
