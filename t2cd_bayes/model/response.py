"""The PyMC model of the response to a treatment.

    well's curve = experiment(t) + group(t) + group in that experiment(t) + the well's own noise(t)

The curves are split into components, slowest first, in which a well's long-memory noise is
independent and of size 1. Each term is normal given its scales, so the curves are integrated out
and drawn afterwards, and only the scales are sampled. The experiments' curves have a flat prior.

The control is a group like any other. Were the rest shrunk to it, a screen in which most drugs act
the same way would drag the control along, and every difference would come out too small.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from t2cd_bayes.kernels.response_sums import response_sums
from t2cd_bayes.model.blocks.ops import KernelOp
from t2cd_bayes.model.blocks.variables import Tensor, as_data
from t2cd_bayes.specs import Specification


class ResponseSums(KernelOp):
    kernel, ranks, parameters = response_sums, (0, 1, 1, 2, 2), 4

    def gradients(self, inputs: Any, outputs: Any, cotangent: Any) -> list[Tensor]:
        return [cotangent * slope for slope in outputs[1:]]


def add_response(spec: Specification, data: dict[str, np.ndarray]) -> dict[str, Tensor]:
    """Add the response to the model in context. Returns the variances that the curves need."""
    x = dict(zip(data, as_data(data), strict=True))
    a, b, c = (
        spec.hyperparameters[f"response_{name}"] for name in ("noise", "effect", "interaction")
    )
    components, groups, experiments = x["speed"].size, x["varies"].size, x["experiments"].size

    def factor(name: str, sd: float, shape: Any = (), median: float = 1.0) -> Tensor:
        """A factor on a variance. The variable is the log of its square root."""
        return pt.exp(2 * pm.Normal(name, np.log(median), sd, shape=shape))

    noise = factor("noise", a["sigma"]) * factor("noise_shape", a["shape"], components)
    well = factor("group_noise", a["group"], groups)[x["group"]]
    well *= factor("experiment_noise", a["experiment"], experiments)[x["experiment"]]
    # A gamma weight makes a well Student-t, so that a faulty one counts for little.
    weight = pm.Gamma("weight", a["freedom"] / 2, a["freedom"] / 2, shape=x["sampled"].size)
    well /= x["held"][x["sampled"]].set(weight)

    # The groups are shrunk together, and each has its own size, so that a true hit stays.
    size = (
        factor("effect", b["sigma"], median=b["median"]) * factor("tilt", b["tilt"]) ** x["speed"]
    )
    size *= factor("effect_shape", b["shape"], components)
    effect = factor("group_size", b["group"], groups)[:, None] * size

    # With several experiments, each has its own effects about the common ones.
    share, floor = (factor(name, c["sigma"], median=c[name]) for name in ("share", "floor"))
    departure = (share * effect + floor) * x["varies"][:, None]

    variances = {"well": well, "noise": noise, "effect": effect, "departure": departure}
    observed = (x[name] for name in ("y", "weights", "cell", "cells"))
    pm.Potential("wells", ResponseSums()(*variances.values(), *observed)[0])
    return variances
