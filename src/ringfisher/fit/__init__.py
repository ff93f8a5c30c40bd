"""The fit of an observed lens."""
