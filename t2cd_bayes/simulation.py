"""Simulated plates whose change points, memory and responses are known."""

from t2cd_bayes.paper.simulation.drugs import true_response
from t2cd_bayes.paper.simulation.recipes import Simulation, simulate

__all__ = ["Simulation", "simulate", "true_response"]
