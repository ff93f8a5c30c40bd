"""Ratios of speed, and checks too slow for the test suite. `make bench ONLY="…"` runs some."""
