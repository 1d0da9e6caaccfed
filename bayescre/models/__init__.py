"""The front doors. Each turns its keywords into a Problem, and wraps what inference returns as a fit."""
