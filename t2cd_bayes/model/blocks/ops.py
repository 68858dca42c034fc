"""The kernels as PyTensor Ops."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numba import njit
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from t2cd_bayes.caches import code_digest
from t2cd_bayes.kernels.plate_sums import plate_sums
from t2cd_bayes.kernels.trend_filter import backward, forward

_PARAMETERS = 3
# PyTensor's disk cache does not look at a kernel's code, so its key has to.
_VERSION = int(code_digest("kernels/*.py", "model/blocks/ops.py"), 16)


def _plain(inputs: Sequence[np.ndarray]) -> list[Any]:
    """Contiguous arrays give a kernel one signature, which is compiled once."""
    return [np.array(value, order="C") if np.ndim(value) else float(value) for value in inputs]


class TrendFilter(Op):
    """`forward`: each candidate's log likelihood, and what its gradient needs."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.dvector(), pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        for output, result in zip(outputs, forward(*_plain(inputs)), strict=True):
            output[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index < _PARAMETERS, False, False] for index in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradients = TrendGradient()(cotangents[0], *outputs[1:], *inputs)
        return [*gradients, *(DisconnectedType()() for _ in inputs[_PARAMETERS:])]


class TrendGradient(Op):
    """`backward`."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        for output, result in zip(outputs, backward(*_plain(inputs)), strict=True):
            output[0] = np.asarray(result)


@register_funcify_default_op_cache_key(TrendFilter)
def _filter_in_numba(op: TrendFilter, node: Apply, **kwargs: Any) -> tuple[Callable, int]:
    @njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def trend_filter(
        step: Any, rho: Any, theta: Any, rows: Any, constants: Any, bands: Any, powers: Any
    ) -> Any:
        return forward(
            step.item(),
            rho.item(),
            np.ascontiguousarray(theta),
            np.ascontiguousarray(rows),
            np.ascontiguousarray(constants),
            np.ascontiguousarray(bands),
            np.ascontiguousarray(powers),
        )

    return trend_filter, _VERSION


@register_funcify_default_op_cache_key(TrendGradient)
def _gradient_in_numba(op: TrendGradient, node: Apply, **kwargs: Any) -> tuple[Callable, int]:
    @njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def trend_gradient(
        weights: Any,
        variance: Any,
        tape: Any,
        step: Any,
        rho: Any,
        theta: Any,
        rows: Any,
        constants: Any,
        bands: Any,
        powers: Any,
    ) -> Any:
        by_step, by_rho, by_theta = backward(
            np.ascontiguousarray(weights),
            variance,
            tape,
            step.item(),
            rho.item(),
            np.ascontiguousarray(theta),
            np.ascontiguousarray(rows),
            np.ascontiguousarray(constants),
            np.ascontiguousarray(bands),
            np.ascontiguousarray(powers),
        )
        return np.asarray(by_step), np.asarray(by_rho), by_theta

    return trend_gradient, _VERSION


class PlateSums(Op):
    """`plate_sums`: each well's log likelihood, and its derivatives."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = plate_sums(*_plain(inputs))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index < 4, False] for index in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        slopes = outputs[1] * cotangents[0]
        return [*(slopes[row] for row in range(4)), *(DisconnectedType()() for _ in inputs[4:])]


@register_funcify_default_op_cache_key(PlateSums)
def _plate_in_numba(op: PlateSums, node: Apply, **kwargs: Any) -> tuple[Callable, int]:
    @njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def sums(*inputs: Any) -> Any:
        return plate_sums(*inputs)

    return sums, _VERSION


class Differenced(Op):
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


@numba_funcify.register(Differenced)
def _differenced_in_numba(op: Differenced, **kwargs: Any) -> Callable:
    """Its time goes in kernels, so PyTensor's warning about calling back to Python is idle."""
    with warnings.catch_warnings(action="ignore"):
        return numba_funcify.dispatch(Op)(op, **kwargs)
