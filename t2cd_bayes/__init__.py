"""Posteriors for time series that grow and then settle into long-memory fluctuation.

The names in ``__all__`` are the public interface. Each is imported on first use, so that
reading a file or asking for help does not wait for PyMC.
"""

from importlib import import_module
from typing import Any

from t2cd_bayes.version import __version__  # noqa

_HOMES = {
    "Fit": "api",
    "InputError": "errors",
    "Response": "responses",
    "build_model": "workflow",
    "compare": "workflow",
    "draw_back": "workflow",
    "fit": "api",
    "leave_future_out": "result.prediction",
    "load": "api",
    "load_response": "responses",
    "prepare": "workflow",
    "prior_predictive": "workflow",
    "response": "responses",
    "sensitivity": "workflow",
    "specification": "specs",
    "read": "reading",
    "simulate": "simulation",
}
_MODULES = ("blocks", "mle")

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name == "blocks":
        # It imports PyTensor at once, which needs a folder that it can write to.
        import_module(f"{__name__}.caches").house_libraries()
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
