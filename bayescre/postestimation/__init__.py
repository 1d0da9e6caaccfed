"""What is computed from a fit. Each analysis is written once, over draws of the parameters."""
