"""Whether a model fits: tests, bootstrap, simulation and variance components."""
