"""Simulated plates whose change points and memory are known."""

from t2cd_bayes.simulation.recipes import Simulation, simulate

__all__ = ["Simulation", "simulate"]
