"""Fitting an image: the lens galaxy's light, the source, and a refinement of the macro-model."""
