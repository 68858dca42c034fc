"""From a model to its posterior draws: densities, modes, NUTS, and running a plate."""
