"""Predictive checks, cross-validation and other diagnostics of a model."""
