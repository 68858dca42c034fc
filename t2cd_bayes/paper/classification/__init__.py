"""The paper's classification of wells by their curves, tau and d."""
