"""Today's specifications for the settings that an earlier release saved."""

from collections.abc import Mapping
from typing import Any

from t2cd_bayes.specs import DEFAULT, Specification, specification, suite

_TERMS = ("drift", "noise_slope", "ar", "ma")
# These priors are gone, or their arguments have another meaning now.
_CHANGED = ("top", "presence")


def _still_known(saved: dict[str, Any], today: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in saved.items() if name in today}


def nearest(settings: dict[str, Any]) -> Specification:
    """As much of the saved model as today's can say: enough to predict from its draws."""
    today = specification("paper")
    priors = _still_known(settings["priors"], today.to_dict()["priors"])
    priors = {name: prior for name, prior in priors.items() if name not in _CHANGED}
    for name in priors.keys() & today.hyperparameters.keys():
        priors[name] = _still_known(priors[name], today.hyperparameters[name])
    terms = dict.fromkeys(_TERMS, "off") | settings.get("terms", {})
    terms |= {name: "on" for name in ("ar", "ma") if terms[name] == "averaged"}
    description = "As much of an earlier release's model as this release has."
    changes = settings | {"priors": priors, "terms": terms, "description": description}
    return specification("paper", **changes)


def successor(settings: dict[str, Any]) -> Specification:
    """Today's model of the same name, with the saved range, events and sampler."""
    name = settings["name"]
    if name not in suite():
        name = "paper" if settings["priors"]["rho"] == 0 else DEFAULT
    kept = ("transition", "tau_range", "preparation", "sampler")
    return specification(name, **{key: settings[key] for key in kept})
