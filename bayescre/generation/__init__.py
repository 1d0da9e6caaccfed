"""Drawing panels from a model."""
