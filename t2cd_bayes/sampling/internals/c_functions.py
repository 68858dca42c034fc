"""A model's density as C functions, which nutpie calls with no Python in between.

``nutpie.compile_pymc_model`` makes such functions too, but anew in every process, and for fixed
shapes. These are kept on disk, load without PyMC, and find their arrays through a table of
addresses and shapes, so that one compilation serves every well.
"""

import ctypes
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import carray, types
from numba.core.errors import NumbaError
from numba.extending import intrinsic

from t2cd_bayes.model.kernels.compiling import kernel
from t2cd_bayes.sampling.frames import Frame, NoFrame, stretch
from t2cd_bayes.sampling.internals.numba_cache import c_function
from t2cd_bayes.support.draws import Draws

if TYPE_CHECKING:
    from t2cd_bayes.sampling.signature import Graphs, Signature

# The table starts with the addresses of a `Frame`'s three arrays and of a wall, or zeros for none.
_SOURCE = """
import numpy as np
from numba import carray

@inner
def arrays(table):
    at = carray(table, {entries}, np.intp)
    return ({arrays})

def log_density(size, position, gradient, value, table):
    work = np.empty((5, size))
    volume = leave_frame(table, position, work)
    given = (work[0],) + arrays(table)
    try:
        found = density(*given)
    except Exception:
        return 1
    slope, used = work[4], 0
{slopes}
    value[0] = found[0].item() + np.log(volume) + add_wall(table, work)
    return 0 if np.isfinite(value[0] + enter_frame(table, work, gradient)) else 4

def expand(size, room, position, values, table):
    given = (carray(position, size),) + arrays(table)
    try:
        found = outputs(*given)
    except Exception:
        return -1
    out, used = carray(values, room), 0
{stores}
    return used
"""
_DOUBLES = types.CPointer(types.double)
EXPAND = types.int64(types.intp, types.intp, _DOUBLES, _DOUBLES, types.voidptr)
_SIGNATURES = {
    "log_density": types.int64(types.intp, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr),
    "expand": EXPAND,
}
_POINTER, _SIZE = ctypes.c_void_p, ctypes.c_ssize_t


_inner = kernel(inner=True, allocates=True)
_stretch = _inner(stretch)


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], target.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@_inner
def _leave_frame(table: Any, w: Any, work: np.ndarray) -> float:
    """Fill ``work`` with the point and the three rows of `stretch`. Returns the Jacobian."""
    at, size, volume = carray(table, 3, np.intp), work.shape[1], 1.0
    centre, root, tails = _frame(at, size)
    for i in range(size):
        work[0, i] = w[i]
        if at[0]:
            work[1, i], work[2, i], work[3, i] = _stretch(w[i], tails[0, i], tails[1, i])
            total, volume = centre[i], volume * work[2, i]
            for j in range(i + 1):
                total += root[i, j] * work[1, j]
            work[0, i] = total
    return volume


@_inner
def _enter_frame(table: Any, work: np.ndarray, gradient: Any) -> float:
    """Write the gradient in the frame, from the last row of ``work``. Returns its sum."""
    at, size, check = carray(table, 3, np.intp), work.shape[1], 0.0
    root = _frame(at, size)[1]
    for i in range(size):
        total = 0.0 if at[0] else work[4, i]
        if at[0]:
            for j in range(i, size):
                total += root[j, i] * work[4, j]
            total = total * work[2, i] + work[3, i] / work[2, i]
        gradient[i], check = total, check + total
    return check


@_inner
def _add_wall(table: Any, work: np.ndarray) -> float:
    """Add the wall's gradient to the last row of ``work``. Returns its log factor."""
    at, size = carray(table, 4, np.intp), work.shape[1]
    if not at[3]:
        return 0.0
    wall = carray(_pointer(at[3]), (size + 1,), np.float64)
    side = wall[size]
    for i in range(size):
        side += wall[i] * work[0, i]
    for i in range(size):
        work[4, i] += wall[i] / (1 + math.exp(side))
    return (side if side < 0 else 0.0) - math.log1p(math.exp(-abs(side)))


@_inner
def _frame(at: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return (
        carray(_pointer(at[0]), (size,), np.float64),
        carray(_pointer(at[1]), (size, size), np.float64),
        carray(_pointer(at[2]), (2, size), np.float64),
    )


@_inner
def _store(part: np.ndarray, out: np.ndarray, used: int, counted: bool) -> int:
    """Write the entries if there is room, after their number if ``counted``. Returns the end."""
    end = used + counted + part.size
    if end <= out.size:
        if counted:
            out[used] = part.size
        # numba's `flat` reads outside a view of no dimensions, such as PyTensor gives for a sum.
        for i, entry in enumerate(np.atleast_1d(part).flat):
            out[used + counted + i] = entry
    return end


class CModel:
    def __init__(
        self, signature: "Signature", functions: dict[str, Callable], folder: Path | None
    ) -> None:
        """With no numba ``functions``, the C functions must be in the cache in ``folder``."""
        arrays, entry = [], 4
        for _, dtype, ndim in signature.data:
            shape = "".join(f"at[{entry + 1 + axis}], " for axis in range(ndim))
            arrays.append(f"carray(pointer(at[{entry}]), ({shape}), np.{dtype}),")
            entry += 1 + ndim
        source = _SOURCE.format(
            entries=entry,
            arrays=" ".join(arrays),
            slopes="\n".join(
                f"    used = store(found[{1 + i}], slope, used, False)"
                for i in range(len(signature.variables))
            ),
            stores="\n".join(
                f"    used = store(found[{i}], out, used, True)"
                for i in range(len(signature.outputs))
            ),
        )
        # numba finds a cached function's globals by the name of its module.
        names = vars(ModuleType(__name__)) | {
            "pointer": _pointer,
            "store": _store,
            "leave_frame": _leave_frame,
            "enter_frame": _enter_frame,
            "add_wall": _add_wall,
            "inner": _inner,
        }
        names |= functions
        exec(compile(source, "<model>", "exec"), names)
        self._functions = {
            name: c_function(names[name], types, folder) for name, types in _SIGNATURES.items()
        }
        self.signature, self.address = signature, self._functions["log_density"].address
        self.log_density = ctypes.CFUNCTYPE(ctypes.c_int64, _SIZE, *[_POINTER] * 4)(self.address)
        self.expand = ctypes.CFUNCTYPE(ctypes.c_int64, _SIZE, _SIZE, *[_POINTER] * 3)(
            self._functions["expand"].address
        )

    def bind(self, arrays: list[np.ndarray], size: int, wall: np.ndarray | None) -> "CDensity":
        return CDensity(self, arrays, size, wall)


def compile_model(graphs: "Graphs", folder: Path | None) -> CModel:
    functions = {"density": graphs.density, "outputs": graphs.outputs}
    if not callable(graphs.density):
        # Only a process that compiles waits for PyTensor.
        from t2cd_bayes.sampling.internals.numba_graphs import in_numba

        functions = {name: in_numba(graph) for name, graph in functions.items()}
    return CModel(graphs.signature, functions, folder)


def load_model(signature: "Signature", folder: Path) -> CModel | None:
    """None if the functions are damaged, or were compiled for another processor."""
    with suppress(NumbaError):
        return CModel(signature, {}, folder)
    return None


class CDensity:
    def __init__(
        self, model: CModel, arrays: list[np.ndarray], size: int, wall: np.ndarray | None
    ) -> None:
        # The table holds bare addresses, so the arrays must live as long as it does.
        self.model, self.size, self._arrays, self._wall = model, size, arrays, wall
        entries = [x for array in self._arrays for x in (array.ctypes.data, *array.shape)]
        self._table = np.array(
            [0, 0, 0, 0 if wall is None else wall.ctypes.data, *entries], np.intp
        )
        self._work = np.empty((3, size))
        self._addresses = [*(row.ctypes.data for row in self._work), self._table.ctypes.data]

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        self._work[0] = point
        failed = self.model.log_density(self.size, *self._addresses)
        return np.nan if failed else float(self._work[2, 0]), self._work[1].copy()

    def table_in(self, frame: Frame | NoFrame) -> np.ndarray:
        """The table for the density in the frame's coordinates. It lasts as long as the frame."""
        if isinstance(frame, NoFrame):
            return self._table
        addresses = [x.ctypes.data for x in (frame.centre, frame.root, frame.tails)]
        return np.array([*addresses, *self._table[3:]], np.intp)

    def values(self, points: np.ndarray) -> Draws:
        expand, table = self.model.expand, self._addresses[3]
        width = expand(self.size, 0, points.ctypes.data, None, table)
        out = np.empty((len(points), max(width, 0) + 1))
        source, target = points.ctypes.data, out.ctypes.data
        for row in range(len(points)):
            at, to = source + row * points.strides[0], target + row * out.strides[0]
            if expand(self.size, width + 1, at, to, table) != width or width < 0:
                raise ArithmeticError("The model's variables cannot be computed at a draw.")
        named, start = {}, 0
        for name, ndim in self.model.signature.outputs:
            stop = start + 1 + int(out[0, start])
            named[name], start = (
                np.array(out[:, start + 1 : stop] if ndim else out[:, start + 1]),
                stop,
            )
        return named
