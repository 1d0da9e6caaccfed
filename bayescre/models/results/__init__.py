"""The objects that users get from a fit. They present what inference found, and compute nothing of their own."""
