"""The errors that the command line shows without a traceback."""

import re
from contextvars import ContextVar

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
# The options that are arguments in Python too, and the words that follow one as its value.
_OPTION = re.compile(
    r"(?<![\w'\"`-])--(tau-range|window|exclude|interval|events|treated-at|group-by|pool|formula"
    r"|control|within|dose|at|layout|wells|quantity|frequency|time-unit|time-column|date-order|decimal"
    r"|encoding|sheet|shape|well-column|keep|jobs|seed|model|scheduler)(?![\w-])"
    r"(?: (auto|none|start|shared|partial|point|comma|wide|long|across"
    r"|dmy|mdy|ymd|ms|s|min|h|d)\b)?"
)


def for_caller(message: str) -> str:
    """Messages name the command line's options. In Python, this names the arguments instead."""

    def argument(found: re.Match) -> str:
        return found[1].replace("-", "_") + (f'="{found[2]}"' if found[2] else "")

    return message if ON_COMMAND_LINE.get() else _OPTION.sub(argument, message)


class InputError(ValueError):
    """A file, option or specification cannot be used. The message names the cause."""

    def __str__(self) -> str:
        return for_caller(super().__str__())


class UnusableWell(InputError):
    """One well cannot be fitted. On a plate it is skipped, with this message as its note."""


class NothingFitted(InputError):
    """Every well was skipped. ``reasons`` says why, by well."""

    def __init__(self, reasons: dict[str, str]) -> None:
        super().__init__(reasons)
        self.reasons = reasons

    def __str__(self) -> str:
        shown = [f"{well}: {reason}" for well, reason in list(self.reasons.items())[:3]]
        return for_caller(" ".join(["No well could be fitted.", *shown]))


class MachineryError(RuntimeError):
    """Workers, a scheduler, the compiler or memory failed. That says nothing about any well."""


def described(error: BaseException) -> str:
    """An unexpected error's type and the start of its text, on one line."""
    text = " ".join(str(error).split())[:300].rstrip(".")
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
