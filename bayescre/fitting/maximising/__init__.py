"""Finding the highest mode of a likelihood or a posterior."""
