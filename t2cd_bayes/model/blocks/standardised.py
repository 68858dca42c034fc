"""A transform under which NUTS samples a normal variable of a hierarchy without a funnel."""

from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from t2cd_bayes.model.blocks.variables import Tensor


class Standardised(Transform):
    """The sampler sees the variable less its approximate posterior mean, over its approximate sd.

    A normal variable whose sd is unknown forms a funnel when that sd is small. Divided by the sd it
    forms another when the data pin it down. So its prior is combined with a rough ``estimate`` and
    ``precision`` from the data, which gives the first form where the data are strong and the second
    where they are weak. Like any transform it changes the coordinates, and never the posterior.
    """

    name = "standardised"
    ndim_supp = 0

    def __init__(self, estimate: Any, precision: Any) -> None:
        self.estimate = estimate
        self.precision = precision

    def _moments(self, inputs: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        prior_mean, prior_sd = inputs[-2:]
        variance = prior_sd**2 / (1 + self.precision * prior_sd**2)
        mean = prior_mean + variance * self.precision * (self.estimate - prior_mean)
        return mean, pt.sqrt(variance)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = self._moments(inputs)
        return (value - mean) / sd

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = self._moments(inputs)
        return mean + sd * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(self._moments(inputs)[1]) + pt.zeros_like(value)
