"""The paper, reproduced: its estimators, simulated series, study and classifier."""
