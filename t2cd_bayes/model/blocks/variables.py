"""A specification's priors and arrays as PyMC variables."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import ViewOp
from pytensor.compile.mode import Mode

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.priors import FAMILIES, Prior, known_names
from t2cd_bayes.specs import LIMITS

type Tensor = Any

# A graph that is evaluated only a few times is quicker run by NumPy than compiled.
UNCOMPILED = Mode(linker="py", optimizer="fast_compile")


class Template(pm.Model):
    """A model that is compiled once, and then given each well's standardised arrays."""


def in_template() -> bool:
    return isinstance(pm.modelcontext(None).root, Template)


def in_double_precision() -> Any:
    """A context or decorator. The kernels need doubles, whatever PyTensor's floatX says."""
    return pytensor.config.change_flags(floatX="float64")


def known(name: str, value: Any) -> Tensor:
    """A named variable that is the same in every draw."""
    # After pm.do a bare constant would stand in its place, and PyMC could not read it from a trace.
    return pm.Deterministic(name, pt.as_tensor(value) * 1)


def random_variable(name: str, family: str, first: Any, second: Any, **options: Any) -> Tensor:
    """The PyMC counterpart of a `Prior`; the arguments may be symbolic."""
    return {
        "fixed": lambda: known(name, pt.as_tensor(first, dtype="float64")),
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
    if not in_template():
        return [pt.as_tensor(np.array(x, order="C")) for x in arrays.values()]
    model = pm.modelcontext(None)
    return [pytensor.shared(np.array(x), model.name_for(name)) for name, x in arrays.items()]


def rescaled(prior: Prior, factor: float) -> Prior:
    """The prior of ``factor`` times a positive parameter."""
    pairs = zip(FAMILIES[prior.family], prior.arguments, strict=True)
    unitless = {"gamma": "shape", "lognormal": "sigma"}.get(prior.family)
    return Prior(prior.family, tuple(x if key == unitless else factor * x for key, x in pairs))


@in_double_precision()
def prior(well: PreparedWell, name: str) -> Tensor:
    """Add a variable to the model, with the prior that the well's specification gives it.

    Parameters
    ----------
    well : PreparedWell
        From `t2cd_bayes.prepare`.
    name : str
        The prior's name, such as ``"d"``. The variable is in the units that `t2cd_bayes.fit`
        reports.

    Returns
    -------
    tensor
        The variable on the scale that the blocks take: ``trend_step`` is standardised, and
        ``tau_spread`` is a share of the run.
    """
    known_names({name: None}, [key for key in checked(well).spec.priors if key != "tau"], "priors")
    stated = well.spec.priors[name]
    if stated.family == "normal":
        return bounded_variable(name, stated, *LIMITS[name])
    unit = {"trend_step": well.scales.sd, "tau_spread": well.equilibrium.hours}.get(name)
    if unit and not in_template():
        return in_data_units(bounded_variable(name, rescaled(stated, unit), 0, np.inf)) / unit
    (arguments,) = as_data(stated.arrays(name))
    return random_variable(name, stated.family, arguments[0], arguments[len(stated.arguments) - 1])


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


def local_dim(name: str, values: np.ndarray) -> str:
    """A dimension that no other well in the model shares."""
    model = pm.modelcontext(None)
    dim = model.name_for(name)
    model.add_coord(dim, values)
    return dim


def in_data_units(variable: Tensor) -> Tensor:
    """Marks it as ours. A user's variable of the same name may be on any scale."""
    # In a copy of the model, a Deterministic's input takes its place.
    named = variable.owner.inputs if isinstance(variable.owner.op, ViewOp) else []
    for x in (variable, *named):
        x.tag.in_data_units = True
    return variable
