"""Draws of parameters, which travel by name, and the random numbers behind them."""

import hashlib

import numpy as np

type Draws = dict[str, np.ndarray]
"""One entry, or one row, a draw. Chains follow one another."""


def stream(seed: int, *names: str) -> np.random.Generator:
    """Random numbers that depend on nothing but the seed and what they are for."""
    digest = hashlib.sha256("\0".join(names).encode()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16])])


def take(draws: Draws, rows: np.ndarray | slice) -> Draws:
    return {name: values[rows] for name, values in draws.items()}


def count(draws: Draws) -> int:
    return len(next(iter(draws.values())))


def thinned(draws: Draws, size: int) -> Draws:
    return take(draws, np.linspace(0, count(draws) - 1, size).astype(int))


def choose(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One index from each row of unnormalised probabilities."""
    return choose_in_rows(probabilities, np.arange(len(probabilities)), rng)


def choose_in_rows(
    probabilities: np.ndarray, rows: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """As `choose` on ``probabilities[rows]``, without repeating the rows."""
    cumulative = np.cumsum(probabilities, axis=1)
    width = cumulative.shape[1]
    # Row r is stretched over r to r + 1, so that one sorted search serves them all.
    line = cumulative / cumulative[:, -1:] + np.arange(len(cumulative))[:, None]
    found = np.searchsorted(line.ravel(), rows + rng.random(rows.size), "right")
    return np.clip(found - rows * width, 0, width - 1)
