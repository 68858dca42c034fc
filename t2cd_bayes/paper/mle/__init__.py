"""The paper's estimators, which `t2cd_bayes.mle` makes public."""
