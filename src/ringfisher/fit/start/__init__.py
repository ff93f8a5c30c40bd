"""A first lens and source, found without help."""
