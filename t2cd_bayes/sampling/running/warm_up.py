"""Compiling what a fit needs: each thing once, and different things in different workers."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from t2cd_bayes.errors import MachineryError, described
from t2cd_bayes.model.design.hierarchy import PlateForm
from t2cd_bayes.model.equilibrium import paths
from t2cd_bayes.model.equilibrium.quadrature import rough_table
from t2cd_bayes.model.kernels import trend_filter
from t2cd_bayes.model.kernels.compiling import kernel_folder
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.preparation import Series
from t2cd_bayes.sampling.native import model_folder
from t2cd_bayes.sampling.plate_posterior import compiled_plate, plate_key
from t2cd_bayes.sampling.target import compiled_for, well_key
from t2cd_bayes.specs import Specification, specification
from t2cd_bayes.support.caches import forget_unused
from t2cd_bayes.support.parallel.progress import progress_display


@dataclass(frozen=True)
class Unit:
    """Something that is compiled as a whole."""

    done: Path
    """A file that exists once it is in the cache."""
    build: Callable[[], Any]

    def compile(self, wait: bool) -> None:
        """Unless it is cached. If another process is at it, ``wait`` for that one, or return."""
        folder = self.done.parent
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            folder.touch()
        if self.done.exists():
            return
        with suppress(Timeout), FileLock(folder / "claim", timeout=-1 if wait else 0):
            if not self.done.exists():
                self.build()
                forget_unused()


def well_unit(spec: Specification) -> Unit:
    return Unit(model_folder(well_key(spec)) / "signature", partial(compiled_for, spec))


def plate_unit(spec: Specification, form: PlateForm) -> Unit:
    done = model_folder(plate_key(spec, form)) / "signature"
    return Unit(done, partial(compiled_plate, spec, form))


def _call_kernels(transition: str, done: Path) -> None:
    """A made-up well gives the kernels the types that a real one does."""
    time, first = np.arange(40.0), np.zeros(1, int)
    spec = specification(
        transition="sigmoid" if transition == "sigmoid" else "step", tau_range=(15, 17)
    )
    well = PreparedWell.of(Series(time, np.tanh(time / 8) + 0.02 * np.sin(time**2)), spec)
    theta = np.zeros((1, well.growth.noise.size))
    # The filter comes first, since the well's model includes it.
    inputs = (1.0, 0.5, theta[0], *well.growth.arrays(first).values())
    trend_filter.backward(np.ones(1), *trend_filter.forward(*inputs)[1:], *inputs)
    rough_table(well.equilibrium, first)
    sampled = {"trend_step": np.ones(1), "rho": np.zeros(1), "theta_standardised": theta}
    well.growth.log_likelihoods(sampled, first)
    well.growth.draw_trend(sampled, first, np.random.default_rng(0))
    paths.one_step(well.equilibrium, {name: np.ones(1) for name in ("d", "mu", "nu")}, first, 1)
    done.touch()


def well_kernels(spec: Specification) -> Unit:
    done = kernel_folder() / spec.transition
    return Unit(done, partial(_call_kernels, spec.transition, done))


def compile_units(needed: Sequence[Unit], later: Sequence[Unit] = ()) -> None:
    """Compile whatever nobody else is compiling, and then wait for the rest of the ``needed``.

    The plate's model is for ``later``, but takes longest, so it starts first.
    """
    try:
        for unit in (*later, *needed):
            unit.compile(wait=False)
        for unit in needed:
            unit.compile(wait=True)
    except Exception as error:
        raise MachineryError(f"The model cannot be compiled ({described(error)}).") from error


@dataclass(frozen=True)
class WarmUp:
    """What a worker does before a well. With a ``plate``, it compiles that model too."""

    spec: Specification
    plate: PlateForm | None = None

    def units(self) -> tuple[list[Unit], list[Unit]]:
        """Those that a well needs, and those for later."""
        if self.spec.transition == "none":
            return [well_kernels(self.spec)], []
        needed = [well_unit(self.spec), well_kernels(self.spec)]
        return needed, [plate_unit(self.spec, self.plate)] if self.plate else []

    def __call__(self) -> None:
        compile_units(*self.units())
        # Loading compiles too, if the cache is damaged or was made for another processor.
        if self.spec.transition != "none":
            compiled_for(self.spec)

    def pending(self) -> bool:
        return not all(unit.done.exists() for units in self.units() for unit in units)


def head_start(model: str) -> None:
    """What a new worker can do for ``model`` before it has a well, without waiting for another."""
    warm_up = WarmUp(specification(model))
    for unit in warm_up.units()[0]:
        unit.compile(wait=False)
    if not warm_up.pending():
        warm_up()
        import_module("nutpie")


def announcing(unit: Unit, progress: bool = True) -> AbstractContextManager:
    """The progress display for a block in which this process may compile ``unit``."""
    if not progress or unit.done.exists():
        return nullcontext()
    return progress_display("Pooling", 1, lambda: not unit.done.exists())
