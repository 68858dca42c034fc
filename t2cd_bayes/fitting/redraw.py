"""A well's other parameters, drawn again given its pooled d."""

from dataclasses import dataclass

import numpy as np

from t2cd_bayes.fitting.well import WellTask, by_slot, compact, stream
from t2cd_bayes.model.conditionals import condition, draw_spline
from t2cd_bayes.model.draws import Draws, candidates_of, complete, kernel_parameters, standardised
from t2cd_bayes.model.equilibrium import tabulate
from t2cd_bayes.model.problem import build_problem


@dataclass(frozen=True)
class RedrawTask:
    well: WellTask
    unpooled: Draws
    d: np.ndarray | None
    """None restores the well's own posterior, whose spline a pooled fit does not keep."""


def redraw(task: RedrawTask) -> tuple[Draws, np.ndarray | None]:
    """The draws, and tau's probabilities over the slots if they changed."""
    problem = build_problem(task.well.series, task.well.spec)
    rng = stream(task.well.seed, task.well.name, "redraw")
    sampled = standardised(problem, task.unpooled)
    parameters = kernel_parameters(sampled)
    if task.d is None:
        beta = draw_spline(problem, parameters, candidates_of(problem, task.unpooled), rng)
        return compact(task.unpooled | {"beta": problem.scales.restore(beta)}), None
    equilibrium = tabulate(problem)
    log_weights = problem.candidates.log_prior + equilibrium.integrated()
    conditionals = condition(problem, equilibrium, log_weights, parameters)
    candidate, rows, probability = conditionals.draw_given_d(task.d, rng)
    draws = complete(problem, equilibrium, sampled[rows], candidate, task.d, rng)
    return compact(draws), by_slot(problem, conditionals.index, probability)
