"""The arithmetic and functions of a formula, as docs/formulas.md states them.

A syntax tree becomes a function of the layout's table. Only what is listed here has a meaning, so
building that function is the check, and no text is ever evaluated. formulaic would pass each
factor to ``eval``, and a formula may come from somebody else's saved fit.
"""

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from t2cd_bayes.plate import label_number

type Compute = Callable[[pd.DataFrame], Any]

MOST_DEGREE = 20
_OF_ONE = (
    "log log2 log10 log1p exp exp2 expm1 sqrt cbrt square reciprocal abs absolute sign floor ceil "
    "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh mean median std var min max sum"
)
# How many arguments are computed, and the names of the plain values that may follow them.
_NUMPY: dict[str, tuple[int, str]] = {
    **dict.fromkeys(_OF_ONE.split(), (1, "")),
    **dict.fromkeys(("minimum", "maximum", "power"), (2, "")),
    **dict.fromkeys(("clip", "where"), (3, "")),
    "round": (1, "decimals"),
    "isin": (1, "test_elements"),
}
_FORMULAIC = {
    "center": (1, ""),
    "scale": (1, "center scale ddof"),
    "standardize": (1, "center rescale ddof"),
    "poly": (1, "degree raw"),
    "bs": (1, "df knots degree include_intercept lower_bound upper_bound"),
    **dict.fromkeys(("cr", "cs", "cc"), (1, "df knots lower_bound upper_bound constraints")),
}
FUNCTIONS = {
    **_NUMPY,
    **{f"np.{name}": takes for name, takes in _NUMPY.items()},
    **_FORMULAIC,
    "I": (1, ""),
    "exp10": (1, ""),
    "C": (1, "contrasts levels"),
}
METHODS = {**dict.fromkeys(("mean", "median", "std", "min", "max", "sum"), ""), "isin": "values"}
CODINGS = {
    "Treatment": "reference",
    **dict.fromkeys(("contr.treatment", "contr.SAS"), "base"),
    **dict.fromkeys(("Sum", "contr.sum"), ""),
    **dict.fromkeys(("Helmert", "contr.helmert"), "reverse scale"),
    **dict.fromkeys(("Diff", "contr.diff"), "backward"),
    **dict.fromkeys(("Poly", "contr.poly"), "scores"),
}
_CONSTANTS = {"True": True, "False": False, "None": None, "np.pi": np.pi, "np.e": np.e}
_OPERATORS: dict[type, Callable] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Invert: np.logical_not,
}
_EQUALITIES: dict[type, Callable] = {ast.Eq: operator.eq, ast.NotEq: operator.ne}


class OutsideGrammar(ValueError):
    """The message completes "Cannot read the formula: "."""


def _numbers(value: Any) -> np.ndarray:
    """Small whole numbers stay whole, as a factor's levels show them. Large ones could overflow."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError("it does arithmetic on words")
    whole = array.dtype.kind != "f" and np.abs(array).max() <= 1000
    return array.astype(int if whole else float)


def _from_formulaic(name: str) -> Any:
    head, _, rest = name.partition(".")
    found = import_module("formulaic.transforms").TRANSFORMS[head]
    return getattr(found, rest) if rest else found


def _factor(table: pd.DataFrame, values: Any, **settings: Any) -> Any:
    """Unless the formula says otherwise, a number that is the table's control is the reference."""
    control = label_number(table.attrs.get("control") or "")
    levels = list(pd.Series(values).astype("category").cat.categories)
    if control is not None and float(control) in levels and not settings:
        settings = {"levels": sorted(levels, key=lambda level: level != float(control))}
    elif "levels" in settings and (absent := [x for x in levels if x not in settings["levels"]]):
        raise ValueError(f"the levels of C lack {absent[0]!r}")
    return _from_formulaic("C")(values, **settings)


def _apply(name: str, table: pd.DataFrame, values: list[Any], settings: dict[str, Any]) -> Any:
    if name == "I":
        return values[0]
    if name == "C":
        return _factor(table, values[0], **settings)
    if name in ("where", "isin"):
        return getattr(np, name)(*map(np.asarray, values), **settings)
    numbers = [_numbers(value).astype(float) for value in values]
    if name == "exp10":
        return 10 ** numbers[0]
    if name in ("cr", "cs", "cc"):
        # Left uncentred, their columns add up to the intercept.
        settings = {"constraints": "center"} | settings
    function = _from_formulaic(name) if name in _FORMULAIC else getattr(np, name)
    return function(*numbers, **settings)


@dataclass
class Expression:
    """Reads a tree whose names are as typed, with any dots and backticks."""

    columns: set[str] = field(default_factory=set)
    """Those that have been met."""

    def column(self, name: str) -> Compute:
        self.columns.add(name)
        return lambda table: table[name]

    def compute(self, node: ast.expr) -> Compute:
        match node:
            case ast.Name(id) if id not in _CONSTANTS:
                return self.column(id.strip("`"))
            case ast.Name() | ast.Constant():
                value = self._plain(node)
                return lambda table: value
            case ast.UnaryOp(op, operand):
                return self._operation(op, operand)
            case ast.BinOp(left, op, right):
                return self._operation(op, left, right)
            case ast.Compare(left, [comparison], [right]):
                return self._operation(comparison, left, right)
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return self.column(name)
            case ast.Call(ast.Name(id)):
                owner, _, method = id.rpartition(".")
                if method in METHODS and owner not in ("", "np"):
                    return self._method(ast.Name(owner), method, node)
                return self._call(id, node)
            case ast.Call(ast.Attribute(owner_node, method)) if method in METHODS:
                return self._method(owner_node, method, node)
        raise OutsideGrammar("a term holds only columns, numbers, arithmetic and known functions")

    def _method(self, owner: ast.expr, method: str, call: ast.Call) -> Compute:
        values = self.compute(owner)
        settings = self._settings(method, call, 0, METHODS[method])
        return lambda table: getattr(pd.Series(values(table)), method)(**settings)

    def _operation(self, op: ast.AST, *operands: ast.expr) -> Compute:
        function = (_OPERATORS | _EQUALITIES).get(type(op))
        if function is None:
            raise OutsideGrammar("it has an unknown operator")
        parts = [self.compute(operand) for operand in operands]
        convert: Callable = np.asarray if type(op) in _EQUALITIES else _numbers
        return lambda table: function(*(convert(part(table)) for part in parts))

    def _call(self, name: str, call: ast.Call) -> Compute:
        if name not in FUNCTIONS:
            raise OutsideGrammar(
                f"{name} is not among the functions, such as log, sqrt, I, C, center and poly"
            )
        count, names = FUNCTIONS[name]
        parts = [self.compute(argument) for argument in call.args[:count]]
        settings = self._settings(name, call, count, names)
        name = name.removeprefix("np.")
        return lambda table: _apply(name, table, [part(table) for part in parts], settings)

    def _settings(self, function: str, call: ast.Call, count: int, names: str) -> dict[str, Any]:
        """The plain values that follow ``count`` computed arguments, by their ``names``."""
        known = names.split()
        given = dict(zip(known, call.args[count:], strict=False))
        given |= {each.arg or "": each.value for each in call.keywords}
        if len(call.args) < count or len(call.args) + len(call.keywords) > count + len(given):
            raise OutsideGrammar(f"{function} has the wrong number of arguments")
        if unknown := sorted(given.keys() - known):
            raise OutsideGrammar(f"{function} has no argument {unknown[0]!r}")
        settings = {
            name: self._coding(node) if name == "contrasts" else self._plain(node)
            for name, node in given.items()
        }
        for name in settings.keys() & {"degree", "df"}:
            if settings[name] not in (None, *range(MOST_DEGREE + 1)):
                raise OutsideGrammar(f"the {name} must be a whole number up to {MOST_DEGREE}")
        return settings

    def _coding(self, node: ast.expr) -> Any:
        call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
        if not (isinstance(call.func, ast.Name) and (name := call.func.id) in CODINGS):
            return self._plain(node)
        settings = self._settings(name, call, 0, CODINGS[name])
        return _from_formulaic(name)(**settings)

    def _plain(self, node: ast.expr | None) -> Any:
        match node:
            case ast.Constant(int() | float() | str() as value):
                return float(value) if isinstance(value, int) and value >= 2**53 else value
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float()) as number):
                return -self._plain(number)
            case ast.Name(id) if id in _CONSTANTS:
                return _CONSTANTS[id]
            case ast.List(items) | ast.Tuple(items):
                return [self._plain(item) for item in items]
            case ast.Dict(keys, items) if all(isinstance(key, ast.Constant) for key in keys):
                return dict(zip(map(self._plain, keys), map(self._plain, items), strict=True))
        raise OutsideGrammar("a function's setting must be a number, a quoted word or a list")
