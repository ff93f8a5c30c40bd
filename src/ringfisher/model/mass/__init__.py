"""A lens as a list of parts of mass."""
