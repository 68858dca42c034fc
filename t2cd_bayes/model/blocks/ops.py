"""The kernels as PyTensor Ops."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op

from t2cd_bayes.model.kernels.innovations import (
    filter_rows,
    filter_rows_back,
    filter_tails,
    filter_tails_back,
)
from t2cd_bayes.model.kernels.plate_sums import plate_sums
from t2cd_bayes.model.kernels.trend_filter import backward, forward
from t2cd_bayes.support.fast_way import private


class KernelOp(Op):
    """A kernel of numbers and contiguous arrays, which give it one signature to compile."""

    __props__ = ()
    kernel: ClassVar[Any]
    ranks: ClassVar[tuple[int, ...]]
    """Of the kernel's results. Only the first has a gradient."""
    parameters: ClassVar[int] = 0
    """The gradient is in this many of the first inputs."""

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=[None] * rank) for rank in self.ranks]
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        found = type(self).kernel(*(np.array(x, order="C") if x.ndim else float(x) for x in inputs))
        for output, result in zip(outputs, found, strict=True):
            output[0] = np.asarray(result)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        rest = [False] * (len(self.ranks) - 1)
        return [[index < self.parameters, *rest] for index in range(len(node.inputs))]

    def gradients(self, inputs: Any, outputs: Any, cotangent: Any) -> Sequence[Any]:
        raise NotImplementedError

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        unused = (DisconnectedType()() for _ in inputs[self.parameters :])
        return [*self.gradients(inputs, outputs, cotangents[0]), *unused]


class TrendGradient(KernelOp):
    kernel, ranks = backward, (0, 0, 1)


class TrendFilter(KernelOp):
    """Each candidate's log likelihood, and what its gradient needs."""

    kernel, ranks, parameters = forward, (1, 1, 2), 3

    def gradients(self, inputs: Any, outputs: Any, cotangent: Any) -> Sequence[Any]:
        return TrendGradient()(cotangent, *outputs[1:], *inputs)


class RowFilterGradient(KernelOp):
    kernel, ranks = filter_rows_back, (2, 0, 0, 0)


class RowFilter(KernelOp):
    """From deviations to innovations."""

    kernel, ranks, parameters = filter_rows, (2,), 4

    def gradients(self, inputs: Any, outputs: Any, cotangent: Any) -> Sequence[Any]:
        return RowFilterGradient()(cotangent, outputs[0], *inputs[1:])


class TailFilterGradient(KernelOp):
    kernel, ranks = filter_tails_back, (1, 0, 0, 0)


class TailFilter(KernelOp):
    """From one series of deviations to each step's innovations."""

    kernel, ranks, parameters = filter_tails, (2,), 4

    def gradients(self, inputs: Any, outputs: Any, cotangent: Any) -> Sequence[Any]:
        return TailFilterGradient()(cotangent, *inputs)


class PlateSums(KernelOp):
    """Each well's log likelihood, and its derivatives."""

    kernel, ranks, parameters = plate_sums, (1, 2), 4

    def gradients(self, inputs: Any, outputs: Any, cotangent: Any) -> Sequence[Any]:
        slopes = outputs[1] * cotangent
        return [slopes[row] for row in range(self.parameters)]


class PythonOp(Op):
    """One that compiled code calls back to Python for, on purpose."""


class Differenced(PythonOp):
    """A smooth function of a few numbers, with its Jacobian by central differences.

    ``function`` takes points as rows, and gives each one's matrix along its last axis.
    """

    _STEP = 1e-5

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self.function = function

    def make_node(self, point: Any) -> Apply:
        return Apply(self, [point], [pt.dmatrix(), pt.dtensor3()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        size = inputs[0].size
        moves = self._STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        with np.errstate(all="ignore"):
            values = self.function(inputs[0] + moves)
            rise = values[..., 1 : 1 + size] - values[..., 1 + size :]
        outputs[0][0] = np.ascontiguousarray(values[..., 0])
        outputs[1][0] = np.ascontiguousarray(rise / (2 * self._STEP))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [(cotangents[0][:, :, None] * outputs[1]).sum(axis=(0, 1))]


if _in_numba := private("numba_ops", "numba", "pytensor"):
    _in_numba.register(KernelOp, PythonOp)
