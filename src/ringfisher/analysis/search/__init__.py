"""The search for perturbers in a fitted lens."""
