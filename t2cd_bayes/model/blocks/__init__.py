"""The model's parts as PyMC graphs. `t2cd_bayes.blocks` makes them public."""
