"""Ways to apply Q, which removes what the source absorbs. `base` holds the interface."""
