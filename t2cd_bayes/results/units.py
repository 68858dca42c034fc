"""The one unit of each name that the package gives to a variable."""

from collections.abc import Collection

import xarray as xr

from t2cd_bayes.specs import TERMS

_DATA, _NONE = "the data's units", "none"
_UNITLESS = (
    *(
        "d",
        "sharp",
        "bend_steps",
        "bend_index",
        "tau_p_sharp",
        "rho",
        "noise_step",
        "noise_level",
        "group_d",
        "spread",
        "batch",
        "experiment_d",
    ),
    *("between_groups", "interaction"),
    *("plate_d", "group_scale", "tau_group_scale"),
    *(name for name in TERMS if name != "drift"),
)
_UNITS = {
    **dict.fromkeys(
        ("value", "mu", "nu", "beta", "jump", "trend_step", "noise_sd", "instrument_sd"), _DATA
    ),
    **dict.fromkeys(("tau", "handover", "width", "group_tau", "tau_spread", "tau_batch"), "h"),
    **dict.fromkeys(("experiment_tau", "tau_between_groups", "tau_interaction"), "h"),
    "drift": f"{_DATA} per h",
    "theta": f"log of {_DATA} squared",
    **dict.fromkeys(("plate_tau", "tau_bias"), "h"),
    **{
        f"{level}{quantity}_{kind}": f"{unit}per unit of its term"
        for level in ("", "experiment_")
        for quantity, unit in (("d", ""), ("tau", "h "))
        for kind in ("effect", "slope")
    },
}


def _unit(name: str, ours: bool) -> str | None:
    name = name.rpartition("::")[2]
    if ours and name.removeprefix("has_") in TERMS and name not in TERMS:
        return _NONE
    if ours and name.removesuffix("_size") in TERMS:
        name = name.removesuffix("_size")
    if name.endswith("_standardised") or name == "missing":
        return "standardised"
    if name.endswith("_raw") or name in _UNITLESS:
        return _NONE
    return _UNITS.get(name) if ours else None


def with_units(dataset: xr.Dataset, theirs: Collection[str] = ()) -> xr.Dataset:
    """With the attribute ``units``. A user named ``theirs``, so their scale is not known."""
    dataset = dataset.copy()
    for name, variable in dataset.data_vars.items():
        if unit := _unit(str(name), name not in theirs):
            variable.attrs["units"] = unit
    return dataset
