"""The paper's simulation study: every method on the same simulated series."""
