"""The source's picture."""
