"""How long NUTS runs, and when a run is replaced by a longer one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from t2cd_bayes.results.convergence import MIN_ESS, Diagnostics
from t2cd_bayes.specs import Specification


@dataclass(frozen=True)
class Effort:
    chains: int
    draws: int
    tune: int
    target_accept: float
    thin: int = 1
    depth: int = 8
    cores: int = 1
    """Each chain has its own random stream, so this changes no draw."""


def efforts(spec: Specification, near_normal: bool = True, cores: int = 1) -> list[Effort]:
    """Ever longer runs. Each is judged whole, and then thinned to the same number of draws.

    On a standard normal, three long steps turn a quarter circle, which makes a draw nearly
    independent of the last. Whole trajectories cost twice as much, and mix the variances no better.
    The longer runs use ``cores``, so that a hard well at the end of a plate leaves none idle.
    """
    usual = Effort(spec.chains, spec.draws, spec.tune, spec.target_accept)
    accept = max(0.92, spec.target_accept)
    careful = replace(usual, tune=2 * spec.tune, target_accept=accept, cores=cores)
    if not near_normal:
        return [replace(usual, tune=2 * spec.tune), replace(careful, thin=3)]
    quick = replace(usual, thin=2, depth=2, target_accept=spec.target_accept**2)
    longer = replace(quick, thin=4, target_accept=spec.target_accept**1.5, cores=cores)
    return [quick, longer, replace(careful, thin=4, depth=6), replace(careful, thin=16, depth=6)]


class Judged(Protocol):
    @property
    def effort(self) -> Effort: ...

    @property
    def diagnostics(self) -> Diagnostics: ...


def _is_hopeless(effort: Effort, last: Judged) -> bool:
    """Doubling a run that is far from enough would be wasted."""
    doubles = effort.depth == last.effort.depth and effort.thin <= 2 * last.effort.thin
    return doubles and last.diagnostics.ess < MIN_ESS / 2


def attempts[R: Judged](
    run: Callable[[Effort], R], efforts: Sequence[Effort], last: R | None = None
) -> Iterator[R]:
    """A run with each effort in turn, until one converges. ``last`` is one that was made before."""
    for effort in efforts:
        if last is not None:
            # Too few draws can never pass, however long the run that they are thinned from.
            if last.diagnostics.converged or effort.chains * effort.draws < MIN_ESS:
                return
            if effort != efforts[-1] and _is_hopeless(effort, last):
                continue
        last = run(effort)
        yield last


def until_converged[R: Judged](
    run: Callable[[Effort], R], efforts: Sequence[Effort], last: R | None = None
) -> R:
    """The last of the `attempts`."""
    for further in attempts(run, efforts, last):
        last = further
    assert last is not None
    return last
