"""Effects and densities, as functions of parameter draws."""
