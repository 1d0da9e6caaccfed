"""A model's likelihood and expected outcomes as Python functions: through the kernels, and stated plainly."""
