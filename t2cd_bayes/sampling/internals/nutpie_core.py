"""Running nutpie's compiled core on a C function, with no Python in between."""

import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np
from arro3.core import list_flatten

from t2cd_bayes.model.kernels.compiling import kernel_folder
from t2cd_bayes.sampling.frames import Frame, NoFrame
from t2cd_bayes.sampling.internals.c_functions import EXPAND, CDensity
from t2cd_bayes.sampling.internals.numba_cache import c_function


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


def sample(
    density: CDensity,
    frame: Frame | NoFrame,
    start: Callable[[int], np.ndarray],
    settings: dict[str, Any],
    seed: int,
    cores: int,
) -> Callable[[str], np.ndarray]:
    """What `inference.public_way.sample` does."""
    nutpie, size, table = _nutpie(), density.size, density.table_in(frame)
    alive, sizes = (density, frame, table), dict[str, int]()
    model = nutpie.PyMcModel(
        nutpie.LogpFunc(density.model.address, table.ctypes.data, alive),
        nutpie.ExpandFunc(size, size, _copying().address, table.ctypes.data, alive),
        nutpie.PyVariable.new_variables(["z"], ["float64"], [(size,)], sizes, {}),
        size,
        sizes,
        {},
        start,
        None,
    )
    chosen = nutpie.PyNutsSettings.Diag(seed)
    renamed = {name: f"num_{name}" for name in ("tune", "draws", "chains")}
    chosen.update({renamed.get(name, name): x for name, x in settings.items()})
    silent = nutpie.ProgressType.none(), None, 100
    sampler = nutpie.PySampler.from_pymc(chosen, cores, model, *silent, nutpie.PyStorage.arrow())
    try:
        sampler.wait(None)
    except KeyboardInterrupt:
        sampler.abort()
        raise
    draws, stats = sampler.take_results().get_arrow_trace()

    def column(name: str) -> np.ndarray:
        if name == "z":
            z = np.array([list_flatten(chain["z"]).to_numpy() for chain in draws])
            return z.reshape(len(draws), -1, size)[:, settings["tune"] :]
        return np.array([chain[name].to_numpy() for chain in stats])[:, settings["tune"] :]

    return column
