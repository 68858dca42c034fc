"""The reading options, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass

from t2cd_bayes.errors import InputError

_SPELLINGS = {
    "ms": "ms msec millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden secondes segundos",
    "min": "m min mins minute minutes minuten minutos",
    "h": "h hr hrs hour hours std stunden heures horas",
    "d": "d day days tage jours dias",
}
TIME_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_SHAPES = {shape: shape for shape in ("wide", "long", "across")}
_ORDERS = {order: order for order in ("dmy", "mdy", "ymd")}


@dataclass(frozen=True)
class Options:
    """What to take from a file, and what settles an ambiguous one. See ``read``."""

    quantity: str | None = None
    frequency: float | None = None
    time_unit: str | None = None
    time_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    shape: str | None = None
    well_column: str | Sequence[str] | None = None
    keep: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        self._respell("time_unit", TIME_UNITS, "ms, s, min, h or d")
        self._respell("date_order", _ORDERS, "dmy, mdy or ymd")
        self._respell("shape", _SHAPES, "wide, long or across")
        self._respell("decimal", _MARKS, "point or comma")
        try:
            b"test".decode(self.encoding or "ascii", errors="replace")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding {self.encoding} is not known. Try utf-8, utf-16, cp1252 or cp932."
            ) from None
        if self.frequency is not None:
            try:
                object.__setattr__(self, "frequency", float(self.frequency))
            except (TypeError, ValueError):
                raise InputError(f"--frequency is in Hz, not {self.frequency!r}.") from None

    def _respell(self, name: str, spellings: dict[str, str], valid: str) -> None:
        typed = getattr(self, name)
        if typed is None:
            return
        if (spelled := spellings.get(str(typed).strip().lower())) is None:
            raise InputError(f"--{name.replace('_', '-')} takes {valid}, not {typed!r}.")
        object.__setattr__(self, name, spelled)
