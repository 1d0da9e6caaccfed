"""Sampling and optimising a likelihood, and the uncertainty that results."""
