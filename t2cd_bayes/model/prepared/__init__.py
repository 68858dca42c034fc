"""One well under a specification: its scales, both regimes, and what follows from them."""
