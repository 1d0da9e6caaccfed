"""Priors, and the free parameters from which every predictor of a model is made."""
