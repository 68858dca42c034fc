"""The errors that are the input's fault, and so are shown without a traceback."""


class InputError(ValueError):
    """A file, option or specification cannot be used. The message names the cause."""


class UnusableWell(InputError):
    """One well cannot be fitted. On a plate it is skipped, with this message as its note."""
