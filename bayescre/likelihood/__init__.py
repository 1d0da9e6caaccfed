"""The likelihood of each unit, with its effect and its group summed out: compiled, and as a plain graph."""
