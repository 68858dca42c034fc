"""The package's version, apart from everything that could import it."""

__version__ = "0.4.0"
