"""The mathematics, on numpy and scipy alone: designs, model, estimator and fault monitor."""
