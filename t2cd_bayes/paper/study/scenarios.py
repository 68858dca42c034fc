"""What the study simulates, and which methods it knows."""

from dataclasses import dataclass

import numpy as np

from t2cd_bayes.errors import InputError
from t2cd_bayes.paper.simulation.recipes import PAPER_D, PAPER_TAU, Simulation, simulate

TAU_RANGE = (10.0, 50.0)
POINT_METHODS = ("step", "sigmoid", "FixedTau", "TrueTau", "ECP", "ECP.diff")
BAYESIAN_METHODS = ("ecis", "arfima", "paper", "paper-sigmoid")
METHODS = (*POINT_METHODS, *BAYESIAN_METHODS)


@dataclass(frozen=True)
class Scenario:
    """With ``shared_taus``, one series at each of those change points has the same d."""

    title: str
    trend: str
    arfima: bool = False
    shared_taus: tuple[float, ...] = ()


SCENARIOS = {
    "gp": Scenario("Gaussian-process trend, FI equilibrium", "gp"),
    "polynomial": Scenario("Polynomial trend, FI equilibrium", "polynomial"),
    "arfima": Scenario("Gaussian-process trend, ARFIMA(1,d,1) equilibrium", "gp", arfima=True),
    "multivariate": Scenario("Three series that share d", "gp", shared_taus=(15.0, 25.0, 45.0)),
}


@dataclass(frozen=True)
class Design:
    """The settings that every result in one folder has in common."""

    seed: int = 0
    tau: tuple[float, ...] = PAPER_TAU
    d: tuple[float, ...] = PAPER_D

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"The seed must not be negative, but is {self.seed}.")
        for name, (low, high) in {"tau": TAU_RANGE, "d": (-0.5, 1.5)}.items():
            values = tuple(sorted(set(getattr(self, name))))
            if not (values and all(low <= value <= high for value in values)):
                raise InputError(f"Every {name} of a study must lie between {low:g} and {high:g}.")
            object.__setattr__(self, name, values)

    def seed_of(self, scenario: str, replicate: int) -> int:
        entropy = [self.seed, list(SCENARIOS).index(scenario), replicate]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0] >> 1)

    def plate(self, scenario: str, replicate: int) -> Simulation:
        """One replicate of the grid. Wells with the same d have the same ``group``."""
        recipe = SCENARIOS[scenario]
        plate, truth = simulate(
            recipe.trend,
            seed=self.seed_of(scenario, replicate),
            tau=recipe.shared_taus or self.tau,
            d=self.d,
            arfima=recipe.arfima,
        )
        return Simulation(plate.assign_coords(group=("well", truth["d"].to_numpy(str))), truth)
