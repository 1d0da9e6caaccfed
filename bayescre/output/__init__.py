"""Models and results as text, tables, figures, PyMC models and files."""
