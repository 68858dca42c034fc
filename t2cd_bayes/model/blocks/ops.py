"""The kernels as PyTensor Ops."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numba.extending import register_jitable
from numpy import ascontiguousarray as contiguous
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from t2cd_bayes.model.kernels.innovations import (
    filter_rows,
    filter_rows_back,
    filter_tails,
    filter_tails_back,
)
from t2cd_bayes.model.kernels.plate_sums import plate_sums
from t2cd_bayes.model.kernels.trend_filter import backward, forward
from t2cd_bayes.support.caches import code_digest


@register_jitable
def _numbers(d: np.ndarray, ar: np.ndarray, ma: np.ndarray) -> tuple[float, float, float]:
    return float(d.item()), float(ar.item()), float(ma.item())


class KernelOp(Op):
    """A kernel is given numbers and contiguous arrays, so that it has few signatures to compile."""

    __props__ = ()
    call: ClassVar[Callable]
    """From the inputs to the outputs, all of them arrays. It runs in Python and in numba."""
    ranks: ClassVar[tuple[int, ...]]
    """Of the kernel's results. Only the first has a gradient."""
    parameters: ClassVar[int] = 0
    """The gradient is in this many of the first inputs."""

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=[None] * rank) for rank in self.ranks]
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        found = type(self).call(*(np.array(x, order="C") for x in inputs))
        for output, result in zip(outputs, found if len(outputs) > 1 else [found], strict=True):
            output[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        rest = [False] * (len(self.ranks) - 1)
        return [[index < self.parameters, *rest] for index in range(len(node.inputs))]

    def gradients(self, inputs: Any, outputs: Any, cotangent: Any) -> Sequence[Any]:
        raise NotImplementedError

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        unused = (DisconnectedType()() for _ in inputs[self.parameters :])
        return [*self.gradients(inputs, outputs, cotangents[0]), *unused]


@register_funcify_default_op_cache_key(KernelOp)
def _kernel_in_numba(op: KernelOp, **_: Any) -> tuple[Callable, int]:
    # PyTensor's cache does not look at a kernel's code, so its key has to.
    version = int(code_digest("model/kernels/*.py", "model/blocks/ops.py"), 16)
    return numba_njit(type(op).call), version


@register_jitable
def _trend_arguments(inputs: tuple) -> tuple:
    step, rho, theta, rows, constants, bands, powers = inputs
    arrays = contiguous(rows), contiguous(constants), contiguous(bands), contiguous(powers)
    return (float(step.item()), float(rho.item()), contiguous(theta)) + arrays


class TrendGradient(KernelOp):
    ranks = (0, 0, 1)

    @staticmethod
    def call(weights: Any, variance: Any, tape: Any, *inputs: Any) -> Any:
        by_step, by_rho, by_theta = backward(
            contiguous(weights), contiguous(variance), contiguous(tape), *_trend_arguments(inputs)
        )
        return np.asarray(by_step), np.asarray(by_rho), by_theta


class TrendFilter(KernelOp):
    """Each candidate's log likelihood, and what its gradient needs."""

    ranks = (1, 1, 2)
    parameters = 3

    @staticmethod
    def call(*inputs: Any) -> Any:
        return forward(*_trend_arguments(inputs))

    def gradients(self, inputs: Any, outputs: Any, cotangent: Any) -> Sequence[Any]:
        return TrendGradient()(cotangent, *outputs[1:], *inputs)


class RowFilterGradient(KernelOp):
    ranks = (2, 0, 0, 0)

    @staticmethod
    def call(cotangent: Any, filtered: Any, d: Any, ar: Any, ma: Any) -> Any:
        by_deviation, by_d, by_ar, by_ma = filter_rows_back(
            contiguous(cotangent), contiguous(filtered), *_numbers(d, ar, ma)
        )
        return by_deviation, np.asarray(by_d), np.asarray(by_ar), np.asarray(by_ma)


class RowFilter(KernelOp):
    """From deviations to innovations."""

    ranks = (2,)
    parameters = 4

    @staticmethod
    def call(deviation: Any, d: Any, ar: Any, ma: Any) -> Any:
        return filter_rows(contiguous(deviation), *_numbers(d, ar, ma))[0]

    def gradients(self, inputs: Any, outputs: Any, cotangent: Any) -> Sequence[Any]:
        return RowFilterGradient()(cotangent, outputs[0], *inputs[1:])


class TailFilterGradient(KernelOp):
    ranks = (1, 0, 0, 0)

    @staticmethod
    def call(cotangent: Any, series: Any, d: Any, ar: Any, ma: Any, starts: Any) -> Any:
        by_series, by_d, by_ar, by_ma = filter_tails_back(
            contiguous(cotangent), contiguous(series), *_numbers(d, ar, ma), contiguous(starts)
        )
        return by_series, np.asarray(by_d), np.asarray(by_ar), np.asarray(by_ma)


class TailFilter(KernelOp):
    """From one series of deviations to each step's innovations."""

    ranks = (2,)
    parameters = 4

    @staticmethod
    def call(series: Any, d: Any, ar: Any, ma: Any, starts: Any) -> Any:
        return filter_tails(contiguous(series), *_numbers(d, ar, ma), contiguous(starts))[0]

    def gradients(self, inputs: Any, outputs: Any, cotangent: Any) -> Sequence[Any]:
        return TailFilterGradient()(cotangent, *inputs)


class PlateSums(KernelOp):
    """Each well's log likelihood, and its derivatives."""

    ranks = (1, 2)
    parameters = 4

    @staticmethod
    def call(d: Any, d_sd: Any, tau: Any, tau_sd: Any, *wells: Any) -> Any:
        profiles, points, widths, later, cells = wells
        if not d.size == d_sd.size == tau.size == tau_sd.size == len(profiles):
            raise ValueError("d, tau and their spreads each need one entry a well.")
        return plate_sums(
            contiguous(d),
            contiguous(d_sd),
            contiguous(tau),
            contiguous(tau_sd),
            contiguous(profiles),
            contiguous(points),
            contiguous(widths),
            contiguous(later),
            contiguous(cells),
        )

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


@numba_funcify.register(PythonOp)
def _in_python(op: Op, **options: Any) -> Callable:
    """Its time goes in kernels, so PyTensor's warning about calling back to Python is idle."""
    with warnings.catch_warnings(action="ignore"):
        return numba_funcify.dispatch(Op)(op, **options)
