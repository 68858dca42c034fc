"""Prior distributions as plain values, apart from any graph."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import scipy

from t2cd_bayes.errors import InputError

# Each family's arguments, in order.
FAMILIES = {
    "fixed": ("value",),
    "uniform": ("lower", "upper"),
    "normal": ("mu", "sigma"),
    "halfnormal": ("sigma",),
    "lognormal": ("median", "sigma"),
    "exponential": ("scale",),
    "gamma": ("shape", "scale"),
    "beta": ("alpha", "beta"),
}
_ANY_SIGN = ("value", "lower", "upper", "mu")


def number(value: Any, name: str, *, positive: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if positive and value <= 0:
        raise InputError(f"{name} must be positive, not {value!r}.")
    return float(value)


def known_names(table: Any, valid: Collection[str], what: str) -> None:
    """Refuse anything but a table whose keys are all in ``valid``."""
    if not isinstance(table, Mapping):
        raise InputError(f"Expected a table for {what} ({', '.join(valid)}), not {table!r}.")
    for name in table:
        if name not in valid:
            raise InputError(f"Unknown name {name!r} in {what}. Valid names: {', '.join(valid)}.")


@lru_cache
def _distribution(family: str, arguments: tuple[float, ...]) -> Any:
    match family, arguments:
        case "uniform", [lower, upper]:
            return scipy.stats.uniform(lower, upper - lower)
        case "normal", [mu, sigma]:
            return scipy.stats.norm(mu, sigma)
        case "halfnormal", [sigma]:
            return scipy.stats.halfnorm(scale=sigma)
        case "lognormal", [median, sigma]:
            return scipy.stats.lognorm(sigma, scale=median)
        case "exponential", [scale]:
            return scipy.stats.expon(scale=scale)
        case "gamma", [shape, scale]:
            return scipy.stats.gamma(shape, scale=scale)
        case "beta", [alpha, beta]:
            return scipy.stats.beta(alpha, beta)
    raise ValueError(f"A {family} prior has no density.")


@dataclass(frozen=True)
class Prior:
    family: str
    arguments: tuple[float, ...]

    @property
    def fixed(self) -> bool:
        return self.family == "fixed"

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """For any family but ``fixed``."""
        return _distribution(self.family, self.arguments).logpdf(x)

    def quantile(self, level: Any) -> Any:
        if self.fixed:
            return np.full(np.shape(level), self.arguments[0])
        return _distribution(self.family, self.arguments).ppf(level)

    def draw_within(
        self, low: float, high: float, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of the prior, cut to ``low..high`` if it is normal."""
        if self.family != "normal":
            return self.quantile(rng.random(size))
        mean, sd = self.arguments
        ends = (low - mean) / sd, (high - mean) / sd
        return scipy.stats.truncnorm.rvs(*ends, mean, sd, size=size, random_state=rng)

    def support(self, low: float, high: float) -> tuple[float, float]:
        """The part of ``low..high`` on which the prior has mass."""
        first, last = self.quantile(np.array([0.0, 1.0])).tolist()
        return max(low, first), min(high, last)

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        """The arguments, as data for a compiled model whose variable is ``name``."""
        return {f"{name}_prior": np.array(self.arguments)}

    def to_setting(self) -> float | dict[str, Any]:
        if self.fixed:
            return self.arguments[0]
        return {
            "dist": self.family,
            **dict(zip(FAMILIES[self.family], self.arguments, strict=True)),
        }


def parse_prior(setting: Any, name: str, families: Collection[str]) -> Prior:
    """A prior from a number, which fixes the parameter, or from a table with a ``dist``."""
    if not isinstance(setting, Mapping):
        setting = {"dist": "fixed", "value": number(setting, f"The prior {name}, if not a table,")}
    family = setting.get("dist")
    if not isinstance(family, str) or family not in families:
        raise InputError(
            f"The prior {name} cannot have dist = {family!r}. Valid: {', '.join(families)}."
        )
    keys = FAMILIES[family]
    known_names(setting, ("dist", *keys), f"the {family} prior {name}")
    if absent := [key for key in keys if key not in setting]:
        raise InputError(f"The {family} prior {name} needs {' and '.join(absent)}.")
    arguments = tuple(
        number(setting[key], f"{key} of the prior {name}", positive=key not in _ANY_SIGN)
        for key in keys
    )
    if family == "uniform" and arguments[0] >= arguments[1]:
        raise InputError(f"The prior {name} needs lower below upper.")
    return Prior(family, arguments)
