"""Gaussian priors on the source. `base` holds the interface, and each other file one prior."""
