"""Running nutpie on a compiled density."""

import ctypes
import threading
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow

from t2cd_bayes.results.runs import thinned_stats
from t2cd_bayes.sampling.efforts import Effort
from t2cd_bayes.sampling.native import Density
from t2cd_bayes.sampling.preconditioning import NoPreconditioner, Preconditioner

# Ours, as ArviZ names them, and nutpie's.
STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "tree_depth": "depth",
    "n_steps": "n_steps",
}


@dataclass(frozen=True)
class Chains:
    points: np.ndarray
    """Over (chain, draw, coordinate)."""
    stats: dict[str, np.ndarray]

    def thinned(self, thin: int) -> "Chains":
        return Chains(self.points[:, ::thin], thinned_stats(self.stats, thin))


class _AfterEachDraw:
    """What nutpie calls for a draw's variables. There are none, since it stores the position.

    nutpie's threads are not Python's, so Python would make a thread state for each gradient and
    free it again, which takes longer than a well's gradient. This holds one from a chain's first
    draw to its last, through Python's stable C interface.
    """

    def __init__(self, draws: int) -> None:
        self._left = draws
        self._thread: int | None = None
        self._state = 0

    def __call__(self, position: np.ndarray) -> dict:
        if self._thread is None:
            self._thread = threading.get_ident()
            self._state = ctypes.pythonapi.PyGILState_Ensure()
        self._left -= 1
        if self._left == 0 and self._thread == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._state)
        return {}


def run_nuts(
    density: Density,
    preconditioner: Preconditioner | NoPreconditioner,
    effort: Effort,
    rng: np.random.Generator,
) -> Chains:
    """Every step after tuning."""
    # nutpie imports all of ArviZ, which a process that samples nothing can do without.
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def start(seed: int) -> np.ndarray:
        return preconditioner.start(np.random.default_rng(seed).standard_normal(density.size))

    draws = effort.draws * effort.thin
    model = from_pyfunc(
        density.size,
        make_logp_fn=lambda: partial(density.preconditioned, preconditioner.arrays),
        make_expand_fn=lambda *seeds: _AfterEachDraw(effort.tune + draws),
        expanded_dtypes=[],
        expanded_shapes=[],
        expanded_names=[],
        make_initial_point_fn=start,
    )
    sampler = nutpie.sample(
        model,
        seed=int(rng.integers(2**63)),
        chains=effort.chains,
        cores=effort.cores,
        tune=effort.tune,
        draws=draws,
        target_accept=effort.target_accept,
        maxdepth=effort.depth,
        store_unconstrained=True,
        return_raw_trace=True,
        progress_bar=False,
        # A call that blocks takes Ctrl-C for a wish to see the draws so far.
        blocking=False,
    )
    try:
        _, by_chain = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    tables = [pyarrow.record_batch(chain).slice(effort.tune) for chain in by_chain]
    positions = np.array([table["unconstrained_draw"].flatten() for table in tables])
    points, log_jacobian = preconditioner.points(positions.reshape(effort.chains, -1, density.size))
    stats = {name: np.array([table[theirs] for table in tables]) for name, theirs in STATS.items()}
    return Chains(points, stats | {"lp": stats["lp"] - log_jacobian})
