"""The trend's kernel as a PyTensor Op."""

import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import njit
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from t2cd_bayes.kernels import kalman, trend
from t2cd_bayes.kernels.trend import log_marginal

# PyTensor's disk cache does not look at a kernel's code, so its key has to.
_KERNEL_VERSION = zlib.crc32(
    b"".join(Path(str(path)).read_bytes() for path in (kalman.__file__, trend.__file__, __file__))
)


class TrendMarginal(Op):
    """`log_marginal`: the log likelihood summed over candidates, and its two gradients.

    The second gradient, in the log weights, is each candidate's conditional probability.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.dscalar(), pt.dvector(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        results = log_marginal(*(np.array(value, order="C") for value in inputs))
        for output, result in zip(outputs, results, strict=True):
            output[0] = np.asarray(result)

    def infer_shape(self, node: Apply, shapes: Any) -> list[Any]:
        return [(), shapes[0], shapes[-1]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index in (0, 5)] * 3 for index in range(6)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if any(not isinstance(later.type, DisconnectedType) for later in cotangents[1:]):
            ends = [grad_not_implemented(self, index, inputs[index]) for index in (0, 5)]
        else:
            ends = [cotangents[0] * gradient for gradient in outputs[1:]]
        return [ends[0], *(DisconnectedType()() for _ in range(4)), ends[1]]


@register_funcify_default_op_cache_key(TrendMarginal)
def _funcify(op: TrendMarginal, node: Apply, **kwargs: Any) -> tuple[Callable, int]:
    @njit
    def kernel(
        parameters: Any, rows: Any, constants: Any, bands: Any, powers: Any, log_weights: Any
    ) -> Any:
        # Contiguous arrays give the kernel one signature, which is compiled once and cached.
        value, gradient, share = log_marginal(
            np.ascontiguousarray(parameters),
            np.ascontiguousarray(rows),
            np.ascontiguousarray(constants),
            np.ascontiguousarray(bands),
            np.ascontiguousarray(powers),
            np.ascontiguousarray(log_weights),
        )
        return np.asarray(value), gradient, share

    return kernel, _KERNEL_VERSION


trend_marginal = TrendMarginal()
