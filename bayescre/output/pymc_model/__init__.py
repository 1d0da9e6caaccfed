"""The model in PyMC, and its draws in ArviZ."""
