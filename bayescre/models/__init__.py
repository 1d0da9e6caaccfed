"""The model classes. Each assembles a design, a family and a distribution into one likelihood."""
