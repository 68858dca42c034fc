"""Model specifications: reading them from TOML, changing them and checking them."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from t2cd_bayes.errors import InputError
from t2cd_bayes.preparation import Preparation, checked_span
from t2cd_bayes.priors import FAMILIES, Prior, known_names, number, parse_prior

DEFAULT = "ecis"
D_LIMITS = (-0.5, 1.5)
TERMS = ("drift", "bend", "noise_slope", "ar", "ma")
SHORT_MEMORY = ("ar", "ma")
_TRANSITIONS = ("step", "sigmoid", "none")
_STATES = ("off", "on", "averaged")

_SCALES = ("lognormal", "halfnormal", "exponential", "gamma", "uniform", "fixed")
# A prior's families, and the values that its parameter can take.
_DISTRIBUTIONS = {
    "tau": (tuple(name for name in FAMILIES if name != "fixed"), (-math.inf, math.inf)),
    "d": (("uniform", "normal", "beta", "fixed"), D_LIMITS),
    "rho": (("uniform", "beta", "fixed"), (0.0, 1.0)),
    "trend_step": (_SCALES, (0.0, math.inf)),
    "noise_step": (_SCALES, (0.0, math.inf)),
    "noise_level": (("normal", "fixed"), (-math.inf, math.inf)),
    "noise_slope": (("normal", "uniform", "fixed"), (-10.0, 10.0)),
    "ar": (("uniform", "normal", "beta", "fixed"), (-1.0, 1.0)),
    "ma": (("uniform", "normal", "beta", "fixed"), (-1.0, 1.0)),
    "width": (_SCALES, (0.0, math.inf)),
    "spread": (_SCALES[:-1], (0.0, math.inf)),
    "tau_spread": (_SCALES[:-1], (0.0, math.inf)),
}
LIMITS = {name: limits for name, (_, limits) in _DISTRIBUTIONS.items()}
# Priors whose form is fixed, and their arguments.
_HYPERPARAMETERS = {
    "trend_start": ("level", "slope"),
    "noise_start": ("factor",),
    "mu": ("sigma",),
    "nu": ("shape", "scale"),
    "drift": ("sigma",),
    "bend": ("least", "most"),
    "presence": ("drift", "bend", "noise_slope"),
    "instrument": ("sigma",),
    "without_growth": ("level", "knots", "opening"),
    "top": ("first", "last", "lingering", "decisive", "handicap", "early"),
    "jump": ("sigma",),
    "batch": ("sigma",),
    "tau_batch": ("sigma",),
    "tau_mean": ("sigma",),
    "effect": ("d", "tau"),
    "interaction": ("d", "tau", "sigma"),
    "shrinkage": ("groups", "d", "tau", "sigma", "tails"),
    "response_mean": ("sigma",),
    "response_scatter": ("component", "cell", "well", "alone", "freedom"),
    "response_common": ("share", "sigma"),
    "hill": ("effect", "ec50", "size", "misfit"),
    "hill_slope": ("median", "sigma"),
}
# Priors that can be switched off.
_SWITCHABLE = ("top", "noise_start")
_SECTIONS = {
    "terms": TERMS,
    "knots": ("trend", "noise", "bend"),
    "priors": (*_DISTRIBUTIONS, *_HYPERPARAMETERS),
    "preparation": (
        "spike_threshold",
        "events",
        "treated_at",
        "recovery",
        "instrument_sd",
        "cycles",
    ),
    "sampler": ("chains", "draws", "tune", "target_accept"),
}
_KEYS = ("base", "name", "description", "transition", "tau_range", *_SECTIONS)


@dataclass(frozen=True)
class Specification:
    """A checked model: its transition, knots, priors and sampler settings."""

    name: str
    description: str
    transition: str
    tau_range: tuple[float, float] | None
    knots: Mapping[str, Mapping[str, float]]
    priors: Mapping[str, Prior]
    """Priors with a choice of family. Without ``tau``, every candidate is equally likely."""
    hyperparameters: Mapping[str, Mapping[str, float]]
    """The other priors' arguments. One that is switched off is absent."""
    spike_threshold: float
    chains: int
    draws: int
    tune: int
    target_accept: float
    terms: Mapping[str, str]
    """Whether each of the equilibrium's terms is off, on or averaged."""
    events: str | tuple[float, ...]
    recovery: float
    instrument_sd: str | float
    """``"auto"``, or in the data's units. It is 0 in a model with short memory."""
    cycles: bool
    treated_at: str | tuple[float, ...] | None = None
    """Left out, it is sought wherever events are used."""

    @property
    def treatment(self) -> str | tuple[float, ...]:
        return self.treated_at or ("none" if self.events == "none" else "auto")

    def loosened(self, what: str) -> float:
        """The factor on ``what`` of the equilibrium's priors, which is 1 after a growth."""
        return self.hyperparameters["without_growth"][what] if self.transition == "none" else 1.0

    def preparing(self, options: Preparation) -> Preparation:
        """``options`` with this model's rule for spikes."""
        return replace(options, spike_threshold=self.spike_threshold or math.inf)

    def to_dict(self) -> dict[str, Any]:
        """Every setting, as a TOML specification has it."""
        priors: dict[str, Any] = {"tau": "uniform", **dict.fromkeys(_SWITCHABLE, False)}
        priors |= {name: prior.to_setting() for name, prior in self.priors.items()}
        priors |= {name: dict(table) for name, table in self.hyperparameters.items()}
        hours = {"events": self.events, "treated_at": self.treated_at}
        return {
            "name": self.name,
            "description": self.description,
            "transition": self.transition,
            "tau_range": list(self.tau_range) if self.tau_range else "auto",
            "knots": {name: dict(table) for name, table in self.knots.items()},
            "terms": dict(self.terms),
            "priors": {name: priors[name] for name in _SECTIONS["priors"]},
            "preparation": {
                "spike_threshold": self.spike_threshold or False,
                **{k: x if isinstance(x, str) else list(x) for k, x in hours.items() if x},
                "recovery": self.recovery,
                "instrument_sd": self.instrument_sd,
                "cycles": self.cycles,
            },
            "sampler": {name: getattr(self, name) for name in _SECTIONS["sampler"]},
        }


type ModelChoice = str | Path | Mapping[str, Any] | Specification


def suite() -> dict[str, Path]:
    """The file of each named model."""
    package = Path(__file__).parent
    # A wheel carries the suite inside the package; a checkout keeps it at the top.
    folder = package / "_models" if (package / "_models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    known_names(changes, _KEYS, "the specification")
    merged = {**base, **changes}
    for section, names in _SECTIONS.items():
        given = changes.get(section, {})
        known_names(given, names, f"[{section}]")
        merged[section] = {**base.get(section, {}), **given}
    for name in _HYPERPARAMETERS:
        old, new = base.get("priors", {}).get(name), merged["priors"].get(name)
        if old is False and isinstance(new, Mapping) and len(new) < len(_HYPERPARAMETERS[name]):
            old = _settings(DEFAULT)["priors"][name]
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            merged["priors"][name] = {**old, **new}
    return merged


def _settings(model: ModelChoice) -> dict[str, Any]:
    if isinstance(model, Specification):
        return model.to_dict()
    files = suite()
    if isinstance(model, Mapping):
        given = {"name": "custom", **model}
    else:
        path = files.get(str(model), Path(model))
        if not path.is_file():
            raise InputError(f"No model or file named {str(model)!r}. Models: {', '.join(files)}.")
        try:
            given = {"name": path.stem, **tomllib.loads(path.read_text(encoding="utf-8-sig"))}
        except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
            raise InputError(f"Cannot read the specification {path} as TOML: {error}") from error
        if path == files[DEFAULT]:
            return given
    base = given.pop("base", DEFAULT)
    if not isinstance(base, str) or base not in files:
        raise InputError(f"Unknown base {base!r}. Models: {', '.join(files)}.")
    return _merged(_settings(base), {"description": f"Changed from {base}.", **given})


def _numbers(table: Any, names: tuple[str, ...], what: str) -> dict[str, float]:
    known_names(table, names, what)
    return {key: number(value, f"{key} of {what}", positive=True) for key, value in table.items()}


def _knots(table: Any, name: str) -> dict[str, float]:
    keys = ("hours", "per_run", "min_readings", *(["doubled_at"] if name == "bend" else []))
    knots = _numbers(table, keys, f"the {name} knots")
    if ("hours" in knots) == ("per_run" in knots):
        raise InputError(f"The {name} knots need either hours or per_run.")
    return knots


def _distribution(setting: Any, name: str) -> Prior:
    families, (low, high) = _DISTRIBUTIONS[name]
    prior = parse_prior(setting, name, families)
    if prior.family in ("fixed", "uniform") and not all(low <= x <= high for x in prior.arguments):
        raise InputError(f"The prior {name} must stay between {low:g} and {high:g}.")
    if name in ("trend_step", "width") and prior == Prior("fixed", (0.0,)):
        raise InputError(f"The prior {name} cannot be fixed at 0.")
    return prior


def _terms(states: Mapping[str, Any], priors: Mapping[str, Prior]) -> dict[str, str]:
    terms = dict(states)
    for name, state in states.items():
        valid = _STATES[:2] if name in SHORT_MEMORY else _STATES
        if not isinstance(state, str) or state not in valid:
            raise InputError(f"The term {name} cannot be {state!r}. Valid: {', '.join(valid)}.")
        if name in priors and priors[name].fixed:
            terms[name] = "on" if priors[name].arguments[0] else "off"
    return terms


def _instrument_sd(setting: Any, terms: Mapping[str, str]) -> str | float:
    """The readings cannot tell white noise from a negative ma, so short memory takes its place."""
    has_short_memory = any(terms[name] == "on" for name in SHORT_MEMORY)
    if setting == "auto":
        return 0.0 if has_short_memory else "auto"
    sd = number(setting, 'instrument_sd, if not "auto",')
    if sd < 0 or (sd and has_short_memory):
        raise InputError("instrument_sd cannot be negative, and must be 0 if ar or ma is on.")
    return sd


def hours_setting(setting: Any, option: str) -> str | tuple[float, ...]:
    """``"auto"``, ``"none"``, for a treatment also ``"start"``, or hours in the order given."""
    words = ("auto", "none", "start") if option == "--treated-at" else ("auto", "none")
    if isinstance(setting, str) and setting.strip().lower() in words:
        return setting.strip().lower()
    try:
        parts = setting.split(",") if isinstance(setting, str) else np.atleast_1d(setting).tolist()
        hours = [number(float(x) if isinstance(x, str) else x, "An hour") for x in parts]
    except ValueError:
        raise InputError(
            f"{option} takes {', '.join(words)}, or hours such as 47.5,63, not {setting!r}."
        ) from None
    return tuple(hours) or "none"


def _whole(sampler: Mapping[str, Any], name: str, least: int, most: int) -> int:
    value = number(sampler[name], name)
    if value != int(value) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value:g}.")
    return int(value)


def specification(model: ModelChoice = DEFAULT, **changes: Any) -> Specification:
    """A model's terms, priors and sampler settings, checked and with changes laid over them.

    Parameters
    ----------
    model : str, Path, dict or Specification
        A model of the suite by name, a TOML file, or a dictionary with the same sections.
    **changes
        Sections or keys of the TOML file, such as ``priors``, ``terms`` and ``tau_range``.

    Returns
    -------
    Specification
        For the argument ``model`` of `fit`.

    Examples
    --------
    >>> import t2cd_bayes as t2cd
    >>> t2cd.specification("paper", priors={"d": {"dist": "normal", "mu": 0.8, "sigma": 0.2}}).name
    'paper'
    """
    if "base" in changes:
        raise InputError("Name the base model in the first argument, not with base=.")
    settings = _merged(_settings(model), {k: v for k, v in changes.items() if v is not None})
    if settings["transition"] not in _TRANSITIONS:
        valid = ", ".join(_TRANSITIONS)
        raise InputError(f"Unknown transition {settings['transition']!r}. Valid: {valid}.")
    priors, sampler, span = settings["priors"], settings["sampler"], settings["tau_range"]
    tables = {}
    for name, keys in _HYPERPARAMETERS.items():
        if name not in _SWITCHABLE or priors[name] is not False:
            tables[name] = _numbers(priors[name], keys, f"the prior {name}")
            if len(tables[name]) < len(keys):
                raise InputError(f"The prior {name} needs {' and '.join(keys)}.")
    if max(tables["presence"].values()) >= 1:
        raise InputError('A presence must be below 1. For a term that is certain, set it to "on".')
    if "top" in tables and not tables["top"]["first"] <= tables["top"]["last"] <= 1:
        raise InputError("The prior top needs shares of the rise with first <= last <= 1.")
    distributions = {
        name: _distribution(priors[name], name)
        for name in _DISTRIBUTIONS
        if (name, priors[name]) != ("tau", "uniform")
    }
    events = hours_setting(settings["preparation"]["events"], "--events")
    treated_at = settings["preparation"].get("treated_at")
    threshold = settings["preparation"]["spike_threshold"]
    if not 0 < number(sampler["target_accept"], "target_accept") < 1:
        raise InputError("target_accept must lie between 0 and 1.")
    terms, preparation = _terms(settings["terms"], distributions), settings["preparation"]
    if not isinstance(preparation["cycles"], bool):
        raise InputError(f"cycles must be true or false, not {preparation['cycles']!r}.")
    tau_range = None
    if not (isinstance(span, str) and span == "auto"):
        tau_range = checked_span(span, "--tau-range")
    threshold = 0.0 if threshold is False else number(threshold, "spike_threshold", positive=True)
    return Specification(
        name=str(settings["name"]),
        description=str(settings["description"]),
        transition=settings["transition"],
        tau_range=tau_range,
        knots={name: _knots(table, name) for name, table in settings["knots"].items()},
        priors=distributions,
        hyperparameters=tables,
        spike_threshold=threshold,
        chains=_whole(sampler, "chains", 2, 64),
        draws=_whole(sampler, "draws", 20, 100_000),
        tune=_whole(sampler, "tune", 20, 100_000),
        target_accept=float(sampler["target_accept"]),
        terms=terms,
        instrument_sd=_instrument_sd(preparation["instrument_sd"], terms),
        cycles=preparation["cycles"],
        events=events if isinstance(events, str) else tuple(sorted(set(events))),
        treated_at=None if treated_at is None else hours_setting(treated_at, "--treated-at"),
        recovery=number(settings["preparation"]["recovery"], "recovery", positive=True),
    )
