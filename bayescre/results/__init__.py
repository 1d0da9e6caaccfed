"""Fits: thin objects that hand their draws to the analyses."""
