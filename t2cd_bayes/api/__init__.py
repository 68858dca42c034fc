"""The functions and classes that `t2cd_bayes` offers by name."""
