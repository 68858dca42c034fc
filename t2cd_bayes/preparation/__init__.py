"""From a well's readings to a series on a regular grid, with a note for every step.

Readings are only ever kept or left out. Interpolating or averaging them would change d.
"""

from t2cd_bayes.preparation.series import (
    MIN_READINGS,
    Preparation,
    Series,
    TooShort,
    checked_span,
    default_tau_range,
    prepare,
)

__all__ = [
    "MIN_READINGS",
    "Preparation",
    "Series",
    "TooShort",
    "checked_span",
    "default_tau_range",
    "prepare",
]
