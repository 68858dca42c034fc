"""Running nutpie on a compiled density."""

import ctypes
import threading
from dataclasses import dataclass

import numpy as np
import nutpie
import pyarrow
from nutpie.compiled_pyfunc import from_pyfunc

from t2cd_bayes.sampling.compiled import LogDensity
from t2cd_bayes.sampling.laplace import Laplace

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


@dataclass(frozen=True)
class Chains:
    points: np.ndarray
    """Over (chain, draw, coordinate)."""
    stats: dict[str, np.ndarray]


class _Recorder:
    """Hands a chain's draws to nutpie, and keeps its thread known to Python meanwhile.

    Without that, every gradient builds and tears down a Python thread state, whose system calls
    take a third of the run. Both C calls only move a counter, as the lock is already held.
    """

    def __init__(self, draws: int) -> None:
        self._left, self._thread, self._state = draws, 0, 0

    def __call__(self, z: np.ndarray) -> dict[str, np.ndarray]:
        if not self._thread:
            self._thread, self._state = threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure()
        self._left -= 1
        if self._left == 0 and self._thread == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._state)
        return {"z": z.copy()}


def run_nuts(
    log_density: LogDensity,
    normal: Laplace,
    effort: Effort,
    rng: np.random.Generator,
) -> Chains:
    """Sample in the coordinates that make ``normal`` standard, on one core."""
    centre, root = normal.point, normal.root
    size, forward, back = centre.size, root.dot, np.ascontiguousarray(root.T).dot

    def whitened(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_density(centre + forward(z))
        return value, back(gradient)

    model = from_pyfunc(
        size,
        lambda: whitened,
        lambda *seeds: _Recorder(effort.tune + effort.draws * effort.thin),
        [np.dtype("float64")],
        [(size,)],
        ["z"],
        make_initial_point_fn=lambda seed: (
            _DISPERSION * np.random.default_rng(seed).standard_normal(size)
        ),
    )
    # A blocking call would swallow Ctrl-C and return the chains cut short.
    sampler = nutpie.sample(
        model,
        draws=effort.draws * effort.thin,
        tune=effort.tune,
        chains=effort.chains,
        target_accept=effort.target_accept,
        maxdepth=8,
        cores=1,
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
    return Chains(centre + z[:, effort.tune :: effort.thin] @ root.T, kept)
