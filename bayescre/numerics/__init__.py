"""Arithmetic for the compiled kernels and for their plain twins. Nothing here knows of panels."""
