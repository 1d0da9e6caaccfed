"""The models that users build. Each turns its keywords into a Problem, and wraps what fitting returns as a fit."""
