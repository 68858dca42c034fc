"""Fitting a plate: each well on its own, and then their d together."""
