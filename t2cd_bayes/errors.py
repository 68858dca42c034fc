"""The errors that the command line shows without a traceback."""


class InputError(ValueError):
    """A file, option or specification cannot be used. The message names the cause."""


class UnusableWell(InputError):
    """One well cannot be fitted. On a plate it is skipped, with this message as its note."""


class NothingFitted(InputError):
    """Every well was skipped. ``reasons`` says why, by well."""

    def __init__(self, reasons: dict[str, str]) -> None:
        super().__init__(reasons)
        self.reasons = reasons

    def __str__(self) -> str:
        shown = [f"{well}: {reason}" for well, reason in list(self.reasons.items())[:3]]
        return " ".join(["No well could be fitted.", *shown])


class MachineryError(RuntimeError):
    """Workers, a scheduler, the compiler or memory failed. That says nothing about any well."""


def described(error: BaseException) -> str:
    """An unexpected error's type and the start of its text, on one line."""
    text = " ".join(str(error).split())[:300].rstrip(".")
    return type(error).__name__ + f": {text}" * bool(text)
