"""A specification's priors as PyMC variables, and what the blocks note about a model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

from t2cd_bayes.draws import Draws
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.priors import Prior, known_names
from t2cd_bayes.specs import LIMITS

type Tensor = Any

# A graph that is evaluated only a few times is quicker run by NumPy than compiled.
UNCOMPILED = Mode(linker="py", optimizer="fast_compile")


def in_double_precision() -> Any:
    """A context or decorator. The kernels need doubles, whatever PyTensor's floatX says."""
    return pytensor.config.change_flags(floatX="float64")


def random_variable(name: str, family: str, first: Any, second: Any, **options: Any) -> Tensor:
    """The PyMC counterpart of `Prior.distribution`; the arguments may be symbolic."""
    return {
        "fixed": lambda: pm.Deterministic(name, pt.as_tensor(first, dtype="float64")),
        "uniform": lambda: pm.Uniform(name, first, second, **options),
        "normal": lambda: pm.Normal(name, first, second, **options),
        "halfnormal": lambda: pm.HalfNormal(name, first, **options),
        "lognormal": lambda: pm.LogNormal(name, pt.log(first), second, **options),
        "exponential": lambda: pm.Exponential(name, scale=first, **options),
        "gamma": lambda: pm.Gamma(name, alpha=first, beta=1 / second, **options),
        "beta": lambda: pm.Beta(name, first, second, **options),
    }[family]()


def bounded_variable(name: str, prior: Prior, low: float, high: float, **options: Any) -> Tensor:
    """A variable with ``prior``, cut to ``low..high`` if it is normal."""
    if prior.family == "normal":
        return pm.TruncatedNormal(name, *prior.arguments, lower=low, upper=high, **options)
    return random_variable(name, prior.family, prior.arguments[0], prior.arguments[-1], **options)


def as_data(arrays: dict[str, np.ndarray]) -> list[Tensor]:
    """Constants, which compile soonest. In a template they are arguments, to serve every well."""
    if not notes().template:
        return [pt.as_tensor(np.array(x, order="C")) for x in arrays.values()]
    model = pm.modelcontext(None)
    return [pytensor.shared(np.array(x), model.name_for(name)) for name, x in arrays.items()]


@in_double_precision()
def prior(well: PreparedWell, name: str) -> Tensor:
    """The variable ``name``, with the prior that the well's specification gives it."""
    known_names({name: None}, [key for key in checked(well).spec.priors if key != "tau"], "priors")
    own = well.spec.priors[name]
    if own.family == "normal":
        return bounded_variable(name, own, *LIMITS[name])
    (arguments,) = as_data(own.arrays(name))
    return random_variable(name, own.family, arguments[0], arguments[len(own.arguments) - 1])


def checked(well: Any) -> PreparedWell:
    if not isinstance(well, PreparedWell):
        raise InputError(
            f"A block takes a well from t2cd.prepare, not a {type(well).__name__}: "
            'use t2cd.prepare(plate.sel(well="A01")).'
        )
    return well


def scalar(value: Any, name: str) -> Tensor:
    tensor = pt.as_tensor(value).astype("float64")
    if tensor.ndim:
        raise InputError(f"{name} must be a single number or a scalar variable.")
    return tensor


def own_dim(name: str, values: np.ndarray) -> str:
    """A dimension that no other well in the model shares."""
    model = pm.modelcontext(None)
    dim = model.name_for(name)
    model.add_coord(dim, values)
    return dim


@dataclass(frozen=True)
class Integrated:
    """How to draw what a block integrated out, from its inputs' values and the candidates."""

    result: Tensor
    inputs: dict[str, Tensor]
    draw: Callable[[Draws, np.ndarray, np.random.Generator], Draws]


@dataclass(frozen=True)
class ChangePoint:
    name: str
    prefix: str
    """The name of the model that it was added in."""
    well: PreparedWell
    shut: Tensor
    """A shared vector of zeros, through which a search shuts candidates out."""
    log_joint: Tensor
    summaries: list[Tensor]


@dataclass
class Notes:
    integrated: list[Integrated] = field(default_factory=list)
    change_points: list[ChangePoint] = field(default_factory=list)
    template: bool = False


_NOTES: WeakKeyDictionary[Any, Notes] = WeakKeyDictionary()


def notes(model: pm.Model | None = None) -> Notes:
    """Those of the outermost model, which holds the variables of all that are inside it."""
    return _NOTES.setdefault(pm.modelcontext(model).root, Notes())


def noted(result: Tensor, inputs: dict[str, Tensor], draw: Callable) -> Tensor:
    """A regime's ``result``, after noting how to draw what it integrated out."""
    notes().integrated.append(Integrated(result, inputs, draw))
    return result
