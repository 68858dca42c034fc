"""The weights of fractional differencing, for NumPy and PyTensor alike."""

from typing import Any

import numpy as np


def fractional_weights(d: Any, size: int, xp: Any = np) -> Any:
    """The first ``size`` coefficients of ``(1 - B)^d``, along a new last axis.

    Those for ``-d`` undo them. ``xp`` is ``numpy`` or ``pytensor.tensor``. The first two factors
    stay out of the running product, whose gradient fails where a factor is zero: at d = 0 and 1.
    """
    d, lags = xp.expand_dims(d, -1), np.arange(3.0, max(size, 4))
    second = -d * (1 - d) / 2
    later = second * xp.cumprod((lags - 1 - d) / lags, axis=-1)
    return xp.concatenate([xp.ones_like(second), -d, second, later], axis=-1)[..., :size]
