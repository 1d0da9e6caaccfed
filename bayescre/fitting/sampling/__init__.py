"""NUTS: the coordinates in which it moves, its settings and its diagnostics."""
