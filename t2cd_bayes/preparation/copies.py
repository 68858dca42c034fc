"""Finding wells whose readings repeat another's, as after a column or a file was copied."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from t2cd_bayes.plate import readings
from t2cd_bayes.preparation.artefacts import noise_sd

# Two wells are copies if, each over its largest reading, they differ by under this share of their
# noise. So a copy may have been rounded, or rescaled.
_COPY = 0.05
# Wells with no more different values than this can be equal by chance.
_FEW_VALUES = 3


def find_copies(values: Mapping[str, np.ndarray]) -> dict[str, str]:
    """Each well that repeats an earlier one, with that one."""
    originals: dict[int, dict[str, np.ndarray]] = {}
    copies = {}
    for name, value in values.items():
        if np.unique(value).size <= _FEW_VALUES:
            continue
        value, earlier = value / np.abs(value).max(), originals.setdefault(value.size, {})
        limit = _COPY * noise_sd(value) + 1e-12
        same = (x for x, other in earlier.items() if np.abs(value - other).max() <= limit)
        if original := next(same, None):
            copies[name] = original
        else:
            earlier[name] = value
    return copies


def copied_wells(plate: xr.Dataset) -> dict[str, str]:
    """Of copies, the first by name counts, so that the order of the wells changes nothing."""
    names = plate["well"].values.tolist()
    rows = sorted(range(len(names)), key=names.__getitem__)
    return find_copies({names[row]: readings(plate.isel(well=row))[1] for row in rows})
