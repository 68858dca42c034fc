"""The simulator, which `t2cd_bayes.simulation` makes public."""
