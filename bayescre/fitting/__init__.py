"""From a Problem to a Fitted, by maximum likelihood, the posterior mode, Laplace's method or NUTS."""
