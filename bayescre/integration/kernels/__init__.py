"""The compiled likelihood and averages. Each piece compiles alone, and a Plan links them by address."""
