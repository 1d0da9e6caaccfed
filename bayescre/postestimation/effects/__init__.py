"""Average partial effects, structural functions and dynamics."""
