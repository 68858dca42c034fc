"""The PyMC models of a well and of a plate, and in the folders what they are made of."""
