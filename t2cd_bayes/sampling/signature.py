"""What a model's graphs take and give. A process that only loads them needs no PyMC."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Signature:
    variables: list[str]
    """The flat vector holds these, transformed. Scalars come first."""
    data: list[tuple[str, str, int]]
    """Each array's name, type and number of dimensions."""
    outputs: list[tuple[str, int]]
    """Each output's name and number of dimensions. Any beyond the first are flattened."""


@dataclass(frozen=True)
class Graphs:
    """Functions of the flat vector and the data, each as a `graphs.Graph`."""

    signature: Signature
    density: Any
    """Gives the log density, and then its gradient in each variable."""
    outputs: Any
