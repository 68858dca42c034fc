"""What a regime can do besides giving a density, and how `change_point` finds that out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import ViewOp
from pytensor.graph.traversal import ancestors

from t2cd_bayes.model.blocks.variables import Tensor
from t2cd_bayes.support.draws import Draws

type Drawing = Callable[[Draws, np.ndarray, np.random.Generator], Draws]
"""From the values of a regime's inputs, and each draw's candidate, to draws in the data's units."""


def nothing(values: Draws, candidate: np.ndarray, rng: np.random.Generator) -> Draws:
    """The `Drawing` of a regime that integrates nothing out."""
    return {}


@dataclass(frozen=True, eq=False)
class Regime:
    """It holds no tensor, so it stays true when PyMC copies or changes the graph."""

    side: str
    """``growth`` or ``equilibrium``."""
    in_units: Callable[[Draws], Draws]
    """The inputs themselves."""
    from_posterior: Drawing = nothing
    from_prior: Drawing = nothing
    """Both give what was integrated out."""


def as_regime(log_likelihood: Tensor, inputs: dict[str, Tensor], regime: Regime) -> Tensor:
    """``log_likelihood``, marked as that of ``regime`` at these ``inputs``."""
    log_likelihood.tag.regime = regime, inputs
    return log_likelihood


def regimes_in(log_likelihood: Tensor) -> list[tuple[Regime, dict[str, Tensor]]]:
    """Each regime that went into it, with its inputs. The growth comes first."""
    found = [x.tag.regime for x in ancestors([log_likelihood]) if hasattr(x.tag, "regime")]
    return sorted(found, key=lambda pair: pair[0].side != "growth")


def _sides(total: Tensor) -> Iterator[str]:
    if hasattr(total.tag, "regime"):
        yield total.tag.regime[0].side
    elif total.owner and total.owner.op == pt.add:
        for term in total.owner.inputs:
            yield from _sides(term)
    elif total.owner and isinstance(total.owner.op, ViewOp):
        # A pm.Deterministic only names its input.
        yield from _sides(total.owner.inputs[0])
    else:
        yield "other"


def why_not_simulated(log_likelihood: Tensor, grows: bool) -> str | None:
    """None if it is just one of our equilibria plus, if the well ``grows``, one of our growths."""
    needed = ("growth", "equilibrium") if grows else ("equilibrium",)
    if sorted(_sides(log_likelihood)) == sorted(needed):
        return None
    present = {regime.side for regime, _ in regimes_in(log_likelihood)}
    if absent := [side for side in needed if side not in present]:
        return (
            f"its {' and its '.join(absent)} came as a density alone, which says how likely "
            "readings are but not how to draw them"
        )
    return (
        "its log likelihood is more than a growth plus an equilibrium. If the rest is a prior on "
        "tau, give that to change_point as location="
    )
